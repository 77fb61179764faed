package gate_test

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
)

func TestOnlyAGoodPublicPageIsKeptForLong(t *testing.T) {
	w := newWorld(t)
	answer := func(status int, body string) {
		w.upstreamDoes(func(reply http.ResponseWriter, request *http.Request) {
			if request.Header.Get("Authorization") != "" {
				t.Error("a public page was fetched with a credential")
			}
			reply.WriteHeader(status)
			_, _ = io.WriteString(reply, body)
		})
	}
	wantPage := func(want string) {
		t.Helper()
		w.through(http.Header{}, func(c *gate.Call) error {
			page, err := c.Public(gate.PublicPage{Path: "/version", TTL: time.Hour, Timeout: time.Minute, MaxBytes: 100})
			if err != nil || string(page.Body) != want {
				t.Errorf("got %s, %v; want %s", page.Body, err, want)
			}
			return nil
		})
		w.Advance(time.Minute)
	}
	answer(http.StatusServiceUnavailable, `"starting"`)
	wantPage(`"starting"`)
	answer(http.StatusOK, "<p>down for maintenance</p>")
	wantPage("<p>down for maintenance</p>")
	answer(http.StatusOK, `"first"`)
	wantPage(`"first"`)
	answer(http.StatusOK, `"second"`)
	wantPage(`"first"`)
	w.Advance(time.Hour)
	wantPage(`"second"`)
}
