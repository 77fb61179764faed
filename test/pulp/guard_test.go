package pulp_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/pulp"
)

var directoryEntry = regexp.MustCompile(`href="\./([^"]+)"`)

func (c caller) wantDirectory(path string, entries ...string) {
	c.Helper()
	var got []string
	for _, found := range directoryEntry.FindAllStringSubmatch(c.get(c.content+path).Want(c, http.StatusOK, "").Body, -1) {
		got = append(got, found[1])
	}
	c.equal("the directory /"+path, got, entries)
}

func (f *fixture) person(username, password string) caller {
	return caller{fixture: f, login: upstream.Basic(username, password)}
}

func TestGuardsCoverFilesAndListings(t *testing.T) {
	f := newFixture(t)
	widgets, gadgets := f.teams()
	repository := f.repository("widget-staff")
	version := f.finish(widgets.upload(repository.Href, "docs/a.txt"))
	served := map[string]pulp.Object{}
	for name, basePath := range map[string]string{"widget-staff": "widget/staff", "widget-public": "widget/public", "widget-open": "widget/open"} {
		served[name] = f.admin("POST", "distributions/file/file/", fields{"name": name, "base_path": basePath, "repository": repository.Href})
	}
	people := brokertest.NewIssuer(t)
	guards := func(staff string) {
		f.manifests = regexp.MustCompile(`(?s)# guards.*# end\n`).ReplaceAllString(f.manifests, "")
		f.apply("# guards\n" + people.Provider("corporate", "Generic") + brokertest.Object("ContentGuard", "public", "anonymous: true") +
			brokertest.Object("ContentGuard", "staff", "readers: [{provider: corporate, groups: [engineering]}], "+staff) + "# end\n")
	}
	// One guard goes by the distribution's name, and the other by its base path.
	f.widgets = "guards: [{guard: staff, names: [$D/file/widget-staff*]}, {guard: public, names: [$D/file/widget/public]}]"
	f.upstream = "passthrough: true"
	guards("inheritGrants: false")
	member := caller{fixture: f, token: people.Token(issuer.Person("ada@example.com", "engineering"))}
	stranger := caller{fixture: f, token: people.Token(issuer.Person("eve@example.com", "sales"))}
	nobody, admin := caller{fixture: f}, f.person(pulp.Username, pulp.Password)

	for name, c := range map[string]struct {
		caller              caller
		staff, public, open int
		sees                []string
	}{
		"a member":     {member, 200, 200, 403, []string{"public/", "staff/"}},
		"a stranger":   {stranger, 401, 200, 401, []string{"public/"}},
		"nobody":       {nobody, 401, 200, 401, []string{"public/"}},
		"the team":     {widgets, 403, 200, 200, []string{"open/", "public/"}},
		"another team": {gadgets, 403, 200, 403, []string{"public/"}},
		"Pulp's admin": {admin, 403, 200, 200, []string{"open/", "public/"}},
	} {
		for basePath, status := range map[string]int{"widget/staff": c.staff, "widget/public": c.public, "widget/open": c.open} {
			for _, below := range []string{"/", "/docs/", "/docs/a.txt"} {
				reply := c.caller.get(f.content + basePath + below)
				f.equal(name+" at "+basePath+below, reply.Status, status)
				if strings.Contains(reply.Header.Get("Cache-Control"), "public") {
					t.Errorf("a shared cache may keep %s", basePath+below)
				}
			}
		}
		c.caller.wantDirectory("widget/", c.sees...)
	}
	file := f.content + "widget/staff/docs/a.txt"
	member.wantDirectory("", "widget/")
	member.send("GET", file, "", map[string]string{"Range": "bytes=0-6"}).Want(t, http.StatusPartialContent, "", "content")
	f.equal("the redirect", member.get(f.content+"widget/staff/docs").Header.Get("Location"), f.origin()+f.content+"widget/staff/docs/")
	f.refused(widgets.get(file), "content guard")

	// A guard opens downloads only.
	f.refused(member.upload(repository.Href, "b"))
	f.refused(member.get(repository.Href))
	member.wantList("repositories/")

	// Those whom it keeps out cannot list the content, or move it to where they could read it.
	open := f.repository("widget-open")
	unit := f.admin("GET", "content/file/files/", nil).Results[0]
	widgets.wantList("content/file/files/")
	f.job("platform", "role: reader, global: true").wantList("content/file/files/")
	f.refused(widgets.get("content/file/files/?repository_version="+version.Href), "content guard")
	f.refused(widgets.get(unit.Href))
	f.refused(widgets.call("POST", open.Href+"modify/", fields{"base_version": version.Href}), "content guard")
	f.refused(widgets.call("POST", open.Href+"modify/", fields{"add_content_units": []string{unit.Href}}))
	f.refused(widgets.call("POST", "distributions/file/file/", fields{"name": "widget-x", "base_path": "widget/x", "repository": repository.Href}), "content guard")
	f.refused(widgets.call("PATCH", served["widget-staff"].Href, fields{"name": "widget-x"}), "content guard")
	f.refused(widgets.call("PATCH", repository.Href, fields{"name": "widget-x"}), "content guard")
	f.refused(widgets.call("PATCH", open.Href, fields{"name": "widget-staff-2"}), "content guard")
	f.refused(widgets.call("PATCH", served["widget-open"].Href, fields{"name": "widget-staff-2", "repository": repository.Href}), "content guard")
	f.finish(widgets.call("POST", "distributions/file/file/", fields{"name": "widget-staff-2", "base_path": "widget/2", "repository": repository.Href}))

	// A login that cannot see the distribution does not get around its guard.
	f.admin("POST", "users/", fields{"username": f.domain, "password": "a long password"})
	f.refused(f.person(f.domain, "a long password").get(file))

	guards("signedLinks: {ttl: 1m}")
	link := member.get(file).Want(t, http.StatusFound, "").Header.Get("Location")
	nobody.get(link).Want(t, http.StatusOK, "", "content of docs/a.txt")
	nobody.get(widgets.get(file).Header.Get("Location")).Want(t, http.StatusOK, "")
	member.wantDirectory("widget/staff/", "PULP_MANIFEST", "docs/")
	nobody.get(strings.Replace(link, "docs/a.txt", "PULP_MANIFEST", 1)).Want(t, http.StatusUnauthorized, denial.InvalidToken)
	nobody.get(strings.Replace(link, "link=", "link=AAAA", 1)).Want(t, http.StatusUnauthorized, denial.InvalidToken)
	f.broker.Advance(2 * time.Minute)
	nobody.get(link).Want(t, http.StatusUnauthorized, denial.ExpiredToken)

	f.widgets = "guards: [{guard: gone}]"
	f.broker.ApplyBroken(f.objects())
	f.refused(widgets.get(file), "missing or broken")
}

func TestPassthroughKeepsPeoplesLogins(t *testing.T) {
	f := newFixture(t)
	admin := f.person(pulp.Username, pulp.Password)
	admin.get("repositories/").Want(t, http.StatusUnauthorized, denial.MalformedToken)

	f.upstream = "passthrough: true"
	f.apply("")
	repository := f.object(admin.call("POST", "repositories/file/file/", fields{"name": "anything", "autopublish": true}).Want(t, http.StatusCreated, ""))
	f.finish(admin.upload(repository.Href, "a"))
	served := f.finish(admin.call("POST", "distributions/file/file/", fields{"name": "anything", "base_path": "any", "repository": repository.Href}))
	admin.get(admin.read(served.Href).BaseURL+"a").Want(t, http.StatusOK, "", "content of a")
	admin.get(repository.Href+"list_roles/").Want(t, http.StatusOK, "")
	f.equal("next", admin.read("tasks/?limit=1").Next, f.origin()+f.api+"tasks/?limit=1&offset=1")

	// Pulp judges the login, and Postern's own account adds nothing to it.
	f.admin("POST", "users/", fields{"username": f.domain, "password": "a long password"})
	person := f.person(f.domain, "a long password")
	person.wantList("repositories/file/file/")
	person.call("POST", "repositories/file/file/", fields{"name": "x"}).Want(t, http.StatusForbidden, "")
	wrong := f.person(pulp.Username, "wrong")
	wrong.get("repositories/").Want(t, http.StatusUnauthorized, "")
	// The content app itself would take any password.
	wrong.get(f.content+"any/a").Want(t, http.StatusUnauthorized, denial.InvalidToken)

	direct := testkit.Request{Method: "POST", URL: f.pulp.URL + f.api + "login/", Header: map[string]string{"Authorization": admin.login}}.Do(t)
	var cookies []string
	for _, cookie := range direct.Header.Values("Set-Cookie") {
		cookies = append(cookies, strings.Split(cookie, ";")[0])
	}
	session := map[string]string{"Cookie": strings.Join(cookies, "; ")}
	testkit.Request{URL: f.pulp.URL + repository.Href, Header: session}.Do(t).Want(t, http.StatusOK, "")
	caller{fixture: f}.send("GET", repository.Href, "", session).Want(t, http.StatusUnauthorized, denial.MissingCredential)
	f.equal("Set-Cookie", admin.call("POST", "login/", nil).Want(t, http.StatusCreated, "").Header.Values("Set-Cookie"), "[]")
}
