// Package broker is Postern's HTTP server, and the first stop of every request:
//
//	broker      router.go finds the request's protocol and upstream
//	gate        starts the call, and finds out who is asking
//	protocol    finds the route (mux), reads the request, and asks the gate for a permit
//	upstream    sends the rebuilt request, with the upstream's credential
//	audit       records the outcome, whatever it was
//
// The package is wired up by the postern command, and is no API for other programs. Nothing in or below it
// talks to Kubernetes.
package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/wire"
)

const (
	headerTimeout    = 10 * time.Second
	keepAliveTimeout = 2 * time.Minute
	// Room for the largest token as a Basic password, twice.
	maxHeaderBytes = 48 << 10
)

// Options sets a server up.
type Options struct {
	Gate gate.Config
	// Listen and AdminListen are addresses. With an empty AdminListen there is no admin port.
	Listen, AdminListen string
	// TLSCert and TLSKey are files, read again when they change. Without them the server speaks plain HTTP.
	TLSCert, TLSKey string
	// ShutdownDelay is how long the server goes on after it stops being ready, for load balancers to notice.
	ShutdownDelay time.Duration
	// ShutdownTimeout is how long requests under way then have to finish.
	ShutdownTimeout time.Duration
	// Ready, if set, says why the process is not ready even though the gate is.
	Ready func() error
	// Gatherers are served beside the gate's own metrics.
	Gatherers []prometheus.Gatherer
}

// Server serves the public port and the admin port. It answers 503 until it has an index and keys.
type Server struct {
	*gate.Gate
	options       Options
	route         gate.Router
	public, admin net.Listener
	tls           *tls.Config
	log           *slog.Logger
	draining      atomic.Bool
}

// Listen opens the server's ports.
func Listen(options Options) (_ *Server, err error) {
	s := &Server{options: options, route: newRouter().route}
	if s.Gate, err = gate.New(options.Gate); err != nil {
		return nil, err
	}
	s.log = s.Config().Log
	if options.TLSCert != "" || options.TLSKey != "" {
		if s.tls, err = reloadingTLS(options.TLSCert, options.TLSKey, s.log); err != nil {
			return nil, err
		}
	}
	var listener net.ListenConfig
	if s.public, err = listener.Listen(context.Background(), "tcp", options.Listen); err != nil {
		return nil, err
	}
	if options.AdminListen != "" {
		if s.admin, err = listener.Listen(context.Background(), "tcp", options.AdminListen); err != nil {
			return nil, errors.Join(err, s.public.Close())
		}
	}
	return s, nil
}

// Addr is the address of the public port.
func (s *Server) Addr() net.Addr { return s.public.Addr() }

// AdminAddr is the address of the admin port, or nil.
func (s *Server) AdminAddr() net.Addr {
	if s.admin == nil {
		return nil
	}
	return s.admin.Addr()
}

// SetIndex puts an index in force, and logs that.
func (s *Server) SetIndex(index *policy.Index) {
	s.Gate.SetIndex(index)
	broken := 0
	for _, tally := range index.Tally() {
		broken += tally.Broken
	}
	s.log.Info("rules loaded", "providers", len(index.Providers), "upstreams", len(index.Upstreams),
		"publishers", len(index.Publishers), "guards", len(index.Guards), "broken", broken)
}

// ServeHTTP serves the public port.
func (s *Server) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if s.draining.Load() {
		// Ask the caller to reconnect, so that its next request goes to another replica and is not cut by the
		// shutdown.
		w.Header().Set("Connection", "close")
	}
	if request.URL.Path == wire.LivePath {
		live(w, request)
		return
	}
	s.Serve(w, request, s.route)
}

func live(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, `{"status":"ok"}`)
}

func (s *Server) adminHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /livez", live)
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, request *http.Request) {
		if err := s.readiness(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		live(w, request)
	})
	gatherers := append(prometheus.Gatherers{s.Config().Metrics.Registry}, s.options.Gatherers...)
	mux.Handle("GET /metrics", promhttp.HandlerFor(gatherers, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	return mux
}

func (s *Server) readiness() error {
	switch {
	case s.draining.Load():
		return errors.New("shutting down")
	case s.Index() == nil:
		return errors.New("the rules are not loaded yet")
	case !s.Ready():
		return errors.New("the session keys are not loaded yet")
	case s.options.Ready != nil:
		return s.options.Ready()
	}
	return nil
}

// Run serves until ctx ends, then lets the requests under way finish.
func (s *Server) Run(ctx context.Context) error {
	public, admin := s.httpServer(s), s.httpServer(s.adminHandler())
	if s.log.Enabled(ctx, slog.LevelDebug) {
		public.ConnState = s.logConnection
	}
	failed := make(chan error, 2)
	go func() {
		if public.TLSConfig = s.tls; s.tls != nil {
			failed <- public.ServeTLS(s.public, "", "")
		} else {
			failed <- public.Serve(s.public)
		}
	}()
	adminAddress := ""
	if s.admin != nil {
		adminAddress = s.admin.Addr().String()
		go func() { failed <- admin.Serve(s.admin) }()
	}
	s.log.Info("listening", "address", s.Addr().String(), "admin", adminAddress, "tls", s.tls != nil)

	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
		err = s.drain(context.WithoutCancel(ctx), public)
	}
	return errors.Join(err, public.Close(), admin.Close(), s.Close())
}

func (s *Server) drain(ctx context.Context, public *http.Server) error {
	s.draining.Store(true)
	s.log.Info("shutting down", "delay", s.options.ShutdownDelay.String(), "timeout", s.options.ShutdownTimeout.String())
	time.Sleep(s.options.ShutdownDelay)
	ctx, cancel := context.WithTimeout(ctx, s.options.ShutdownTimeout)
	defer cancel()
	if err := public.Shutdown(ctx); err != nil {
		return fmt.Errorf("requests were still under way after %s, and were cut", s.options.ShutdownTimeout)
	}
	return nil
}

// httpServer sets no timeout on a whole request: an upload may take as long as it keeps moving.
func (s *Server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       keepAliveTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
}

func (s *Server) logConnection(conn net.Conn, state http.ConnState) {
	if state == http.StateNew || state == http.StateClosed {
		s.log.Debug("connection", "state", state.String(), "client", conn.RemoteAddr().String())
	}
}
