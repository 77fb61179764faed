package brokerflags

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/metrics"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/secret"
)

// Options checks the flags and turns them into a broker's options: audit records go to stdout, logs
// to stderr. Call flush after the broker has stopped.
func (f *Flags) Options(ctx context.Context, stdout, stderr io.Writer) (options broker.Options, flush func(), err error) {
	config := gate.Config{
		Audience: f.Audience, SessionTTL: f.SessionTTL, CapSessions: f.CapSessions,
		IdleTimeout: f.IdleTimeout, UpstreamTimeout: f.UpstreamTimeout, SpoolDir: f.SpoolDir,
		MaxUploads: f.MaxUploads, FailedAuthLimit: f.FailedAuthLimit, Metrics: metrics.New(), Audit: stdout,
	}
	var level slog.Level
	var faults [5]error
	if level.UnmarshalText([]byte(f.LogLevel)) != nil {
		faults[0] = errors.New("--log-level must be debug, info, warn or error")
	}
	config.Log = slog.New(slog.NewJSONHandler(stderr, &slog.HandlerOptions{Level: level}))
	config.ExternalURL, faults[1] = parseExternalURL(f.ExternalURL)
	config.SpoolSize, faults[2] = parseSize(f.SpoolSize)
	config.TrustedProxies, faults[3] = parseProxies(f.TrustedProxies)
	faults[4] = f.checkRanges()
	if err := errors.Join(faults[:]...); err != nil {
		return options, nil, err
	}
	if config.Store, err = f.openStore(&config); err != nil {
		return options, nil, err
	}
	if config.Tracer, flush, err = startTracing(ctx, f.OTLPEndpoint, config.Log); err != nil {
		return options, nil, err
	}
	return broker.Options{
		Gate: config, Listen: f.Listen, AdminListen: f.AdminListen, TLSCert: f.TLSCert, TLSKey: f.TLSKey,
		ShutdownDelay: f.ShutdownDelay, ShutdownTimeout: f.ShutdownTimeout,
	}, flush, nil
}

func (f *Flags) checkRanges() error {
	switch {
	case f.SessionTTL < time.Second || f.SessionTTL > session.MaxLife:
		return errors.New("--session-ttl must be from 1s to 24h")
	case min(f.MaxUploads, f.FailedAuthLimit, f.MaxRulesPerNamespace) < 1:
		return errors.New("--max-uploads, --failed-auth-limit and --max-rules-per-namespace must be at least 1")
	case min(f.IdleTimeout, f.UpstreamTimeout, f.ShutdownTimeout) <= 0 || f.ShutdownDelay < 0:
		return errors.New("--idle-timeout, --upstream-timeout and --shutdown-timeout must be positive, and --shutdown-delay not negative")
	}
	return nil
}

func parseExternalURL(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	u, err := url.Parse(strings.TrimSuffix(text, "/"))
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" || *u != (url.URL{Scheme: u.Scheme, Host: u.Host}) {
		return nil, errors.New("--external-url must be a scheme and a host with no path, such as https://postern.example.com")
	}
	return u, nil
}

func parseSize(text string) (int64, error) {
	size, err := resource.ParseQuantity(text)
	if err != nil || size.CmpInt64(1) < 0 {
		return 0, fmt.Errorf("--spool-size must be a size such as 2Gi, not %q", text)
	}
	return size.Value(), nil
}

func parseProxies(texts []string) ([]netip.Prefix, error) {
	var proxies []netip.Prefix
	for _, text := range texts {
		text = strings.TrimSpace(text)
		prefix, err := netip.ParsePrefix(text)
		if address, addressErr := netip.ParseAddr(text); addressErr == nil {
			prefix, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("--trusted-proxies: %q is neither an address nor a CIDR range", text)
		}
		proxies = append(proxies, prefix)
	}
	return proxies, nil
}

func (f *Flags) openStore(config *gate.Config) (store.Store, error) {
	if f.StoreURL == "" {
		if f.StorePasswordFile != "" {
			return nil, errors.New("--store-password-file needs --store-url")
		}
		return store.NewMemory(time.Now), nil
	}
	var password func() (secret.Text, error)
	if f.StorePasswordFile != "" {
		password = func() (secret.Text, error) {
			text, err := os.ReadFile(f.StorePasswordFile)
			return secret.New(strings.TrimRight(string(text), "\r\n")), err
		}
		if _, err := password(); err != nil {
			return nil, fmt.Errorf("--store-password-file: %w", err)
		}
	}
	log, failures := config.Log, config.Metrics.StoreErrors
	shared, err := store.OpenRedis(f.StoreURL, password, func(err error) {
		failures.Inc()
		log.Warn("the store is unavailable", "error", err)
	})
	if err != nil {
		return nil, fmt.Errorf("--store-url %w", err)
	}
	return shared, nil
}
