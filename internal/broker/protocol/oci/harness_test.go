package oci_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

// These tests script the upstream, to see exactly what reaches it. test/oci has the real one.

const (
	password     = "the-registry-password"
	manifestType = "application/vnd.oci.image.manifest.v1+json"
	uploads      = "/v2/widgets/app/blobs/uploads/"
)

var someDigest = "sha256:" + strings.Repeat("ab", 32)

type seen struct {
	method, uri, body string
	header            http.Header
}

// recorder is a server that remembers its requests, apart from pings.
type recorder struct {
	*httptest.Server
	mu       sync.Mutex
	requests []seen
}

func record(t *testing.T, handler http.HandlerFunc) *recorder {
	r := &recorder{}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return
		}
		if !strings.HasSuffix(request.URL.Path, "/v2/") {
			r.mu.Lock()
			r.requests = append(r.requests, seen{request.Method, request.RequestURI, string(body), request.Header})
			r.mu.Unlock()
		}
		handler(w, request)
	}))
	t.Cleanup(r.Close)
	return r
}

func (r *recorder) seen() []seen {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

func (r *recorder) last(t *testing.T) seen {
	t.Helper()
	requests := r.seen()
	if len(requests) == 0 {
		t.Fatal("no request arrived")
	}
	return requests[len(requests)-1]
}

// agreeable accepts everything, as a registry would.
func agreeable(w http.ResponseWriter, r *http.Request) {
	switch r.Method {
	case http.MethodPost, http.MethodPatch:
		w.Header().Set("Location", "http://"+r.Host+"/sessions/1?_state=a%3D%3D&z=1")
		w.WriteHeader(http.StatusAccepted)
	case http.MethodPut:
		w.Header().Set("Location", "https://registry.internal/made")
		w.WriteHeader(http.StatusCreated)
	}
}

type harness struct {
	*brokertest.Broker
	t        *testing.T
	issuer   *issuer.Issuer
	upstream *recorder
	// token is that of a job which maintains widgets/**.
	token string
}

// start takes further fields of the Upstream, each ending in a comma.
func start(t *testing.T, fields string, handler http.HandlerFunc) *harness {
	t.Parallel()
	h := &harness{t: t, issuer: brokertest.NewIssuer(t), upstream: record(t, handler)}
	h.Broker = brokertest.Start(t, h.rules(fields, ""))
	h.token = h.issuer.Token(issuer.GitHub("acme/widget"))
	return h
}

func (h *harness) rules(upstreamFields, publisherFields string) string {
	return h.issuer.Provider("ci", "GitHub") + brokertest.Secret("robot", "username", "robot", "password", password) +
		brokertest.Object("Upstream", "images", fmt.Sprintf(`%s type: OCI, url: %q, allowHTTP: true, default: true, credentials: {secretName: robot},
			domains: [{name: widgets, namespaces: [widgets], names: ["widgets/**"]}]`, upstreamFields, h.upstream.URL)) +
		brokertest.Object("TrustedPublisher", "widgets/release", publisherFields+
			"provider: ci, claims: {repository: acme/widget}, grants: [{upstream: images, role: maintainer, domain: widgets}]")
}

func (h *harness) doAs(token, method, path, body string, headers ...string) testkit.Reply {
	h.t.Helper()
	header := map[string]string{}
	for i := 0; i < len(headers); i += 2 {
		header[headers[i]] = headers[i+1]
	}
	return h.Do(h.t, testkit.Request{Method: method, URL: path, Token: token, Body: body, Header: header})
}

func (h *harness) do(method, path, body string, headers ...string) testkit.Reply {
	h.t.Helper()
	return h.doAs(h.token, method, path, body, headers...)
}

func (h *harness) get(token, path string) testkit.Reply {
	h.t.Helper()
	return h.doAs(token, http.MethodGet, path, "")
}

func (h *harness) startUpload() string {
	h.t.Helper()
	return h.do(http.MethodPost, uploads, "").Want(h.t, http.StatusAccepted, "").Header.Get("Location")
}

type issued struct {
	Token       string
	AccessToken string `json:"access_token"`
	Scope       string
	ExpiresIn   int64  `json:"expires_in"`
	IssuedAt    string `json:"issued_at"`
}

func read[T any](t *testing.T, text string) (value T) {
	t.Helper()
	testkit.Must(t, json.Unmarshal([]byte(text), &value))
	return value
}

func (h *harness) registryToken(credential string, scopes ...string) issued {
	h.t.Helper()
	return read[issued](h.t, h.get(credential, "/token?"+url.Values{"scope": scopes}.Encode()).Want(h.t, http.StatusOK, "").Body)
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
