package client

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
)

func clientOf(t *testing.T, handler http.HandlerFunc) (*Client, *httptest.Server) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	address, _ := url.Parse(server.URL)
	web, err := NewHTTP("")
	if err != nil {
		t.Fatal(err)
	}
	return &Client{URL: address, HTTP: web, Retries: 2, Pause: time.Millisecond}, server
}

func answer(status int, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
	}
}

func hangUp(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	panic(http.ErrAbortHandler)
}

var sbom = SBOM{Upstream: "sbom", Name: "a", Version: "1", Size: 5, Open: func() io.Reader { return strings.NewReader("whole") }}

func TestRepeatsOnlyWhatIsSafe(t *testing.T) {
	for name, test := range map[string]struct {
		first         http.HandlerFunc
		reads, writes bool
	}{
		"not ready":         {answer(503, denial.Header, "not-ready"), true, true},
		"rate limited":      {answer(429), true, true},
		"limited for hours": {answer(429, "Retry-After", "7200"), false, false},
		"a gateway's 503":   {answer(503), true, false},
		"upstream failed":   {answer(502, denial.Header, "upstream-failed"), true, false},
		"the answer lost":   {hangUp, true, false},
		"refused":           {answer(403, denial.Header, "not-granted"), false, false},
		"redirected":        {answer(307, "Location", "/again"), false, false},
		"not Postern":       {func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") }, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			var requests atomic.Int32
			c, _ := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
				if requests.Add(1) == 1 {
					test.first(w, r)
					return
				}
				if file, _, err := r.FormFile("bom"); err == nil {
					content, _ := io.ReadAll(file)
					fmt.Fprintf(w, `{"token":%q}`, content)
					return
				}
				fmt.Fprint(w, `{"audience":"a","access_token":"0123456789abcdef"}`)
			})
			check := func(what string, err error, repeated bool) {
				t.Helper()
				if sent := requests.Swap(0); (err == nil) != repeated || (sent == 2) != repeated {
					t.Errorf("%s: %d requests, then %v", what, sent, err)
				}
			}
			_, err := c.Audience(t.Context())
			check("read", err, test.reads)
			_, err = c.Exchange(t.Context(), "token", Terms{})
			check("exchange", err, test.writes)
			received, err := c.UploadSBOM(t.Context(), "session", sbom)
			check("upload", err, test.writes)
			if err == nil && received != "whole" {
				t.Errorf("the second upload held %q", received)
			}
		})
	}
}

func TestRepeatsAnUploadThatFoundNoServerThenGivesUp(t *testing.T) {
	c, server := clientOf(t, nil)
	server.Close()
	retries := 0
	c.OnRetry = func(error, time.Duration) { retries++ }
	if _, err := c.UploadSBOM(t.Context(), "session", sbom); err == nil || retries != c.Retries {
		t.Errorf("%d retries, then %v", retries, err)
	}
}

func TestHonoursRetryAfter(t *testing.T) {
	c, _ := clientOf(t, answer(429, "Retry-After", "1"))
	var paused time.Duration
	c.Retries, c.OnRetry = 1, func(_ error, pause time.Duration) { paused = pause }
	_, err := c.Audience(t.Context())
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Refused() || paused != time.Second {
		t.Errorf("paused %s, then %v", paused, err)
	}
}

func TestAServersTextCannotCommandTheRunner(t *testing.T) {
	const text = `x\n::stop-commands::a\u001b[2J ##[error]b`
	c, _ := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/whoami" {
			w.WriteHeader(http.StatusForbidden)
		}
		fmt.Fprintf(w, `{"detail":"%[1]s","audience":"%[1]s","access_token":"%[1]s"}`, text)
	})
	if _, err := c.WhoAmI(t.Context(), "token"); err == nil || err.Error() != "x ::stop-commands::a [2J ## [error]b (HTTP 403)" {
		t.Errorf("got %q", err)
	}
	if _, err := c.Audience(t.Context()); !errors.Is(err, errNotPostern) {
		t.Errorf("the audience was taken: %v", err)
	}
	if _, err := c.Exchange(t.Context(), "token", Terms{}); !errors.Is(err, errNotPostern) {
		t.Errorf("the session was taken: %v", err)
	}
}

func TestParseURL(t *testing.T) {
	for text, ok := range map[string]bool{
		"https://postern.test/": true, "http://127.0.0.1:8080": true, "http://[::1]": true, "http://localhost:1": true,
		"http://postern.test": false, "http://localhost.postern.test": false, "postern.test": false,
		"https://": false, "https://me:pw@postern.test": false, "https://postern.test?a": false,
	} {
		if _, err := ParseURL(text, false); (err == nil) != ok {
			t.Errorf("%s: got %v", text, err)
		}
	}
	if _, err := ParseURL("http://postern.test", true); err != nil {
		t.Error(err)
	}
}
