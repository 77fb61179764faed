package gate_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
)

// Verifying a token again would take over a hundred.
func TestTheGateAllocatesLittleForAKnownToken(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.Audit = io.Discard }))
	request, recorder := httptest.NewRequestWithContext(t.Context(), http.MethodPut, "/", nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+w.token())
	route := gate.Route{Upstream: w.Index().Upstreams["files"], Protocol: &gate.Protocol{Serve: func(c *gate.Call) error {
		admitted, err := c.Admit("publish")
		testkit.Must(t, err)
		_, err = admitted.Authorize(gate.Publishes, publishWidget)
		testkit.Must(t, err)
		return nil
	}}}
	got := testing.AllocsPerRun(200, func() {
		w.Serve(recorder, request, func(*policy.Index, *http.Request) (gate.Route, error) { return route, nil })
	})
	if got > 20 {
		t.Errorf("authenticating, deciding, auditing and counting allocates %.0f times", got)
	}
}
