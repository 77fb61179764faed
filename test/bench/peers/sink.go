package main

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/postern-dev/postern/internal/broker/upstream"
)

// sink takes any upload, and answers just enough like Dependency-Track and a registry.
type sink struct {
	// uploads and bytes count only bodies that arrived whole.
	uploads, bytes atomic.Int64
}

func (s *sink) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	size, err := upstream.Copy(io.Discard, request.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if size > 0 {
		s.uploads.Add(1)
		s.bytes.Add(size)
	}
	switch path := request.URL.Path; {
	case strings.HasSuffix(path, "/blobs/uploads/") && size == 0:
		w.Header().Set("Location", path+"1")
		w.WriteHeader(http.StatusAccepted)
	case strings.Contains(path, "/blobs/uploads/"):
		w.WriteHeader(http.StatusCreated)
	default:
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"token":"8c1f3a5e-2b7d-4e69-9a41-0d5c6e7f8a9b"}`)
	}
}

// runStockProxy is Go's own reverse proxy, with no authentication. Its one setting keeps connections alive.
func runStockProxy(listen, target string) error {
	to, err := url.Parse(target)
	if err != nil {
		return err
	}
	proxy := httputil.NewSingleHostReverseProxy(to)
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 256}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		return err
	}
	slog.New(slog.NewJSONHandler(os.Stderr, nil)).Info("listening", "address", listener.Addr().String())
	return (&http.Server{Handler: proxy, ReadHeaderTimeout: time.Minute}).Serve(listener)
}
