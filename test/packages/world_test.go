// Package packages_test drives the PyPI, npm, Maven and Cargo protocols through a broker: with real
// clients and servers, and with requests that no client would make.
package packages_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/packages/clients"
)

// names is how an ecosystem spells the patterns of the world's domains.
type names struct{ kind, widgets, gadgets, open, guarded string }

var (
	pypiNames  = names{"PyPI", "widget, widget-*", "gadget, gadget-*", "widget-open", "widget-staff"}
	cargoNames = names{"Cargo", "widget, widget-*", "gadget, gadget-*", "widget-open", "widget-staff"}
	npmNames   = names{"NPM", `widget, "@widgets/*"`, `"@gadgets/*"`, `"@widgets/open"`, `"@widgets/staff"`}
	mavenNames = names{"Maven", "com.acme.widgets.**", "com.acme.gadgets.**", `"com.acme.widgets:open"`, `"com.acme.widgets:staff"`}
)

// world is a broker with one upstream, pkg, that two teams share. Its jobs are repositories of acme:
//
//	widget      publishes the domain widgets
//	maintainer  does anything there
//	v2          does anything there, but only to versions 2.*
//	app         reads it
//	gadget      publishes the domain gadgets
//
// One name of widgets is open to all, and one is for the group staff alone, through signed links.
type world struct {
	*brokertest.Broker
	issuer *issuer.Issuer
	// Base is the upstream's address at the broker, with no final slash.
	Base      string
	manifests string
}

func newWorld(t *testing.T, n names, upstream string, secret []string, options ...brokertest.Option) *world {
	t.Helper()
	w := &world{issuer: brokertest.NewIssuer(t)}
	w.manifests = w.issuer.Provider("ci", "GitHub") + brokertest.Secret("pkg", secret...) +
		brokertest.Object("ContentGuard", "open", "anonymous: true") +
		brokertest.Object("ContentGuard", "staff", "readers: [{provider: ci, groups: [staff]}], inheritGrants: false, signedLinks: {ttl: 1m}") +
		brokertest.Object("Upstream", "pkg", fmt.Sprintf(`type: %s, %s, allowHTTP: true, credentials: {secretName: pkg}, domains: [
			{name: widgets, namespaces: [widgets], readerNamespaces: [apps], names: [%s], guards: [{guard: open, names: [%s]}, {guard: staff, names: [%s]}]},
			{name: gadgets, namespaces: [gadgets], names: [%s]}]`, n.kind, upstream, n.widgets, n.open, n.guarded, n.gadgets)) +
		publisher("widgets/widget", "role: publisher, domain: widgets") +
		publisher("widgets/maintainer", "role: maintainer, domain: widgets") +
		publisher("widgets/v2", `role: maintainer, domain: widgets, versions: ["2.*"]`) +
		publisher("apps/app", "role: reader, domain: widgets") +
		publisher("gadgets/gadget", "role: publisher, domain: gadgets")
	w.Broker = brokertest.Start(t, w.manifests, options...)
	w.Base = w.URL + "/u/pkg"
	return w
}

// publisher matches the repository of acme that has its name. settings are further fields of its spec.
func publisher(key, grant string, settings ...string) string {
	_, name, _ := strings.Cut(key, "/")
	spec := fmt.Sprintf("provider: ci, claims: {repository: acme/%s, repository_owner_id: 4711, workflow_file: release.yml}, grants: [{upstream: pkg, %s}]", name, grant)
	return brokertest.Object("TrustedPublisher", key, strings.Join(append(settings, spec), ", "))
}

func claims(job string) issuer.Claims {
	if job == "person" {
		return issuer.GitHub("acme/person").With("groups", []string{"staff"})
	}
	return issuer.GitHub("acme/" + job)
}

// token returns a job's CI token; none for "".
func (w *world) token(job string) string {
	if job == "" {
		return ""
	}
	return w.issuer.Token(claims(job))
}

func (w *world) job(t *testing.T) *clients.Job { return clients.NewJob(t, w.CAFile) }

// ask sends a job's request to the upstream's address. header alternates between names and values.
func (w *world) ask(t *testing.T, job, request, body string, header ...string) testkit.Reply {
	t.Helper()
	return w.askWith(t, w.token(job), request, body, header...)
}

func (w *world) askWith(t *testing.T, token, request, body string, header ...string) testkit.Reply {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r := testkit.Request{Method: method, URL: "/u/pkg" + path, Token: token, Body: body, Header: map[string]string{}}
	for i := 0; i < len(header); i += 2 {
		r.Header[header[i]] = header[i+1]
	}
	return w.Do(t, r)
}

func login(username, password string) []string {
	return []string{"username", username, "password", password}
}

var basic = upstream.Basic

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %#v\nwant %#v", got, want)
	}
}

func lacks(t *testing.T, text string, unwanted ...string) {
	t.Helper()
	for _, piece := range unwanted {
		if strings.Contains(text, piece) {
			t.Fatalf("found %q in: %s", piece, text)
		}
	}
}

// recorder is an upstream that serves what a test puts into it, accepts every write, and records each request.
type recorder struct {
	*httptest.Server
	*http.ServeMux

	mu   sync.Mutex
	seen []recorded
}

type recorded struct {
	line, body string
	header     http.Header
}

const upstreamToken = "the-upstream-secret"

func newRecorder(t *testing.T) *recorder {
	r := &recorder{ServeMux: http.NewServeMux()}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		r.mu.Lock()
		r.seen = append(r.seen, recorded{request.Method + " " + request.RequestURI, string(body), request.Header})
		r.mu.Unlock()
		if _, pattern := r.Handler(request); pattern != "" {
			r.ServeHTTP(w, request)
		} else if request.Method == http.MethodGet {
			http.NotFound(w, request)
		}
	}))
	t.Cleanup(r.Close)
	return r
}

// newRecordedWorld is a world in front of a recorder. In settings, UPSTREAM stands for the recorder's address.
func newRecordedWorld(t *testing.T, n names, settings ...string) (*world, *recorder) {
	t.Helper()
	r := newRecorder(t)
	spec := strings.ReplaceAll(strings.Join(append(settings, "url: UPSTREAM/repo/"), ", "), "UPSTREAM", r.URL)
	return newWorld(t, n, spec, []string{"token", upstreamToken}), r
}

func (r *recorder) serve(path, contentType, body string) {
	r.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, body)
	})
}

// want ends the test unless these are the requests since it was last called, and returns the last.
func (r *recorder) want(t *testing.T, lines ...string) (last recorded) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var got []string
	for _, last = range r.seen {
		got = append(got, last.line)
	}
	r.seen = nil
	equal(t, got, lines)
	return last
}
