package gate_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

const (
	upstreamKey = "planted-upstream-key"
	widgetMatch = `provider: ci, claims: {repository: acme/widget, repository_owner_id: 4711}, `
	widgetGrant = `grants: [{upstream: files, role: publisher, domain: widgets}]`
)

// world is a broker in front of a recording upstream of type HTTP, with the domains widgets and gadgets.
type world struct {
	*brokertest.Broker
	t      *testing.T
	issuer *issuer.Issuer
	url    string
	// settings is added to the Upstream's spec.
	settings string
	answer   atomic.Pointer[http.HandlerFunc]

	mu       sync.Mutex
	received []*http.Request
}

func newWorld(t *testing.T, options ...brokertest.Option) *world {
	w := &world{t: t, issuer: brokertest.NewIssuer(t)}
	server := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		if answer := w.answer.Load(); answer != nil {
			(*answer)(reply, request)
			return
		}
		if _, err := io.Copy(io.Discard, request.Body); err == nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.received = append(w.received, request)
		}
	}))
	t.Cleanup(server.Close)
	w.url = server.URL
	w.Broker = brokertest.Start(t, w.manifests(release("")), options...)
	return w
}

func release(settings string) string {
	return brokertest.Object("TrustedPublisher", "widgets/release", widgetMatch+settings+widgetGrant)
}

func (w *world) manifests(publishers ...string) string {
	return w.issuer.Provider("ci", "GitHub") + brokertest.Secret("files", "token", upstreamKey) + strings.Join(publishers, "") +
		brokertest.Object("Upstream", "files", fmt.Sprintf(`type: HTTP, url: %q, allowHTTP: true, credentials: {secretName: files}, %s
			domains: [{name: widgets, namespaces: [widgets], names: ["widget*"]}, {name: gadgets, namespaces: [gadgets], names: ["gadget*"]}],
			http: {routes: [{methods: [GET], path: "/{name}", name: "{name}", action: read}, {methods: [PUT], path: "/{name}", name: "{name}", action: publish}]}`,
			w.url, w.settings))
}

func (w *world) set(publishers ...string) { w.Apply(w.manifests(publishers...)) }

func (w *world) upstreamDoes(answer http.HandlerFunc) { w.answer.Store(&answer) }

func (w *world) token() string { return w.issuer.Token(issuer.GitHub("acme/widget")) }

func (w *world) put(token, name string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{Method: http.MethodPut, URL: "/u/files/" + name, Token: token, Body: "content"})
}

func (w *world) get(token, name string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{URL: "/u/files/" + name, Token: token})
}

// stored returns the requests whose whole body reached the upstream.
func (w *world) stored() []*http.Request {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.received
}

func (w *world) wantStored(count int) {
	w.t.Helper()
	if got := len(w.stored()); got != count {
		w.t.Errorf("the upstream took %d requests, want %d", got, count)
	}
}
