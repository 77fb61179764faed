package dtrack_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

func TestNoTeamTouchesAnothersProject(t *testing.T) {
	w := newWorld(t)
	for owner, name := range map[string]string{"widgets": w.name("widgets-app"), "red": w.name("claimed-app")} {
		w.upload(owner, name, "1").Want(t, 200, "")
		id := w.want(name, "1", w.parents[owner], owner).UUID
		for _, other := range []string{"gadgets", "flat", "blue"} {
			for _, version := range []string{"1", "2"} { // to overwrite, and to take the latest flag
				w.upload(other, name, version).Want(t, 401, denial.NotGranted)
				w.upload(other, strings.ToUpper(name), version).Want(t, 401, denial.NotGranted)
				w.upload(other, name+" ", version).Want(t, 422, denial.BadRequest)
				w.upload(other, "\u200b"+name, version).Want(t, 422, denial.BadRequest)
				w.put(other, object{"projectName": name, "projectVersion": version, "autoCreate": true, "isLatest": true, "parentUUID": w.parents[other]}).
					Want(t, 403, denial.NotGranted)
			}
			own, document := w.name(other), string(largeBOM(other))
			for _, reply := range []testkit.Reply{
				w.put(other, object{"project": strings.ToUpper(id)}),
				w.put(other, object{"project": id, "projectName": own, "projectVersion": "1"}),
				w.post(other, "/api/v1/bom", formOf("projectName", own, "projectVersion", "1", "bom", document, "project", id)),
				w.post(other, "/api/v1/vex", formOf("project", id, "vex", document)),
				w.api(w.token(other), "PATCH", "/api/v1/project/"+id, `{"isLatest":false}`),
				w.api(w.token(other+"-admin"), "DELETE", "/api/v1/project/"+id, ""),
				w.get(other, "/api/v1/project/"+id),
				w.get(other, "/api/v1/finding/project/"+id),
				w.get(other, "/api/v1/violation/project/"+id),
				w.get(other, "/api/v1/metrics/project/"+id+"/current"),
				w.get(other, "/api/v1/metrics/project/"+id+"/refresh"),
			} {
				if reply.Want(t, 403, denial.NotGranted, id); strings.Contains(reply.Body, name) {
					t.Errorf("a UUID gave away its project's name: %s", reply.Body)
				}
			}
			w.post(other, "/api/v1/vex", formOf("projectName", name, "projectVersion", "1", "vex", document)).Want(t, 403, denial.NotGranted)
			w.get(other, "/api/v1/project/lookup?version=1&name="+name).Want(t, 403, denial.NotGranted)
			w.get(other, "/api/v1/project?name="+name).Want(t, 403, denial.NotGranted)
		}
		if !w.want(name, "1", w.parents[owner], owner).IsLatest || len(w.versions(name)) != 1 {
			t.Errorf("%s has changed: %+v", name, w.versions(name))
		}
		w.wantNothing(strings.ToUpper(name))
	}
}

func TestParentIsTheDomainsUnlessTheJobsOwn(t *testing.T) {
	w := newWorld(t)
	group := w.dt.NewProject(t, w.name("widgets-group"), "all", w.parents["widgets"])
	stray := w.dt.NewProject(t, w.name("widgets-stray"), "", w.parents["gadgets"])
	claimed := w.dt.NewProject(t, w.name("claimed-group"), "", w.parents["red"])
	flat := w.dt.NewProject(t, w.name("flat-group"), "", w.parents["flat"])
	for i, tc := range []struct {
		team   string
		fields object
		want   string
	}{
		{"widgets", object{"parentUUID": nil, "parentName": nil}, w.parents["widgets"]},
		{"widgets", object{"parentUUID": group}, group},
		{"widgets", object{"parentName": w.name("widgets-group"), "parentVersion": "all"}, group},
		{"widgets", object{"parentUUID": w.parents["gadgets"]}, w.parents["widgets"]},
		{"widgets", object{"parentName": "Parent of " + w.name("gadgets")}, w.parents["widgets"]},
		{"widgets", object{"parentUUID": stray}, w.parents["widgets"]},
		{"red", object{"parentUUID": claimed}, claimed},
		{"blue", object{"parentUUID": claimed}, w.parents["blue"]},
		{"blue", object{"parentName": w.name("claimed-group")}, w.parents["blue"]},
		{"flat", object{"parentUUID": flat}, flat},
	} {
		name := w.name(fmt.Sprint(tc.team, i))
		tc.fields["projectName"], tc.fields["projectVersion"], tc.fields["autoCreate"] = name, "1", "true"
		w.put(tc.team, tc.fields).Want(t, 200, "")
		w.want(name, "1", tc.want, tc.team)
	}
	for key, value := range map[string]string{"parentUUID": group, "parentName": "Parent of " + w.name("gadgets")} {
		w.put("flat", object{"projectName": w.name("flat"), "projectVersion": "1", "autoCreate": true, key: value}).Want(t, 403, denial.NotGranted, "the parent")
	}
	w.wantNothing(w.name("flat"))
}

func TestTagsNeedTheirOwnAction(t *testing.T) {
	w := newWorld(t)
	for team, want := range map[string]int{"widgets": 0, "widgets-admin": 2} {
		name := w.name(team)
		w.put(team, object{"projectName": name, "projectVersion": "1", "autoCreate": true, "projectTags": []object{{"name": "a"}, {"name": "b"}}}).Want(t, 200, "")
		w.post(team, "/api/v1/bom", formOf("projectName", name, "projectVersion", "2", "autoCreate", "true", "projectTags", "a, b,", "bom", string(dtrack.BOM()))).Want(t, 200, "")
		id := w.dt.NewProject(t, name, "3", w.parents["widgets"])
		w.api(w.token(team), "PATCH", "/api/v1/project/"+id, `{"description":"x","tags":[{"name":"a"},{"name":"b"}]}`).Want(t, 200, "")
		for _, p := range w.versions(name) {
			if len(p.Tags) != want {
				t.Errorf("%s left the tags %v on version %s", team, p.Tags, p.Version)
			}
		}
	}
}

func TestClaimNeedsEveryVersionUnderTheParent(t *testing.T) {
	w := newWorld(t)
	red, blue := w.parents["red"], w.parents["blue"]
	product := w.dt.NewProject(t, w.name("nested"), "", red)
	w.dt.NewProject(t, w.name("nested"), "0", product)
	w.upload("red", w.name("nested"), "1").Want(t, 200, "")
	w.upload("red", w.name("nested"), "1").Want(t, 200, "")

	// Each of these has one version of red's own, and one that is not.
	for stem, other := range map[string]struct{ name, parent string }{
		"split":          {"split", blue},
		"rooted":         {"rooted", ""},
		"cased":          {"CASED", blue},
		"c++ (x86_64)":   {"C++ (X86_64)", blue},
		"[a-z]|^$ 100%*": {"[A-Z]|^$ 100%*", blue},
		"écran":          {"ÉCRAN", blue},
	} {
		w.dt.NewProject(t, w.name(stem), "1", red)
		w.dt.NewProject(t, w.name(other.name), "2", other.parent)
		w.upload("red", w.name(stem), "1").Want(t, 401, denial.NotGranted, "is taken")
	}
	// A longer name that the search also finds is another name.
	w.upload("red", w.name("spl"), "1").Want(t, 200, "")
	w.upload("red", "Parent of "+w.name("blue"), "1").Want(t, 401, denial.NotGranted, "is taken")
	w.upload("red", w.name("widgets-new"), "1").Want(t, 401, denial.NotGranted)
}

func TestClaimGoesToTheNearestParent(t *testing.T) {
	w := newWorld(t)
	w.parents["blue"] = w.dt.NewProject(t, w.name("sub-project"), "0", w.parents["red"])
	w.Apply(w.rules())
	w.upload("blue", w.name("app"), "1").Want(t, 200, "")
	w.upload("red", w.name("app"), "1").Want(t, 401, denial.NotGranted, "is taken")
	// Nor does blue's parent become red's by standing among red's versions.
	for version := range 12 {
		w.dt.NewProject(t, w.name("sub-project"), strconv.Itoa(version+1), w.parents["red"])
	}
	w.upload("red", w.name("sub-project"), "0").Want(t, 401, denial.NotGranted, "is taken")
}

func TestClaimReadsEveryPageInFewRequests(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	name := w.name("old")
	for version := range 510 {
		_, err := w.dt.CreateProject(name, strconv.Itoa(version), w.parents["red"])
		testkit.Must(t, err)
	}
	before := len(standIn.Requests())
	w.upload("red", name, "new").Want(t, 200, "")
	if requests := standIn.Requests()[before:]; len(requests) > 8 {
		t.Errorf("one upload took %d requests: %q", len(requests), requests[:9])
	}
	w.dt.NewProject(t, name, "last", w.parents["blue"])
	w.upload("red", name, "new").Want(t, 401, denial.NotGranted, "is taken")
}

func TestClaimIsDeniedInDoubt(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	w.change(&w.key, standIn.NewKey(dtrack.BOMUpload, dtrack.ProjectCreationUpload))
	w.upload("red", w.name("app"), "1").Want(t, 403, denial.UpstreamFailed, "VIEW_PORTFOLIO", "not at fault")
	w.put("widgets", object{"project": w.parents["widgets"]}).Want(t, 502, denial.UpstreamFailed, "VIEW_PORTFOLIO")
	w.get("widgets", "/api/v1/project/lookup?name="+w.name("widgets")).Want(t, 502, denial.UpstreamFailed, "VIEW_PORTFOLIO")
	w.upload("widgets", w.name("widgets"), "1").Want(t, 200, "")

	w.key = dtrack.Key
	for _, list := range []struct {
		status      int
		total, body string
	}{{500, "", "[]"}, {404, "", "[]"}, {200, "", "<html>"}, {200, "", "["}, {200, "", "null"}, {200, "", `[{"name":"x"}]`}, {200, "3", "[]"}} {
		w.intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			if !r.URL.Query().Has("searchText") {
				next.ServeHTTP(rw, r)
				return
			}
			rw.Header().Set("X-Total-Count", list.total)
			rw.WriteHeader(list.status)
			_, _ = io.WriteString(rw, list.body)
		})
		w.put("red", object{"projectName": w.name("app"), "projectVersion": "1", "autoCreate": true}).Want(t, 502, denial.UpstreamFailed)
	}
	w.wantNothing(w.name("app"))
}

func TestNewNameWithTwoPossibleParents(t *testing.T) {
	w := newWorld(t)
	w.change(&w.extra, strings.Replace(publisher("blue", "also", "role: publisher, domain: blue", ""), "acme/also", "acme/red", 1))
	name := w.name("app")
	w.upload("red", name, "1").Want(t, 401, denial.NotGranted, "could go to the domain")
	w.put("red", object{"projectName": name, "projectVersion": "1", "autoCreate": true, "parentUUID": w.parents["blue"]}).Want(t, 200, "")
	w.upload("red", name, "2").Want(t, 200, "")
	w.want(name, "2", w.parents["blue"], "red")
}

func TestFirstClaimWithNoAnswerKeepsItsLock(t *testing.T) {
	w, locks := newWorld(t), store.NewMemory(time.Now)
	w.Broker = brokertest.Start(t, w.rules(), brokertest.Configure(func(c *gate.Config) { c.Store = locks }))
	for stem, tc := range map[string]struct {
		answer func(http.ResponseWriter)
		locked bool
	}{
		"refused": {func(rw http.ResponseWriter) { rw.WriteHeader(http.StatusBadRequest) }, false},
		"late":    {func(rw http.ResponseWriter) { rw.WriteHeader(http.StatusGatewayTimeout) }, true},
		"silent":  {func(http.ResponseWriter) { panic(http.ErrAbortHandler) }, true},
	} {
		w.intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPost {
				tc.answer(rw)
				return
			}
			next.ServeHTTP(rw, r)
		})
		w.upload("red", w.name(stem), "1")
		if locked, err := locks.Has(t.Context(), "lock:sbom:"+w.name(stem)); err != nil || locked != tc.locked {
			t.Errorf("%s: locked is %t (%v)", stem, locked, err)
		}
	}
}

// The first upload is held at the upstream's door until the second team has found the name free too.
// The first caller even hangs up meanwhile.
func TestFirstClaimsGoOneAtATime(t *testing.T) {
	watchLocks, lockedOut := brokertest.WatchLocks()
	w := newWorld(t, watchLocks)
	arrived, release := make(chan struct{}), make(chan struct{})
	var first atomic.Bool
	w.intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPost && !first.Swap(true) {
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(strings.NewReader(string(body)))
			close(arrived)
			<-release
			r = r.WithContext(context.WithoutCancel(r.Context()))
		}
		next.ServeHTTP(rw, r)
	})
	name := w.name("contested")
	request := func(team, name string) testkit.Request {
		return testkit.Request{Method: "POST", URL: w.URL + "/v1/upload/sbom", Token: w.token(team), Body: piaBody(name, team, dtrack.BOM(team))}
	}
	var racers sync.WaitGroup
	var second testkit.Reply
	ctx, hangUp := context.WithCancel(t.Context())
	racers.Go(func() { _, _ = request("red", name).Try(ctx) })
	<-arrived
	hangUp()
	answered := make(chan struct{})
	racers.Go(func() {
		defer close(answered)
		second, _ = request("blue", strings.ToUpper(name)).Try(t.Context())
	})
	// The second waits for the lock. A broker with no lock would answer it.
	select {
	case <-lockedOut:
	case <-answered:
	}
	close(release)
	racers.Wait()
	second.Want(t, 401, denial.NotGranted, "is taken")
	w.want(name, "red", w.parents["red"], "red")
	w.wantNothing(strings.ToUpper(name))
}
