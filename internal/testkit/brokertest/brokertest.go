// Package brokertest runs a broker inside a test, on loopback, from manifests.
package brokertest

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
)

// All brokers of a process have the same keys, as replicas do.
var keys = sync.OnceValues(func() (*session.Keyring, error) {
	stored, err := session.Generate(time.Now())
	if err != nil {
		return nil, err
	}
	return session.ParseKeys(stored)
})

// Broker is a running broker. Its external URL is its own, and its audience is issuer.Audience.
type Broker struct {
	*broker.Server
	// URL has no final slash; Host is its host and port.
	URL, Host, AdminURL string
	// With TLS, CAFile and Transport trust the broker's certificate.
	CAFile    string
	Transport http.RoundTripper
	Log       testkit.Buffer
	AuditLog  testkit.Buffer

	t     testing.TB
	ahead atomic.Int64
}

// Option changes a broker before it starts.
type Option func(*Broker, *broker.Options)

// Configure changes the gate's settings.
func Configure(change func(*gate.Config)) Option {
	return func(_ *Broker, options *broker.Options) { change(&options.Gate) }
}

// TLS serves HTTPS, for 127.0.0.1 and localhost.
func TLS(b *Broker, options *broker.Options) {
	certificate := testkit.NewCertificate(b.t, b.t.TempDir())
	options.TLSCert, options.TLSKey = certificate.CertFile, certificate.KeyFile
	b.CAFile, b.Transport = certificate.CAFile, certificate.Transport
}

// NewIssuer starts an issuer that stops with the test.
func NewIssuer(t testing.TB) *issuer.Issuer {
	i := issuer.Start()
	t.Cleanup(i.Close)
	return i
}

// Start runs a broker until the test ends.
func Start(t testing.TB, manifests string, changes ...Option) *Broker {
	t.Helper()
	b := &Broker{t: t}
	external := &url.URL{Scheme: "http"}
	options := broker.Options{Listen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", ShutdownTimeout: 100 * time.Millisecond, Gate: gate.Config{
		ExternalURL: external, Audience: issuer.Audience, SpoolDir: t.TempDir(), Audit: &b.AuditLog,
		Log: slog.New(slog.NewJSONHandler(&b.Log, nil)),
		Now: func() time.Time { return time.Now().Add(time.Duration(b.ahead.Load())) },
	}}
	for _, change := range changes {
		change(b, &options)
	}
	ring, err := keys()
	testkit.Must(t, err)
	b.Server, err = broker.Listen(options)
	testkit.Must(t, err)
	if external.Host = b.Addr().String(); options.TLSCert != "" {
		external.Scheme = "https"
	}
	b.URL, b.Host, b.AdminURL = external.String(), external.Host, "http://"+b.AdminAddr().String()
	b.SetKeys(ring)

	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- b.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-stopped; err != nil {
			t.Log(err)
		}
		if log := b.Log.String() + b.AuditLog.String(); t.Failed() {
			t.Logf("the broker wrote:\n%s", log[max(len(log)-6000, 0):])
		}
	})
	b.Apply(manifests)
	return b
}

// Apply replaces all objects, none of which may be broken.
func (b *Broker) Apply(manifests string) {
	b.t.Helper()
	for _, problem := range b.ApplyBroken(manifests) {
		if problem.IsError() {
			b.t.Fatal(problem)
		}
	}
}

// ApplyBroken replaces all objects, and returns what is wrong with them.
func (b *Broker) ApplyBroken(manifests string) []manifest.Problem {
	set := manifest.Parse("rules.yaml", []byte(manifests))
	index := policy.Compile(set.Objects, policy.Options{Files: true, Previous: b.Index()})
	b.SetIndex(index)
	return set.Report(index.Findings())
}

// Advance moves the broker's clock on.
func (b *Broker) Advance(by time.Duration) { b.ahead.Add(int64(by)) }

// Do sends a request whose URL is a path on the broker.
func (b *Broker) Do(t testing.TB, request testkit.Request) testkit.Reply {
	t.Helper()
	request.URL, request.Transport = b.URL+request.URL, b.Transport
	return request.Do(t)
}

// Exchange asks for a session; fields are further names and values of the form.
func (b *Broker) Exchange(t testing.TB, token string, fields ...string) testkit.Reply {
	t.Helper()
	form := url.Values{"grant_type": {wire.TokenExchangeGrant}, "subject_token_type": {wire.JWTType}, "subject_token": {token}}
	for i := 0; i+1 < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	return b.Do(t, testkit.Request{
		Method: http.MethodPost, URL: wire.TokenPath, Body: form.Encode(),
		Header: map[string]string{"Content-Type": "application/x-www-form-urlencoded"},
	})
}

// Session is an Exchange that must succeed.
func (b *Broker) Session(t testing.TB, token string, fields ...string) string {
	t.Helper()
	var issued wire.Token
	testkit.Must(t, json.Unmarshal([]byte(b.Exchange(t, token, fields...).Want(t, http.StatusOK, "").Body), &issued))
	return issued.AccessToken
}

// Records returns the audit log so far. A record may lag behind its reply; see Record.
func (b *Broker) Records(t testing.TB) []audit.Record {
	t.Helper()
	var records []audit.Record
	for line := range strings.Lines(b.AuditLog.String()) {
		var record audit.Record
		testkit.Must(t, json.Unmarshal([]byte(line), &record))
		records = append(records, record)
	}
	return records
}

// Record waits for the last audit record of a reply.
func (b *Broker) Record(t testing.TB, reply testkit.Reply) (found audit.Record) {
	t.Helper()
	id := reply.Header.Get("X-Request-Id")
	testkit.Eventually(t, func() error {
		for _, record := range b.Records(t) {
			if record.RequestID == id {
				found = record
			}
		}
		if found.RequestID == "" {
			return fmt.Errorf("no audit record has the id %q", id)
		}
		return nil
	})
	return found
}

// Secret returns the manifest of a Secret with pairs of keys and values, ending in a document separator.
func Secret(name string, pairs ...string) string {
	text := "apiVersion: v1\nkind: Secret\nmetadata: {name: " + name + "}\nstringData:\n"
	for i := 0; i+1 < len(pairs); i += 2 {
		text += fmt.Sprintf("  %s: %q\n", pairs[i], pairs[i+1])
	}
	return text + "---\n"
}

// Object returns the manifest of one of Postern's kinds, ending in a document separator. name is
// NAMESPACE/NAME for a publisher, and spec is YAML in flow style, without the outer braces.
func Object(kind, name, spec string) string {
	metadata := "name: " + name
	if namespace, rest, namespaced := strings.Cut(name, "/"); namespaced {
		metadata = "name: " + rest + ", namespace: " + namespace
	}
	return fmt.Sprintf("apiVersion: postern.dev/v1alpha1\nkind: %s\nmetadata: {%s}\nspec: {%s}\n---\n", kind, metadata, strings.ReplaceAll(spec, "\n", " "))
}

// WriteFile writes manifests for the real command to read, and returns their path.
func WriteFile(t testing.TB, manifests string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rules.yaml")
	testkit.Must(t, os.WriteFile(path, []byte(manifests), 0o600))
	return path
}
