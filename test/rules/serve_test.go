package rules

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	testkit.Must(t, os.WriteFile(path+"~", []byte(text), 0o600))
	testkit.Must(t, os.Rename(path+"~", path))
}

// await waits until a request gets a denial code, or none, and a text.
func await(t *testing.T, request testkit.Request, code denial.Code, text string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if reply := request.Do(t); reply.Code != code || !strings.Contains(reply.Body, text) {
			return fmt.Errorf("got %d %q %s, want %q %s", reply.Status, reply.Code, reply.Body, code, text)
		}
		return nil
	})
}

func awaitLog(t *testing.T, p *testkit.Postern, text string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if !strings.Contains(p.Stderr.String(), text) {
			return fmt.Errorf("the log lacks %q", text)
		}
		return nil
	})
}

// platform is a provider and an upstream that answers with the credential that it was shown, in capitals.
func platform(t *testing.T, ci *issuer.Issuer) string {
	t.Helper()
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, strings.ToUpper(r.Header.Get("Authorization")))
	}))
	t.Cleanup(upstream.Close)
	return ci.Provider("ci", "GitHub") + brokertest.Object("Upstream", "files", `type: HTTP, url: "`+upstream.URL+`", allowHTTP: true,
		credentials: {secretName: files}, http: {routes: [{methods: [PUT], path: "/{name}", name: "{name}", action: publish}]},
		domains: [{name: a, namespaces: [a], names: [a]}, {name: b, namespaces: [b], names: [b]}]`)
}

func publisher(team, extra string) string {
	return brokertest.Object("TrustedPublisher", team+"/release", `provider: ci, claims: {repository: acme/`+team+`, repository_owner_id: 4711},
		grants: [{upstream: files, role: publisher, domain: `+team+`}]`+extra)
}

func TestServeReloadsEachFileOnItsOwn(t *testing.T) {
	t.Parallel()
	ci, folder := brokertest.NewIssuer(t), t.TempDir()
	path := func(name string) string { return filepath.Join(folder, name) }
	write(t, path("platform.yaml"), platform(t, ci))
	write(t, path("secret.yaml"), brokertest.Secret("files", "token", "first-key"))
	write(t, path("teams/a/rule.yaml"), publisher("a", ""))
	write(t, path("teams/c/rule.yaml"), "broken: [")
	p := testkit.StartPostern(t, nil, "serve", "-f", folder, "-f", "*="+path("teams"), "--failed-auth-limit=1000000")
	upload := func(team string) testkit.Request {
		return testkit.Request{Method: http.MethodPut, URL: p.URL + "/u/files/" + team, Token: ci.Token(issuer.GitHub("acme/" + team)), Body: "x"}
	}
	a, b := upload("a"), upload("b")
	a.Do(t).Want(t, http.StatusOK, "", "FIRST-KEY")
	b.Do(t).Want(t, http.StatusUnauthorized, denial.NoPublisher)

	write(t, path("teams/a/rule.yaml"), "broken: [")
	awaitLog(t, p, "its last good content stays in force")
	write(t, path("teams/b/rule.yaml"), publisher("b", "")+publisher("a", ", suspend: true"))
	await(t, b, "", "FIRST-KEY")
	write(t, path("secret.yaml"), brokertest.Secret("files", "token", "second-key"))
	await(t, a, "", "SECOND-KEY")

	write(t, path("teams/a/rule.yaml"), publisher("a", ", suspended: true"))
	await(t, a, denial.NoPublisher, "")
	awaitLog(t, p, `did you mean \"suspend\"?`)
	testkit.Must(t, os.RemoveAll(path("teams/b")))
	await(t, b, denial.NoPublisher, "")

	testkit.Must(t, p.Stop(syscall.SIGTERM))
	if log := p.Stderr.String(); strings.Count(log, "teams/c/rule.yaml:1") != 1 || strings.Contains(log+p.Stdout.String(), "-key") {
		t.Errorf("a fault must be logged once, and a Secret never:\n%s", log)
	}
}

func TestSessionsOutliveARestartOnlyWithAKeyFile(t *testing.T) {
	t.Parallel()
	ci := brokertest.NewIssuer(t)
	rules := brokertest.WriteFile(t, platform(t, ci)+brokertest.Secret("files", "token", "key")+publisher("a", ""))
	keys := filepath.Join(t.TempDir(), "state", "keys.json")
	first := testkit.StartPostern(t, nil, "serve", "-f", rules, "--session-key-file", keys)

	form := url.Values{"grant_type": {wire.TokenExchangeGrant}, "subject_token_type": {wire.JWTType}, "subject_token": {ci.Token(issuer.GitHub("acme/a"))}}
	var session wire.Token
	testkit.Must(t, json.Unmarshal([]byte(testkit.Request{
		Method: http.MethodPost, URL: first.URL + wire.TokenPath, Body: form.Encode(),
		Header: map[string]string{"Content-Type": "application/x-www-form-urlencoded"},
	}.Do(t).Want(t, http.StatusOK, "").Body), &session))
	testkit.Must(t, first.Stop(os.Interrupt))

	for file, status := range map[string]int{keys: http.StatusOK, "": http.StatusUnauthorized} {
		next := testkit.StartPostern(t, []string{"POSTERN_SESSION_KEY_FILE=" + file, "POSTERN_FILENAME=" + rules}, "serve")
		if reply := (testkit.Request{URL: next.URL + wire.WhoAmIPath, Token: session.AccessToken}).Do(t); reply.Status != status {
			t.Errorf("key file %q: got %d %s", file, reply.Status, reply.Body)
		}
	}
}

func TestServeTakesPIAsPlaceAndFollowsItsFile(t *testing.T) {
	t.Parallel()
	ci, folder := brokertest.NewIssuer(t), t.TempDir()
	projects, roots := filepath.Join(folder, "projects.yaml"), filepath.Join(folder, "roots.pem")
	entry := func(job string) string {
		return fmt.Sprintf("- {project_id: p, issuer: %q, dt_parent_uuid: 12345678-1234-1234-1234-123456789abc, required_claims: {sub: %s}}\n", ci.URL, job)
	}
	write(t, roots, ci.CABundle)
	write(t, projects, entry("one"))
	p := testkit.StartPostern(t, []string{
		"PIA_PROJECTS_PATH=" + projects, "PIA_DEPENDENCY_TRACK_API_KEY=key", "PIA_EXPECTED_AUDIENCE=" + issuer.Audience,
		"PIA_DEPENDENCY_TRACK_URL=http://" + testkit.ClosedAddress(t) + "/api/v1/bom", "SSL_CERT_FILE=" + roots,
	}, "serve", "--failed-auth-limit=1000000")
	whoami := func(job string) testkit.Request {
		return testkit.Request{URL: p.URL + wire.WhoAmIPath, Token: ci.Token(issuer.Claims{"sub": job})}
	}
	testkit.Request{URL: p.URL + wire.AudiencePath}.Do(t).Want(t, http.StatusOK, "", issuer.Audience)
	whoami("one").Do(t).Want(t, http.StatusOK, "")

	write(t, projects, entry("two"))
	await(t, whoami("one"), denial.NoPublisher, "")
	write(t, projects, "- [")
	awaitLog(t, p, "its last good content stays in force")
	whoami("two").Do(t).Want(t, http.StatusOK, "")
	testkit.Must(t, os.Remove(projects))
	await(t, whoami("two"), denial.NoPublisher, "")
}

func TestServeRefusesBadSettings(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const serve = "postern serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 "
	s.want(serve, 2, "name the rules with -f")
	s.want(serve+"-f nowhere", 2, "-f nowhere: no such file or folder")
	s.want("PIA_PROJECTS_PATH=projects.yaml "+serve, 2, "PIA_DEPENDENCY_TRACK_API_KEY is not set")
	s.want(serve+"-f platform --session-key-rotation 24h", 2, "needs --session-key-file")
	s.want("echo mine > keys && "+serve+"-f platform --session-key-file keys", 2, "not in Postern's format")
	s.want("cat keys", 0, "mine")
}
