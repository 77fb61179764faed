package dtrack_test

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

// world is a broker before a Dependency-Track, and five teams. Widgets and gadgets own the names with their
// prefix, under a parent each. Flat owns its prefix and has no parent. Red and blue claim unowned names.
type world struct {
	*brokertest.Broker
	t      testing.TB
	issuer *issuer.Issuer
	dt     *dtrack.Client
	// run makes names unique, for a real server.
	run     string
	parents map[string]string
	// What rules makes the manifests from.
	url, key, settings, extra string
}

var teams = []string{"widgets", "gadgets", "flat", "red", "blue"}

// newWorld uses a real Dependency-Track if one is named.
func newWorld(t testing.TB, options ...brokertest.Option) *world {
	return worldOn(t, dtrack.Connect(t), options...)
}

// newStandInWorld is for a test that looks at what went upstream, or needs another kind of server or key.
func newStandInWorld(t testing.TB, options dtrack.Options) (*world, *dtrack.StandIn) {
	standIn := dtrack.StartWith(t, options)
	return worldOn(t, standIn.Client), standIn
}

func worldOn(t testing.TB, dt *dtrack.Client, options ...brokertest.Option) *world {
	w := &world{t: t, issuer: brokertest.NewIssuer(t), dt: dt, run: strings.ToLower(rand.Text()[:8]), parents: map[string]string{}, url: dt.URL, key: dt.APIKey}
	for _, team := range teams {
		w.parents[team] = dt.NewProject(t, "Parent of "+w.name(team), "", "")
	}
	w.Broker = brokertest.Start(t, w.rules(), options...)
	return w
}

func (w *world) rules() string {
	var domains []string
	rules := w.issuer.Provider("ci", "GitHub") + brokertest.Secret("sbom", "token", w.key) + w.extra
	for _, team := range teams {
		owns := fmt.Sprintf("names: [%s*], parentUUID: %s", w.name(team), w.parents[team])
		switch team {
		case "flat":
			owns = fmt.Sprintf("names: [%s*]", w.name(team))
		case "red", "blue":
			owns = "claimUnownedNames: true, parentUUID: " + w.parents[team]
		}
		if team == "gadgets" && strings.Contains(w.extra, "ContentGuard") {
			owns += ", guards: [{guard: staff}]"
		}
		domains = append(domains, fmt.Sprintf("{name: %s, namespaces: [%[1]s], %s}", team, owns))
		rules += publisher(team, team, "role: publisher, domain: "+team, "") + publisher(team, team+"-admin", "role: maintainer, domain: "+team, "")
	}
	return rules + brokertest.Object("Upstream", "sbom", fmt.Sprintf(
		"type: DependencyTrack, url: %q, allowHTTP: true, credentials: {secretName: sbom}, domains: [%s], %s", w.url, strings.Join(domains, ", "), w.settings))
}

// publisher matches the repository acme/NAME.
func publisher(namespace, name, grant, more string) string {
	return brokertest.Object("TrustedPublisher", namespace+"/"+name, fmt.Sprintf(
		"provider: ci, claims: {repository: acme/%s, repository_owner_id: 4711}, grants: [{upstream: sbom, %s}], %s", name, grant, more))
}

// change applies the rules again, after a test has changed what they are made from.
func (w *world) change(field *string, value string) {
	*field = value
	w.Apply(w.rules())
}

// intercept puts a handler between the broker and Dependency-Track, which it reaches through next.
func (w *world) intercept(handler func(rw http.ResponseWriter, r *http.Request, next http.Handler)) {
	target, err := url.Parse(w.dt.URL)
	testkit.Must(w.t, err)
	next := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) { handler(rw, r, next) }))
	w.t.Cleanup(server.Close)
	w.change(&w.url, server.URL)
}

func (w *world) name(stem string) string { return w.run + "-" + stem }

func (w *world) token(repository string) string {
	return w.issuer.Token(issuer.GitHub("acme/" + repository))
}

type object = map[string]any

func marshal(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}

// piaBody keeps PIA's order of fields, which lets a large SBOM stream.
func piaBody(name, version string, sbom []byte) string {
	return fmt.Sprintf(`{"product_name":%s,"product_version":%s,"bom":"%s"}`, marshal(name), marshal(version), base64.StdEncoding.EncodeToString(sbom))
}

func (w *world) postPIA(token, body string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{Method: http.MethodPost, URL: "/v1/upload/sbom", Token: token, Body: body})
}

// upload sends, on PIA's route, an SBOM whose one component is named after the sender.
func (w *world) upload(team, name, version string) testkit.Reply {
	w.t.Helper()
	return w.postPIA(w.token(team), piaBody(name, version, dtrack.BOM(team)))
}

// api calls Dependency-Track's own API, with the token where its key goes.
func (w *world) api(token, method, path, body string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{Method: method, URL: path, Body: body, Header: map[string]string{"X-Api-Key": token, "Content-Type": "application/json"}})
}

func (w *world) get(team, path string) testkit.Reply {
	w.t.Helper()
	return w.api(w.token(team), http.MethodGet, path, "")
}

func (w *world) put(team string, fields object) testkit.Reply {
	w.t.Helper()
	fields["bom"] = dtrack.BOM(team)
	return w.api(w.token(team), http.MethodPut, "/api/v1/bom", marshal(fields))
}

const boundary = "test-boundary"

// formOf makes a form from names and values, with no file names, as the Jenkins plugin does.
func formOf(pairs ...string) string {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	_ = form.SetBoundary(boundary)
	for pair := range slices.Chunk(pairs, 2) {
		_ = form.WriteField(pair[0], pair[1])
	}
	_ = form.Close()
	return body.String()
}

func (w *world) post(team, path, form string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{Method: http.MethodPost, URL: path, Body: form, Header: map[string]string{
		"X-Api-Key": w.token(team), "Content-Type": "multipart/form-data; boundary=" + boundary,
	}})
}

func (w *world) versions(name string) []dtrack.Project {
	w.t.Helper()
	versions, err := w.dt.Versions(name)
	testkit.Must(w.t, err)
	return versions
}

// want checks a project's parent and its one component, and returns it.
func (w *world) want(name, version, parent, component string) (found dtrack.Project) {
	w.t.Helper()
	for _, p := range w.versions(name) {
		if p.Version == version {
			found = p
		}
	}
	if found.UUID == "" || (found.Parent == nil) != (parent == "") || (parent != "" && found.Parent.UUID != parent) {
		w.t.Fatalf("%s %s is %+v under %+v, want it under %q", name, version, found, found.Parent, parent)
	}
	testkit.Eventually(w.t, func() error {
		components, err := w.dt.Components(found.UUID)
		if err == nil && !slices.Equal(components, []string{component}) {
			err = fmt.Errorf("%s %s holds %q, want %q", name, version, components, component)
		}
		return err
	})
	return found
}

func (w *world) wantNothing(name string) {
	w.t.Helper()
	if versions := w.versions(name); len(versions) > 0 {
		w.t.Fatalf("%s was stored: %+v", name, versions)
	}
}

// largeBOM is too large to be held in memory.
func largeBOM(component string) []byte {
	return append(dtrack.BOM(component), bytes.Repeat([]byte(" \n\t"), 100_000)...)
}

func field(t testing.TB, reply testkit.Reply, name string) string {
	t.Helper()
	var members object
	testkit.Must(t, json.Unmarshal([]byte(reply.Body), &members))
	text, _ := members[name].(string)
	return text
}
