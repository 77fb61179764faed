package broker_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
)

func upstream(name, spec string) string {
	return brokertest.Object("Upstream", name, `url: "https://127.0.0.1:1/`+name+`", `+spec)
}

func TestRouting(t *testing.T) {
	b := brokertest.Start(t, upstream("sbom", `type: DependencyTrack`)+
		upstream("first", `type: OCI, hosts: [first.example]`)+upstream("second", `type: OCI, default: true, hosts: ["second.example:5000"]`)+
		upstream("crates", `type: Cargo, hosts: [crates.example]`)+upstream("npm-a", `type: NPM`)+upstream("npm-b", `type: NPM`))
	for request, want := range map[string]string{
		"postern.example /u/first/v2/a/tags/list":         "first",
		"second.example:5000 /u/first/v2/a/tags/list":     "first",
		"FIRST.example:8443 /v2/a/tags/list":              "first",
		"postern.example /v2/a/tags/list":                 "second",
		"postern.example /api/v1/project/lookup":          "sbom",
		"crates.example /api/v1/crates/a/1.0.0/download":  "crates",
		"first.example /v1/upload/sbom":                   "sbom",
		"first.example /v1/whoami":                        "",
		"postern.example /-/npm/v1/oidc/token/exchange/x": "",
		"postern.example /u/%66irst/v2/a/tags/list":       "",
		"postern.example //u/first/v2/a/tags/list":        "",
		"postern.example /u/../u/first/v2/a/tags/list":    "",
		"postern.example /metrics":                        "",
	} {
		host, path, _ := strings.Cut(request, " ")
		reply := b.Do(t, testkit.Request{URL: path, Header: map[string]string{"Host": host, "X-Forwarded-Host": "first.example"}})
		if got := b.Record(t, reply).Upstream; got != want || reply.Code == "" {
			t.Errorf("%s went to %q, want %q: %d %s", request, got, want, reply.Status, reply.Body)
		}
	}
}

func start(t *testing.T, options broker.Options) (server *broker.Server, stop func() error) {
	options.Listen, options.AdminListen = "127.0.0.1:0", "127.0.0.1:0"
	options.Gate = gate.Config{Log: cmp.Or(options.Gate.Log, slog.New(slog.DiscardHandler)), Audit: io.Discard}
	server, err := broker.Listen(options)
	testkit.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error, 1)
	go func() { stopped <- server.Run(ctx) }()
	return server, func() error {
		cancel()
		return <-stopped
	}
}

func TestNothingIsServedBeforeTheFirstIndex(t *testing.T) {
	s, stop := start(t, broker.Options{ShutdownTimeout: time.Minute})
	public, admin := "http://"+s.Addr().String(), "http://"+s.AdminAddr().String()
	for range 2 {
		for _, path := range []string{"/v1/whoami", "/v1/upload/sbom", "/v2/", "/u/any/thing", "/_/oidc/audience"} {
			testkit.Request{URL: public + path}.Do(t).Want(t, http.StatusServiceUnavailable, denial.NotReady)
		}
		testkit.Request{URL: admin + "/readyz"}.Do(t).Want(t, http.StatusServiceUnavailable, "", "not loaded")
		testkit.Request{URL: admin + "/livez"}.Do(t).Want(t, http.StatusOK, "")
		testkit.Request{URL: public + "/livez"}.Do(t).Want(t, http.StatusOK, "", `{"status":"ok"}`)
		// The second round has an index, but still no keys.
		s.SetIndex(policy.Compile(policy.Objects{}, policy.Options{}))
	}
	testkit.Must(t, stop())
}

func TestARenewedCertificateIsServed(t *testing.T) {
	dir := t.TempDir()
	first := testkit.NewCertificate(t, dir)
	var log testkit.Buffer
	s, stop := start(t, broker.Options{
		TLSCert: first.CertFile, TLSKey: first.KeyFile, ShutdownTimeout: time.Minute,
		Gate: gate.Config{Log: slog.New(slog.NewTextHandler(&log, nil))},
	})
	live := func(transport *http.Transport) error {
		defer transport.CloseIdleConnections()
		_, err := testkit.Request{URL: "https://" + s.Addr().String() + "/livez", Transport: transport}.Try(t.Context())
		return err
	}
	// Half a renewal must not take the server down.
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "tls.crt"), []byte("half"), 0o600))
	testkit.Eventually(t, func() error {
		testkit.Must(t, live(first.Transport))
		if !strings.Contains(log.String(), "keeping the last TLS certificate") {
			return errors.New("no handshake has read the broken file yet")
		}
		return nil
	})
	testkit.Must(t, live(first.Transport))

	second := testkit.NewCertificate(t, dir)
	testkit.Eventually(t, func() error { return live(second.Transport) })
	testkit.Must(t, stop())
}

func TestOversizedHeadersAreRefused(t *testing.T) {
	b := brokertest.Start(t, "")
	b.Do(t, testkit.Request{URL: "/v1/whoami", Token: strings.Repeat("x", 60<<10)}).Want(t, http.StatusRequestHeaderFieldsTooLarge, "")
}

func TestAPortInUseStopsStartUp(t *testing.T) {
	taken := httptest.NewServer(nil)
	defer taken.Close()
	_, err := broker.Listen(broker.Options{Listen: "127.0.0.1:0", AdminListen: taken.Listener.Addr().String()})
	if _, ok := errors.AsType[*os.SyscallError](err); !ok {
		t.Errorf("got %v", err)
	}
}
