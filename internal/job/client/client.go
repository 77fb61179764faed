// Package client calls a Postern broker from inside a CI job.
//
// It is where a request of the job commands starts: it trades the job's token for a session, and uploads
// SBOMs. Package wire holds the routes and replies that it shares with the broker.
package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"time"

	"github.com/postern-dev/postern/internal/version"
)

const (
	maxReplySize = 16 << 20
	// callTimeout bounds every request but an upload, whose length depends on its size.
	callTimeout = time.Minute
	// maxPause is the longest Retry-After that is worth a job's time.
	maxPause = 2 * time.Minute
)

// Client calls one broker.
type Client struct {
	URL  *url.URL
	HTTP *http.Client
	// Retries is how often a request is repeated, where that is safe.
	Retries int
	// Pause is the wait before the first retry or poll. Later ones are longer.
	Pause time.Duration
	// OnRetry hears of each failure that will be tried again.
	OnRetry func(failure error, pause time.Duration)
}

// ParseURL checks a broker's address. Tokens cross the network in the clear only with allowHTTP.
func ParseURL(text string, allowHTTP bool) (*url.URL, error) {
	parsed, err := url.Parse(text)
	switch {
	case err != nil || parsed.Hostname() == "" || (parsed.Scheme != "https" && parsed.Scheme != "http"):
		return nil, errors.New("it must be a URL such as https://postern.example.com")
	case parsed.User != nil || parsed.RawQuery != "" || parsed.Fragment != "":
		return nil, errors.New("it must have no user, query or fragment")
	case parsed.Scheme == "http" && !allowHTTP && !isLoopback(parsed.Hostname()):
		return nil, errors.New("it would send the token unencrypted: use https, or pass --allow-http")
	}
	return parsed, nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || (err == nil && address.IsLoopback())
}

// NewHTTP returns an HTTP client that follows no redirect, and trusts caFile beside the system's roots.
func NewHTTP(caFile string) (*http.Client, error) {
	transport := &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: 20 * time.Second}).DialContext,
		TLSHandshakeTimeout:   20 * time.Second,
		ExpectContinueTimeout: 2 * time.Second,
		ForceAttemptHTTP2:     true,
		// Each request gets a new connection. If a reused one broke, there would be no telling whether the broker
		// had read the request, and an upload could not safely be repeated.
		DisableKeepAlives: true,
	}
	if caFile != "" {
		text, err := os.ReadFile(caFile)
		if err != nil {
			return nil, err
		}
		roots, err := x509.SystemCertPool()
		if err != nil {
			roots = x509.NewCertPool()
		}
		if !roots.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	}
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// call is one request. Its body can be opened once for each attempt.
type call struct {
	method, path string
	credential   string
	contentType  string
	body         func() io.Reader
	size         int64
	// upload lifts the time limit, and lets the broker refuse before the body is sent.
	upload bool
}

// do makes a call and decodes its JSON reply, if reply is not nil.
func (c *Client) do(ctx context.Context, call call, reply any) error {
	for attempt := 0; ; attempt++ {
		err := c.attempt(ctx, call, reply)
		if err == nil || attempt >= c.Retries || ctx.Err() != nil || !safeToRepeat(call.method, err) {
			return err
		}
		pause := c.Pause << min(attempt, 5)
		pause += rand.N(pause/2 + 1) //nolint:gosec // Jitter, so that the jobs of a matrix do not return together.
		if refusal, ok := errors.AsType[*Error](err); ok {
			if refusal.retryAfter > maxPause {
				return err
			}
			pause = max(pause, refusal.retryAfter)
		}
		if c.OnRetry != nil {
			c.OnRetry(err, pause)
		}
		if sleep(ctx, pause) != nil {
			return err
		}
	}
}

func (c *Client) attempt(ctx context.Context, call call, reply any) error {
	if !call.upload {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	request, err := http.NewRequestWithContext(ctx, call.method, c.URL.JoinPath(call.path).String(), nil)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", "application/json")
	request.Header.Set("User-Agent", version.UserAgent())
	if call.credential != "" {
		request.Header.Set("Authorization", "Bearer "+call.credential)
	}
	if call.body != nil {
		request.Body, request.ContentLength = io.NopCloser(call.body()), call.size
		request.Header.Set("Content-Type", call.contentType)
	}
	if call.upload {
		// https://www.rfc-editor.org/rfc/rfc9110#section-10.1.1
		request.Header.Set("Expect", "100-continue")
	}

	response, err := c.HTTP.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize))
	switch {
	case response.StatusCode/100 != 2:
		return newError(response, body)
	case err != nil:
		return fmt.Errorf("reading the answer of %s: %w", request.URL, err)
	case reply != nil && json.Unmarshal(body, reply) != nil:
		return c.notPostern()
	}
	return nil
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(pause):
		return nil
	}
}
