package dtrack_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

// The requests are those of the plugin's ApiClient, in a synchronous build with a VEX and project properties.
func TestWhatTheJenkinsPluginDoes(t *testing.T) {
	w := newWorld(t)
	for _, team := range []string{"widgets", "red"} {
		name, document := w.name(team+"-app"), string(largeBOM("jenkins"))
		upload := w.post(team, "/api/v1/bom", formOf("bom", document, "projectName", name, "projectVersion", "1", "autoCreate", "true")).Want(t, 200, "")
		w.get(team, "/api/v1/event/token/"+field(t, upload, "token")).Want(t, 200, "", `"processing"`)
		w.post(team, "/api/v1/vex", formOf("vex", document, "projectName", name, "projectVersion", "1")).Want(t, 200, "", `"token"`)
		id := field(t, w.get(team, "/api/v1/project/lookup?name="+name+"&version=1").Want(t, 200, ""), "uuid")
		w.api(w.token(team), "PATCH", "/api/v1/project/"+id, `{"description":"Nice","group":null,"isLatest":true}`).Want(t, 200, "")
		if findings := w.get(team, "/api/v1/finding/project/"+id+"?pageNumber=1&pageSize=100").Want(t, 200, ""); findings.Header.Get("X-Total-Count") == "" {
			t.Error("the plugin pages by X-Total-Count")
		}
		w.get(team, "/api/v1/team/self").Want(t, 200, "", `{"name":"VIEW_POLICY_VIOLATION"}`)
		w.get(team, "/api/v1/violation/project/"+id+"?pageNumber=1&pageSize=100").Want(t, 200, "")
		if p := w.want(name, "1", w.parents[team], "jenkins"); p.UUID != id || p.Description != "Nice" || !p.IsLatest {
			t.Errorf("got %+v", p)
		}

		w.post(team, "/api/v1/bom", formOf("bom", string(dtrack.BOM("by UUID")), "project", id)).Want(t, 200, "")
		w.want(name, "1", w.parents[team], "by UUID")
		w.api(w.token(team), "PUT", "/api/v1/vex", marshal(object{"project": id, "vex": dtrack.BOM()})).Want(t, 200, "")
	}
}

func TestUploadsKeepDependencyTracksDefaults(t *testing.T) {
	w := newWorld(t)
	name := w.name("widgets")
	w.put("widgets", object{"projectName": name, "projectVersion": "1"}).Want(t, 404, "", "could not be found")
	w.put("widgets", object{"project": "99999999-9999-4999-8999-999999999999"}).Want(t, 404, denial.BadRequest, "could not be found")
	w.get("red", "/api/v1/project/lookup?name="+w.name("free")).Want(t, 404, denial.BadRequest, "could not be found")
	w.wantNothing(name)
	for version, flag := range map[string]string{"1": "unknown", "2": "isLatest", "3": "isLatestProjectVersion"} {
		w.put("widgets", object{"projectName": name, "projectVersion": version, "autoCreate": "true", flag: true}).Want(t, 200, "")
		if got := w.want(name, version, w.parents["widgets"], "widgets").IsLatest; got != (version != "1") {
			t.Errorf("with %s, isLatest is %t", flag, got)
		}
	}
	// After a 405, cdxgen posts its JSON.
	w.api(w.token("widgets"), "POST", "/api/v1/bom", marshal(object{"projectName": name, "projectVersion": 1, "bom": dtrack.BOM("posted")})).Want(t, 200, "")
	w.want(name, "1", w.parents["widgets"], "posted")
}

func TestGrantsLimitVersionsAndActions(t *testing.T) {
	w := newWorld(t)
	w.change(&w.extra, publisher("widgets", "nightly", "role: publisher, domain: widgets, versions: [nightly-*]", "")+
		publisher("red", "red-nightly", "role: publisher, domain: red, versions: [nightly-*]", "")+
		publisher("widgets", "reader", "role: reader, domain: widgets", ""))
	for job, team := range map[string]string{"nightly": "widgets", "red-nightly": "red"} {
		name := w.name(team)
		release := w.dt.NewProject(t, name, "1.0", w.parents[team])
		w.upload(job, name, "nightly-1").Want(t, 200, "")
		w.upload(job, name, "1.0").Want(t, 401, denial.NotGranted)
		w.put(job, object{"project": release, "projectVersion": "nightly-1"}).Want(t, 403, denial.NotGranted)
		w.api(w.token(job), "PATCH", "/api/v1/project/"+release, `{"isLatest":true}`).Want(t, 403, denial.NotGranted)
		w.api(w.token(team), "DELETE", "/api/v1/project/"+release, "").Want(t, 403, denial.NotGranted)
	}
	w.upload("reader", w.name("widgets"), "2").Want(t, 401, denial.NotGranted)
	w.get("reader", "/api/v1/project/lookup?version=1.0&name="+w.name("widgets")).Want(t, 200, "")
}

func TestEditsStayInsideTheProject(t *testing.T) {
	w := newWorld(t)
	name, admin := w.name("widgets"), w.token("widgets-admin")
	w.upload("widgets", name, "1").Want(t, 200, "")
	id := w.want(name, "1", w.parents["widgets"], "widgets").UUID
	path := "/api/v1/project/" + id
	for _, key := range []string{"name", "version", "active", "collectionLogic", "accessTeams", "Name"} {
		w.api(admin, "PATCH", path, marshal(object{key: w.name("gadgets")})).Want(t, 403, denial.NotGranted, "may not change")
	}
	w.api(admin, "PATCH", path, `{"description":"a","description":"b"}`).Want(t, 400, denial.BadRequest, "twice")
	w.api(admin, "PATCH", path, marshal(object{"description": "x", "parent": object{"uuid": w.parents["gadgets"]}})).Want(t, 200, "")
	w.want(name, "1", w.parents["widgets"], "widgets")
	group := w.dt.NewProject(t, w.name("widgets-group"), "", w.parents["widgets"])
	w.api(admin, "PATCH", path, marshal(object{"parent": object{"uuid": group}})).Want(t, 200, "")
	w.want(name, "1", group, "widgets")

	w.dt.NewProject(t, w.name("gadgets"), "1", group)
	if reply := w.get("widgets", "/api/v1/project/"+group).Want(t, 200, "", w.name("widgets-group")); strings.Contains(reply.Body, w.name("gadgets")) {
		t.Errorf("another team's project shows: %s", reply.Body)
	}
	w.api(admin, "DELETE", "/api/v1/project/"+group, "").Want(t, 403, denial.NotGranted, "has children")
	w.api(w.token("blue-admin"), "DELETE", "/api/v1/project/"+w.parents["blue"], "").Want(t, 403, denial.NotGranted, "a domain's parent")
	w.api(admin, "DELETE", path, "").Want(t, 204, "")
	w.wantNothing(name)
}

func TestListShowsOwnProjectsOnly(t *testing.T) {
	w := newWorld(t)
	for _, stem := range []string{"gadgets-a", "widgets-a", "gadgets-b", "widgets-b", "red-a"} {
		team, _, _ := strings.Cut(stem, "-")
		w.dt.NewProject(t, w.name(stem), "1", w.parents[team])
	}
	for _, tc := range []struct{ team, query, total, want string }{
		{"widgets", "sortName=name&sortOrder=asc&pageSize=1&pageNumber=2", "2", w.name("widgets-b")},
		{"widgets", "name=" + w.name("widgets-a"), "1", w.name("widgets-a")},
		{"widgets", "searchText=gadgets", "0", ""},
		{"red", "name=" + w.name("red-a"), "1", w.name("red-a")},
		{"red", "name=" + w.name("free"), "0", ""},
	} {
		reply := w.get(tc.team, "/api/v1/project?"+tc.query).Want(t, 200, "", tc.want)
		if total, shown := reply.Header.Get("X-Total-Count"), strings.Count(reply.Body, `"name":"`+w.run); total != tc.total || shown != min(len(tc.want), 1) {
			t.Errorf("%s: %s in all, and %s", tc.query, total, reply.Body)
		}
	}
}

// MySQL's usual collation takes é for e.
func TestDatabaseThatIgnoresAccents(t *testing.T) {
	w := newWorld(t)
	w.upload("blue", w.name("cafe"), "1").Want(t, 200, "")
	w.dt.NewProject(t, w.name("widgets-cafe"), "1", w.parents["widgets"])
	w.change(&w.extra, publisher("widgets", "narrow", "role: publisher, names: ["+w.name("widgets-café")+"]", ""))
	w.intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
		r.URL.RawQuery = strings.ReplaceAll(r.URL.RawQuery, "%C3%A9", "e")
		next.ServeHTTP(rw, r)
	})
	w.upload("red", w.name("café"), "1").Want(t, 401, denial.NotGranted, "is taken")
	w.get("narrow", "/api/v1/project/lookup?version=1&name="+w.name("widgets-caf%C3%A9")).Want(t, 404, denial.BadRequest)
}

func TestGuardDecidesReportsAndNotLookups(t *testing.T) {
	w := newWorld(t)
	w.change(&w.extra, brokertest.Object("ContentGuard", "staff", "inheritGrants: false, readers: [{provider: ci, users: [ada]}]"))
	id := w.dt.NewProject(t, w.name("gadgets"), "1", w.parents["gadgets"])
	ada := w.issuer.Token(issuer.Claims{"sub": "ada", "event_name": "push"})
	for _, token := range []string{ada, w.token("gadgets")} {
		w.api(token, "GET", "/api/v1/project/lookup?version=1&name="+w.name("gadgets"), "").Want(t, 200, "", id)
	}
	w.api(ada, "GET", "/api/v1/finding/project/"+id, "").Want(t, 200, "")
	w.get("gadgets", "/api/v1/finding/project/"+id).Want(t, 403, denial.NotGranted, "content guard")

	w.change(&w.extra, brokertest.Object("ContentGuard", "staff", "anonymous: true"))
	w.api("", "GET", "/api/v1/metrics/project/"+id+"/current", "").Want(t, 200, "")
	for _, path := range []string{"project", "metrics/project/" + id + "/refresh", "team/self", "finding/project/" + w.parents["widgets"]} {
		w.api("", "GET", "/api/v1/"+path, "").Want(t, 401, denial.MissingCredential)
	}
}

func TestStrangersAndOtherRoutesReachNothing(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	before, id := len(standIn.Requests()), w.parents["widgets"]
	for _, request := range []string{
		"PUT bom", "POST vex", "GET event/token/" + id, "GET project", "GET project/lookup?name=x", "GET project/" + id, "PATCH project/" + id,
		"DELETE project/" + id, "GET finding/project/" + id, "GET metrics/project/" + id + "/refresh", "GET team/self", "GET team",
	} {
		method, path, _ := strings.Cut(request, " ")
		w.api(w.token("stranger"), method, "/api/v1/"+path, `{"project":"`+id+`"}`).Want(t, 401, denial.NoPublisher)
		w.api("", method, "/api/v1/"+path, "").Want(t, 401, denial.MissingCredential)
		w.api(dtrack.Key, method, "/api/v1/"+path, "").Want(t, 401, denial.MalformedToken)
	}
	w.get("widgets-admin", "/api/v1/team").Want(t, 403, denial.NotGranted, "does not pass on")
	w.api(w.token("widgets-admin"), "PUT", "/api/v1/project", "{}").Want(t, 403, denial.NotGranted)
	w.get("widgets", "/api/v1/event/token/..%2f..%2fteam").Want(t, 400, denial.BadRequest)
	w.get("widgets", "/api/v1/event/token/x%3Fy").Want(t, 400, denial.BadRequest)
	w.get("widgets", "/api/v1/project/concise").Want(t, 400, denial.BadRequest, "not a UUID")

	for range 3 {
		w.api("", "GET", "/api/version", "").Want(t, 200, "", `"version":"4.14.3"`)
	}
	w.Advance(2 * time.Minute)
	w.api("", "GET", "/u/sbom/api/version", "").Want(t, 200, "")
	if got := standIn.Requests()[before:]; !slices.Equal(got, []string{"GET /api/version", "GET /api/version"}) {
		t.Errorf("the upstream was asked %q, want its version once a minute", got)
	}
}

func TestPassthroughUsesTheCallersKeyAlone(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	w.change(&w.settings, "passthrough: true")
	key, id := standIn.NewKey(dtrack.BOMUpload), w.dt.NewProject(t, "Anything", "1", "")
	w.api(key, "PUT", "/api/v1/bom", marshal(object{"project": id, "bom": dtrack.BOM()})).Want(t, 200, "")
	if uploads := standIn.Uploads(); uploads[0].Header.Get("X-Api-Key") != key {
		t.Error("the upload did not carry the caller's key")
	}
	w.api(key, "GET", "/api/v1/project/"+id, "").Want(t, 403, denial.UpstreamFailed, "your key")
	w.api("wrong", "PUT", "/api/v1/bom", marshal(object{"project": id, "bom": dtrack.BOM()})).Want(t, 401, "")
	w.Do(t, testkit.Request{Method: "POST", URL: "/v1/upload/sbom", Token: "wrong", Body: piaBody("Anything", "1", dtrack.BOM())}).Want(t, 401, denial.UpstreamFailed)
}
