package main

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-dev/postern/internal/broker/upstream"
)

// repeating yields its block for ever.
type repeating struct {
	block []byte
	at    int
}

func (r *repeating) Read(p []byte) (int, error) {
	n := copy(p, r.block[r.at:])
	r.at = (r.at + n) % len(r.block)
	return n, nil
}

func noise(size int) []byte {
	block := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(block)
	return block
}

// largeWrites keeps the load generator from being the one that sets the pace.
type largeWrites struct{ net.Conn }

func (c largeWrites) ReadFrom(body io.Reader) (int64, error) { return upstream.Copy(c.Conn, body) }

// upload returns the proxy's CPU time in milliseconds, once the sink has at least arrives bytes.
func (b *bench) upload(p *proxy, path, token string, body io.Reader, size, arrives int64) (float64, error) {
	cpu, before := p.cpu(), b.sink.bytes.Load()
	if err := b.post(p, path, token, body, size); err != nil {
		return 0, err
	}
	if got := b.sink.bytes.Load() - before; got < arrives {
		return 0, fmt.Errorf("%s passed on %d of %d bytes", p.name, got, arrives)
	}
	return float64((p.cpu() - cpu).Microseconds()) / 1000, nil
}

func (b *bench) post(p *proxy, path, token string, body io.Reader, size int64) error {
	request, err := http.NewRequestWithContext(b.ctx, http.MethodPost, "http://"+p.address+path, body)
	if err != nil {
		return err
	}
	request.ContentLength = size
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := (&http.Transport{DisableKeepAlives: true, DialContext: dialForLargeWrites}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("%s answered %s: %s%s", p.name, response.Status, answer, p.logged(response.Header.Get("X-Request-Id")))
	}
	return nil
}

// growth runs work, and returns by how many MiB the proxy's peak memory then exceeds what it had before.
func growth(p *proxy, work func() error) (float64, error) {
	before, err := p.memory("VmRSS")
	if err == nil {
		err = work()
	}
	peak, peakErr := p.memory("VmHWM")
	return peak - before, errors.Join(err, peakErr)
}

func (b *bench) largeBlobs() error {
	proxies, err := b.startAll(b.startPostern, b.startNginx, b.startStock)
	if err != nil {
		return err
	}
	const size = 1 << 30
	token, block := b.tokens(1)[0], noise(1<<20)
	blobPath := "/v2/widget/blobs/uploads/?digest=sha256:" + strings.Repeat("0", 64)
	turns := []struct {
		name, path string
		proxy      *proxy
		cpu        series
	}{
		{name: "Postern, OCI blob", path: blobPath, proxy: proxies[0]},
		{name: "nginx", path: blobPath, proxy: proxies[1]},
		{name: "Go's reverse proxy", path: blobPath, proxy: proxies[2]},
		{name: "Postern, HTTP upstream, hashed for the audit record", path: "/u/files/widget", proxy: proxies[0]},
	}
	grown, err := growth(proxies[0], func() error {
		for range b.rounds {
			for i, turn := range turns {
				cpu, err := b.upload(turn.proxy, turn.path, token, io.LimitReader(&repeating{block: block}, size), size, size)
				if err != nil {
					return err
				}
				turns[i].cpu = append(turns[i].cpu, cpu)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	b.report.table("Streaming 1 GiB", "Proxy", "CPU (ms)")
	for _, turn := range turns {
		b.report.row(turn.name, turn.cpu)
	}
	b.report.ratio("1 GiB blob: CPU against nginx", turns[0].cpu, turns[1].cpu, 1.25)
	b.report.amount("1 GiB blob: growth of memory", grown, 32)
	return nil
}

func (b *bench) largeSBOMs() error {
	proxies, err := b.startAll(b.startPostern, b.startStock)
	if err != nil {
		return err
	}
	const size = 100 << 20
	token, bom := b.tokens(1)[0], `{"bomFormat":"CycloneDX","x":"`+base64.StdEncoding.EncodeToString(noise(size/4*3))+`"}`
	body := sbomRequest(bom)
	var postern, stock, floor, sum series
	grown, err := growth(proxies[0], func() error {
		for range b.rounds {
			var cpu [2]float64
			for i, p := range proxies {
				if cpu[i], err = b.upload(p, sbomPath, token, strings.NewReader(body), int64(len(body)), size); err != nil {
					return err
				}
			}
			least, err := decodeAndHash(body[strings.LastIndex(body, `:"`)+2 : len(body)-2])
			if err != nil {
				return err
			}
			postern, stock, floor, sum = append(postern, cpu[0]), append(stock, cpu[1]), append(floor, least), append(sum, cpu[1]+least)
		}
		return nil
	})
	if err != nil {
		return err
	}
	b.report.table("A 100 MiB SBOM through /v1/upload/sbom", "Work", "CPU (ms)")
	b.report.row("Postern", postern)
	b.report.row("Go's reverse proxy", stock)
	b.report.row("Go's base64 decoding and SHA-256", floor)
	b.report.ratio("100 MiB SBOM: CPU against reverse proxy + base64 + SHA-256", postern, sum, 1.25)
	b.report.amount("100 MiB SBOM: growth of memory", grown, 32)
	return nil
}

// decodeAndHash returns the milliseconds that the work takes in blocks that stay in the cache.
func decodeAndHash(encoded string) (float64, error) {
	source, decoded, hash := []byte(encoded), make([]byte, 48<<10), sha256.New()
	start := ownCPU()
	for len(source) > 0 {
		block := source[:min(len(source), 64<<10)]
		n, err := base64.StdEncoding.Decode(decoded, block)
		if err != nil {
			return 0, err
		}
		hash.Write(decoded[:n])
		source = source[len(block):]
	}
	return float64((ownCPU() - start).Microseconds()) / 1000, nil
}

// slowUploads holds 1,000 uploads open at once, half SBOMs and half blobs, each at 8 KiB a quarter second.
func (b *bench) slowUploads() error {
	proxies, err := b.startAll(b.startPostern)
	if err != nil {
		return err
	}
	const uploads, piece = 1000, 8 << 10
	body := sbomRequest(`{"bomFormat":"CycloneDX","x":"` + strings.Repeat("x", 30*piece) + `"}`)
	paths := []string{sbomPath, "/v2/widget/blobs/uploads/?digest=sha256:" + strings.Repeat("0", 64)}
	before := b.sink.uploads.Load()
	var all errgroup.Group
	for i, token := range b.tokens(uploads) {
		all.Go(func() error {
			return b.post(proxies[0], paths[i%2], token, &slowReader{strings.NewReader(body), piece}, int64(len(body)))
		})
	}
	if err := all.Wait(); err != nil {
		return err
	}
	if stored := b.sink.uploads.Load() - before; stored != uploads {
		return fmt.Errorf("%d uploads reached the sink", stored)
	}
	peak, err := proxies[0].memory("VmHWM")
	b.report.amount("1,000 slow uploads at once: peak memory", peak, 256)
	return err
}

type slowReader struct {
	source io.Reader
	piece  int
}

func (r *slowReader) Read(p []byte) (int, error) {
	time.Sleep(250 * time.Millisecond)
	return r.source.Read(p[:min(len(p), r.piece)])
}

func dialForLargeWrites(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return largeWrites{conn}, nil
}
