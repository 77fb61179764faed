// Package oci drives the token server and the proxy with real clients, against the real registry.
package oci

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/registry"
)

const (
	manifestType = "application/vnd.oci.image.manifest.v1+json"
	indexType    = "application/vnd.oci.image.index.v1+json"
)

// world is an issuer, a registry, and a broker in front of it. Two teams own widgets/** and gadgets/**.
type world struct {
	*brokertest.Broker
	issuer   *issuer.Issuer
	registry *registry.Registry
	rules    string
}

// setup is how a world differs from the usual one.
type setup struct {
	registry registry.Options
	// upstream and widgets are further fields of the Upstream and of its first domain, each ending in a comma.
	upstream, widgets string
	objects           string
}

func startRegistry(t testing.TB, options registry.Options) *registry.Registry {
	t.Helper()
	options.Binary, options.Dir = testkit.Tool(t, "registry"), t.TempDir()
	r, err := registry.Start(t.Context(), options)
	testkit.Must(t, err)
	t.Cleanup(r.Close)
	return r
}

func newWorld(t *testing.T, s setup) *world {
	t.Helper()
	w := &world{issuer: brokertest.NewIssuer(t), registry: startRegistry(t, s.registry)}
	w.rules = rulesFor(w.issuer, w.registry, s)
	w.Broker = brokertest.Start(t, w.rules, brokertest.TLS)
	return w
}

func rulesFor(ci *issuer.Issuer, r *registry.Registry, s setup) string {
	if r.TokenURL != "" {
		s.upstream += fmt.Sprintf("oci: {tokenURL: %q},", r.TokenURL)
	}
	return ci.Provider("ci", "GitHub") + s.objects +
		brokertest.Secret("robot", "username", r.Username, "password", r.Password) +
		brokertest.Object("Upstream", "images", fmt.Sprintf(`type: OCI, url: %q, allowHTTP: true, credentials: {secretName: robot}, %s
			domains: [{%s name: widgets, namespaces: [widgets], names: ["widgets/**"]}, {name: gadgets, namespaces: [gadgets], names: ["gadgets/**"]}]`,
			r.URL, s.upstream, s.widgets)) +
		publisher("widgets/release", "acme/widget", "role: maintainer, domain: widgets") +
		publisher("gadgets/release", "acme/gadget", "role: maintainer, domain: gadgets")
}

func publisher(name, repository, grant string) string {
	return brokertest.Object("TrustedPublisher", name,
		fmt.Sprintf("provider: ci, claims: {repository: %s, ref: refs/heads/main}, grants: [{upstream: images, %s}]", repository, grant))
}

func job(repository string) issuer.Claims {
	return issuer.GitHub(repository).With("ref", "refs/heads/main")
}

func (w *world) token(repository string) string { return w.issuer.Token(job(repository)) }

func digestOf(content string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(content))) }

// caller makes requests by hand, at the broker or at the registry itself.
type caller struct {
	t             *testing.T
	base          string
	transport     http.RoundTripper
	authorization string
}

func (w *world) as(t *testing.T, token string) caller {
	return caller{t, w.URL, w.Transport, "Bearer " + token}
}

// robot bypasses Postern, to see what the registry really holds.
func (w *world) robot(t *testing.T) caller {
	return caller{t: t, base: w.registry.URL, authorization: upstream.Basic(w.registry.Username, w.registry.Password)}
}

func (c caller) do(method, path, body string, headers ...string) testkit.Reply {
	c.t.Helper()
	header := map[string]string{"Authorization": c.authorization, "Accept": manifestType + "," + indexType}
	for i := 0; i < len(headers); i += 2 {
		header[headers[i]] = headers[i+1]
	}
	base, err := url.Parse(c.base)
	testkit.Must(c.t, err)
	address, err := base.Parse(path)
	testkit.Must(c.t, err)
	return testkit.Request{Method: method, URL: address.String(), Body: body, Header: header, Transport: c.transport}.Do(c.t)
}

func (c caller) get(path string) testkit.Reply {
	c.t.Helper()
	return c.do(http.MethodGet, path, "")
}

// withToken returns the caller with what the token server gives it for the scopes.
func (c caller) withToken(scopes ...string) caller {
	c.t.Helper()
	var reply struct{ Token string }
	decode(c.t, c.get("/token?"+url.Values{"scope": scopes}.Encode()).Want(c.t, http.StatusOK, "").Body, &reply)
	c.authorization = "Bearer " + reply.Token
	return c
}

func decode(t *testing.T, text string, into any) {
	t.Helper()
	testkit.Must(t, json.Unmarshal([]byte(text), into))
}

func (c caller) startUpload(name string) string {
	c.t.Helper()
	return c.do(http.MethodPost, "/v2/"+name+"/blobs/uploads/", "").Want(c.t, http.StatusAccepted, "").Header.Get("Location")
}

func withDigest(location, digest string) string {
	address, _ := url.Parse(location)
	query := address.Query()
	query.Set("digest", digest)
	address.RawQuery = query.Encode()
	return address.String()
}

func (c caller) putBlob(name, content string) {
	c.t.Helper()
	c.do(http.MethodPut, withDigest(c.startUpload(name), digestOf(content)), content).Want(c.t, http.StatusCreated, "")
}

func describe(mediaType, content string) string {
	return fmt.Sprintf(`{"mediaType":%q,"digest":%q,"size":%d}`, mediaType, digestOf(content), len(content))
}

// stage uploads an image's blobs, and returns its manifest.
func (c caller) stage(name, layer string) string {
	c.t.Helper()
	c.putBlob(name, "{}")
	c.putBlob(name, layer)
	return fmt.Sprintf(`{"schemaVersion":2,"mediaType":%q,"config":%s,"layers":[%s]}`, manifestType,
		describe("application/vnd.oci.image.config.v1+json", "{}"), describe("application/vnd.oci.image.layer.v1.tar", layer))
}

func (c caller) putManifest(name, reference, manifest string) testkit.Reply {
	c.t.Helper()
	var head struct{ MediaType string }
	decode(c.t, manifest, &head)
	return c.do(http.MethodPut, "/v2/"+name+"/manifests/"+reference, manifest, "Content-Type", head.MediaType)
}

func (c caller) push(name, tag, layer string) string {
	c.t.Helper()
	manifest := c.stage(name, layer)
	c.putManifest(name, tag, manifest).Want(c.t, http.StatusCreated, "")
	return manifest
}
