package operator_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

const outage = 60 * time.Second

// TestAvailability keeps uploads going to two replicas while first the leader is stopped, and then the API server.
func TestAvailability(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.install(t)
	s.apply(t, s.platform()+rule("steady")+rule("once", withSpec("singleUse: true")...)+rule("elsewhere")+rule("parting")+rule("doomed"))
	start := func() *testkit.Postern { return s.start(t, "--shutdown-delay=2s") }

	first := start()
	awaitMetric(t, first, "postern_leader", 1)
	if warnings := s.await(t, "once", "Ready", "Compiled").Warnings; len(warnings) > 0 {
		t.Errorf("one replica needs no shared store, but got %q", warnings)
	}
	second := start()
	load := &load{token: s.issuer.Token(issuer.GitHub("acme/steady").With("exp", time.Now().Add(time.Hour).Unix()))}
	load.add(t, first)
	load.add(t, second)

	t.Run("the replicas work as one", func(t *testing.T) {
		upload(second, session(t, first, s.token("steady")), "widget", "1").Do(t).Want(t, http.StatusOK, allowed)
		upload(second, s.token("elsewhere"), "widget", "1").Do(t).Want(t, http.StatusOK, allowed)
		s.awaitUse(t, "elsewhere")
		s.awaitEvents(t, "once", "Normal/Compiled Warning/StoreNotShared")
		wantTexts(t, strings.Join(s.publisher(t, "once").Status.Warnings, "\n"), "spec.singleUse", "--store-url")
		awaitMetric(t, second, "postern_replicas", 2)
		if leads, writes := metric(t, second, "postern_leader"), metric(t, second, "postern_status_writes_total"); leads+writes != 0 {
			t.Errorf("the follower has postern_leader %v and %v status writes", leads, writes)
		}
	})

	t.Run("the leader is stopped", func(t *testing.T) {
		finish := beginUpload(t, upload(first, s.token("parting"), "widget", "in-flight"))
		testkit.Must(t, first.Cmd.Process.Signal(syscall.SIGTERM))
		// The lease moves while the old leader still drains.
		awaitMetric(t, second, "postern_leader", 1)
		testkit.Request{URL: first.AdminURL + "/readyz"}.Do(t).Want(t, http.StatusServiceUnavailable, allowed, "shutting down")
		finish()
		testkit.Must(t, first.Wait())
		s.awaitUse(t, "parting")
	})
	third := start()
	load.add(t, third)
	replicas := []*testkit.Postern{second, third}

	t.Run("the API server is down", func(t *testing.T) {
		finish := beginUpload(t, upload(second, s.token("steady"), "widget", "across-the-lost-lease"))
		testkit.Must(t, s.StopAPIServer())
		before := load.count()
		awaitMetric(t, second, "postern_leader", 0)
		finish()
		for _, replica := range replicas {
			// The outage lasts until each replica says that it has gone that long without the API server.
			testkit.Eventually(t, func() error {
				if stale := metric(t, replica, "postern_index_stale_seconds"); stale < outage.Seconds() {
					return fmt.Errorf("the index is said to be %vs stale", stale)
				}
				return nil
			})
			testkit.Request{URL: replica.AdminURL + "/readyz"}.Do(t).Want(t, http.StatusOK, allowed)
		}
		if load.count() == before {
			t.Error("nothing was uploaded during the outage")
		}
	})

	t.Run("the API server is back", func(t *testing.T) {
		testkit.Must(t, s.StartAPIServer())
		back := time.Now()
		testkit.Eventually(t, func() error { _, err := s.Kubectl("", "-n", "team", "delete", "tp/doomed"); return err })
		for _, replica := range replicas {
			answers(t, upload(replica, s.token("doomed"), "widget", "1"), denial.NoPublisher)
			awaitMetric(t, replica, "postern_index_stale_seconds", 0)
		}
		t.Logf("both replicas had caught up %s after the API server", time.Since(back))
		s.apply(t, rule("afterwards"))
		s.await(t, "afterwards", "Ready", "Compiled")
	})

	stored := map[string]bool{}
	accepted := load.stop()
	for _, u := range s.dtrack.Uploads() {
		stored[u.Project.Version] = true
	}
	for _, version := range append(accepted, "in-flight", "across-the-lost-lease") {
		if !stored[version] {
			t.Errorf("the accepted upload %s was lost", version)
		}
	}
	t.Logf("%d uploads were accepted", len(accepted))
}

func (s *site) awaitUse(t *testing.T, name string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if s.publisher(t, name).Status.LastUsedAt == nil {
			return errors.New("lastUsedAt is not set on " + name)
		}
		return nil
	})
}

// load uploads to each replica for as long as it says that it is ready, as a Service would route.
type load struct {
	token    string
	serial   atomic.Int64
	running  sync.WaitGroup
	stopping atomic.Bool

	mu       sync.Mutex
	accepted []string
}

func (l *load) add(t *testing.T, replica *testkit.Postern) {
	t.Cleanup(func() { l.stop() })
	l.running.Go(func() {
		for ; !l.stopping.Load(); time.Sleep(100 * time.Millisecond) { //nolint:forbidigo // It paces the load.
			if reply, _ := (testkit.Request{URL: replica.AdminURL + "/readyz"}).Try(context.Background()); reply.Status != http.StatusOK {
				if !strings.Contains(reply.Body, "shutting down") {
					t.Errorf("a replica stopped being ready: %d %s", reply.Status, reply.Body)
				}
				return
			}
			version := fmt.Sprint("steady-", l.serial.Add(1))
			if reply, err := upload(replica, l.token, "widget", version).Try(context.Background()); err != nil || reply.Status != http.StatusOK {
				t.Errorf("a ready replica refused an upload: %v, %d %s", err, reply.Status, reply.Body)
				return
			}
			l.mu.Lock()
			l.accepted = append(l.accepted, version)
			l.mu.Unlock()
		}
	})
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.accepted)
}

func (l *load) stop() (accepted []string) {
	l.stopping.Store(true)
	l.running.Wait()
	return l.accepted
}

// beginUpload sends half of a request's body, once the server has asked for it. finish sends the
// rest, and wants the upload to succeed.
func beginUpload(t *testing.T, r testkit.Request) (finish func()) {
	t.Helper()
	body, feed := io.Pipe()
	request, err := http.NewRequestWithContext(t.Context(), r.Method, r.URL, body)
	testkit.Must(t, err)
	for name, value := range r.Header {
		request.Header.Set(name, value)
	}
	request.Header.Set("Expect", "100-continue")
	done := make(chan error, 1)
	go func() {
		response, err := (&http.Transport{ExpectContinueTimeout: testkit.Patience, DisableKeepAlives: true}).RoundTrip(request)
		if err == nil {
			if err = response.Body.Close(); response.StatusCode != http.StatusOK {
				err = errors.New(response.Status)
			}
		}
		done <- err
	}()
	half := len(r.Body) / 2
	_, err = io.WriteString(feed, r.Body[:half])
	testkit.Must(t, err)
	return func() {
		t.Helper()
		_, err := io.WriteString(feed, r.Body[half:])
		testkit.Must(t, errors.Join(err, feed.Close(), <-done))
	}
}
