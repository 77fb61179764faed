package gate_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/testkit"
)

var publishWidget = policy.Target{Name: "widget", Action: "publish"}

// through serves one valid upload with a protocol of the test's own.
func (w *world) through(header http.Header, serve func(*gate.Call) error) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(w.t.Context(), http.MethodPut, "/", strings.NewReader("content"))
	request.Header = header
	request.Header.Set("Authorization", "Bearer "+w.token())
	recorder := httptest.NewRecorder()
	w.Serve(recorder, request, func(index *policy.Index, _ *http.Request) (gate.Route, error) {
		return gate.Route{Protocol: &gate.Protocol{Serve: serve, Refuse: gate.RefuseWithProblem}, Upstream: index.Upstreams["files"]}, nil
	})
	return recorder
}

func send(c *gate.Call, method string, to *url.URL) error {
	response, err := c.Send(c.NewRequest(method, to, nil, 0))
	if err != nil {
		return err
	}
	return response.Body.Close()
}

func TestAFaultyProtocolFailsClosed(t *testing.T) {
	w := newWorld(t)
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the credential left its origin") }))
	defer other.Close()
	elsewhere, _ := url.Parse(other.URL)
	for name, serve := range map[string]func(*gate.Call) error{
		"asks before admitting": func(c *gate.Call) error { return send(c, http.MethodGet, c.Upstream.URL) },
		"reads before admitting": func(c *gate.Call) error {
			_, err := c.Body(gate.SmallBody + 1)
			return err
		},
		"writes before authorising": func(c *gate.Call) error {
			_, err := c.Precheck(publishWidget)
			testkit.Must(t, err)
			return send(c, http.MethodPut, c.Upstream.URL)
		},
		"ignores a denial": func(c *gate.Call) error {
			testkit.Must(t, c.Admit(""))
			_, _ = c.Authorize(policy.Target{Name: "gadget", Action: "publish"}, gate.Publishes)
			return send(c, http.MethodPut, c.Upstream.URL)
		},
		"follows a link elsewhere": func(c *gate.Call) error {
			_, err := c.Authorize(publishWidget, gate.Publishes)
			testkit.Must(t, err)
			return send(c, http.MethodPut, elsewhere)
		},
		"panics": func(c *gate.Call) error {
			_, _ = c.Spool().Write(make([]byte, 1<<20))
			panic("planted")
		},
	} {
		if got := w.through(http.Header{}, serve); got.Code != http.StatusBadGateway || strings.Contains(got.Body.String(), "planted") {
			t.Errorf("one that %s: %d %s", name, got.Code, got.Body)
		}
	}
	w.wantStored(0)
	w.awaitMetric("postern_spool_bytes 0")
}

func TestTwoDifferentCredentialsAreRefused(t *testing.T) {
	got := newWorld(t).through(http.Header{"X-Api-Key": {"another"}}, func(c *gate.Call) error {
		c.KeyHeaders = []string{"x-api-key"}
		return c.Admit("")
	})
	if got.Header().Get(denial.Header) != string(denial.BadRequest) {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

func TestADownloadTakesTheCredentialToNoOtherOrigin(t *testing.T) {
	w := newWorld(t)
	storage := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		if request.Header.Get("Authorization") != "" {
			t.Error("the storage saw a credential")
		}
		http.Redirect(reply, request, w.url+"/back", http.StatusFound)
	}))
	defer storage.Close()
	w.upstreamDoes(func(reply http.ResponseWriter, request *http.Request) {
		next, moves := map[string]string{"/widget": "/moved", "/moved": storage.URL}[request.URL.Path]
		if moves != (request.Header.Get("Authorization") != "") {
			t.Errorf("%s got the credential: %t", request.URL.Path, !moves)
		}
		if moves {
			http.Redirect(reply, request, next, http.StatusTemporaryRedirect)
			return
		}
		_, _ = io.WriteString(reply, "the file")
	})
	got := w.through(http.Header{}, func(c *gate.Call) error {
		testkit.Must(t, c.Admit("read"))
		response, err := c.Download(c.NewRequest(http.MethodGet, &url.URL{Scheme: "http", Host: c.Upstream.URL.Host, Path: "/widget"}, nil, 0))
		testkit.Must(t, err)
		return c.Relay(response)
	})
	if got.Body.String() != "the file" {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}
