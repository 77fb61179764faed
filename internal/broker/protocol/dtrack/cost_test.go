//go:build unix

package dtrack_test

import (
	"bufio"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

// paths are three ways to one sink, all in this process. What the direct one costs is the client's and the sink's.
type paths struct {
	direct, stock, postern string
	request                []byte
}

func newPaths(t testing.TB, sbom []byte) paths {
	sink := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := upstream.Copy(io.Discard, r.Body); err == nil {
			_, _ = io.WriteString(w, `{"token":"7f1b0e5c-0d0e-4c58-9d5b-0c2a6f1f3a11"}`)
		}
	}))
	t.Cleanup(sink.Close)
	target, _ := url.Parse(sink.URL)
	stock := httptest.NewServer(httputil.NewSingleHostReverseProxy(target))
	t.Cleanup(stock.Close)

	audit, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = audit.Close() })
	w := worldOn(t, dtrack.Start(t).Client)
	w.url = sink.URL
	broker := brokertest.Start(t, w.rules(), brokertest.Configure(func(c *gate.Config) { c.Audit = audit }))

	token := w.issuer.Token(issuer.GitHub("acme/widgets").With("exp", time.Now().Add(time.Hour).Unix()))
	body := piaBody(w.name("widgets"), "1.0.0", sbom)
	return paths{target.Host, strings.TrimPrefix(stock.URL, "http://"), broker.Host, fmt.Appendf(nil,
		"POST /v1/upload/sbom HTTP/1.1\r\nHost: postern\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", token, len(body), body)}
}

// sender returns a function that sends the request once more, on one connection.
func (p paths) sender(t testing.TB, address string) func() {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	replies := bufio.NewReader(conn)
	return func() {
		_, err := conn.Write(p.request)
		testkit.Must(t, err)
		response, err := http.ReadResponse(replies, nil)
		testkit.Must(t, err)
		if _ = response.Body.Close(); response.StatusCode != http.StatusOK {
			t.Fatal(response.Status)
		}
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestSmallUploadAllocations(t *testing.T) {
	p := newPaths(t, noise(1<<10))
	// The budget has room for the race detector, under which pools drop a part of what they are given.
	const budget = 160
	got := testing.AllocsPerRun(200, p.sender(t, p.postern)) - testing.AllocsPerRun(200, p.sender(t, p.direct))
	if t.Logf("%.0f allocations", got); got > budget {
		t.Errorf("a small upload makes %.0f allocations, and its budget is %d", got, budget)
	}
}

func TestLargeUploadRunsInFlatMemory(t *testing.T) {
	const size, budget = 12 << 20, 4 << 20
	p := newPaths(t, noise(size))
	send := p.sender(t, p.postern)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	send()
	runtime.ReadMemStats(&after)
	if got := after.TotalAlloc - before.TotalAlloc; got > budget {
		t.Errorf("an upload of %d bytes allocated %d", size, got)
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// compare takes turns between the ways, so that each meets the same machine, and reports the CPU time of each.
func compare(b *testing.B, p paths, turn int, alsoInBaseline func()) {
	ways := []func(){p.sender(b, p.direct), p.sender(b, p.stock), p.sender(b, p.postern), alsoInBaseline}
	spent := make([]float64, len(ways))
	for b.Loop() {
		for i, way := range ways {
			start := cpuTime()
			for range turn {
				way()
			}
			spent[i] += float64((cpuTime() - start).Microseconds())
		}
	}
	baseline, postern := spent[1]-spent[0]+spent[3], spent[2]-spent[0]
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(baseline/float64(b.N*turn), "baseline-cpu-µs")
	b.ReportMetric(postern/float64(b.N*turn), "postern-cpu-µs")
	b.ReportMetric(postern/baseline, "ratio")
}

// The baseline is Go's reverse proxy, with no authentication.
func BenchmarkUpload1KiB(b *testing.B) { compare(b, newPaths(b, noise(1<<10)), 500, func() {}) }

// The baseline is that proxy, then Go's base64 decoding and SHA-256 on the same bytes.
func BenchmarkUpload100MiB(b *testing.B) {
	sbom := noise(100 << 20)
	encoded := base64.StdEncoding.AppendEncode(nil, sbom)
	compare(b, newPaths(b, sbom), 1, func() {
		n, _ := base64.StdEncoding.Decode(sbom, encoded)
		sha256.Sum256(sbom[:n])
	})
}
