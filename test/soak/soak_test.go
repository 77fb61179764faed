// Package soak_test runs mixed traffic against two real replicas while rules change and things break.
// POSTERN_SOAK says for how long; make soak sets it to ten minutes.
package soak_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/flaky"
	"github.com/postern-dev/postern/test/servers/redis"
)

const (
	jobsPerSecond = 40
	maxJobs       = 256
	seed          = 20260101
)

// replica is a process, and the newest generation of the rules that it has been seen to apply.
type replica struct {
	*testkit.Postern
	generation atomic.Int64
}

type soak struct {
	t *testing.T
	// steady is the issuer of jobs that must succeed. sick is the one that fails and rotates its keys.
	steady, sick *issuer.Issuer
	upstream     *flaky.Server
	store        *redis.Server
	transport    *http.Transport
	spool        string
	flags        []string

	// survivor runs throughout, so that its memory can be judged; victim is killed again and again.
	survivor *replica
	victim   atomic.Pointer[replica]

	churnFile  string
	generation atomic.Int64
	ledger
}

func TestSoak(t *testing.T) {
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("POSTERN_SOAK"), "6s"))
	testkit.Must(t, err)
	s := start(t)
	idle := s.survivor.Resources(t)

	ctx, stop := context.WithTimeout(t.Context(), duration)
	defer stop()
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(func() { s.runJobs(ctx) })
	samples := s.runChaos(ctx, duration)
	jobs.Wait()
	s.upstream.Wake()
	s.transport.CloseIdleConnections()

	s.checkUploads(t, s.upstream.Stored())
	// The store's client keeps a pool of connections.
	idle["process_open_fds"] += maxStoreConnections
	s.survivor.AwaitResources(t, idle)
	if files, err := os.ReadDir(s.spool); err != nil || len(files) > 0 {
		t.Errorf("the spool holds %v (%v)", files, err)
	}
	testkit.Must(t, s.survivor.Stop(syscall.SIGTERM))
	s.checkAudit(t)
	checkMemory(t, samples, duration)
	t.Logf("%s, %d rule changes; outcomes:\n%s", duration, s.generation.Load(), s.summary())
}

const maxStoreConnections = 4

func start(t *testing.T) *soak {
	s := &soak{
		t: t, steady: brokertest.NewIssuer(t), sick: brokertest.NewIssuer(t), upstream: flaky.Start(t), store: redis.Start(t),
		transport: &http.Transport{MaxIdleConnsPerHost: 16}, spool: t.TempDir(), churnFile: filepath.Join(t.TempDir(), "churn.yaml"),
		ledger: ledger{uploads: map[flaky.Key]entry{}, outcomes: map[string]int{}},
	}
	s.churn()
	rules := brokertest.WriteFile(t, s.steady.Provider("ci", "GitHub")+s.sick.Provider("sick", "GitHub")+s.upstream.Manifest("")+
		flaky.Publisher("gadget", "gadget", "")+flaky.Publisher("widget", "widget", "")+
		flaky.Publisher("widget", "once", "singleUse: true")+flaky.Publisher("widget", "sick", "provider: sick"))
	s.flags = []string{
		"serve", "-f", rules, "-f", s.churnFile, "--session-key-file", filepath.Join(t.TempDir(), "keys.json"),
		"--store-url", fmt.Sprint(s.store.URL, "?pool_size=", maxStoreConnections),
		"--spool-dir", s.spool, "--spool-size=8Mi", "--upstream-timeout=10s",
	}
	s.survivor = s.startReplica()
	s.victim.Store(s.startReplica())
	return s
}

func (s *soak) startReplica() *replica {
	return &replica{Postern: testkit.StartPostern(s.t, nil, s.flags...)}
}

// churn withdraws the rule of one generation, and grants the next.
func (s *soak) churn() {
	next := s.generation.Load() + 1
	rules := flaky.Publisher("widget", fmt.Sprint("generation-", next), "")
	if next%3 == 0 {
		rules += flaky.Publisher("widget", "broken", `condition: "claims."`)
	}
	testkit.Must(s.t, os.WriteFile(s.churnFile+".new", []byte(rules), 0o600))
	testkit.Must(s.t, os.Rename(s.churnFile+".new", s.churnFile))
	s.generation.Store(next)
}

type sample struct{ heap, resident, goroutines float64 }

// runChaos changes the rules and breaks something at each step, and samples the survivor's memory.
func (s *soak) runChaos(ctx context.Context, duration time.Duration) (samples []sample) {
	rubbish := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") }
	slow := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	down := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	steps := []func(){
		s.store.Kill,
		s.store.Revive,
		func() {
			s.sick.SetFault([]http.HandlerFunc{rubbish, slow, down}[len(samples)%3])
			s.sick.Rotate(fmt.Sprint("key-", len(samples)), false)
		},
		func() {
			_ = s.victim.Load().Stop(syscall.SIGKILL)
			s.victim.Store(s.startReplica())
		},
		func() { s.sick.SetFault(nil) },
		s.upstream.Wake,
		func() {},
		func() {},
	}
	for ticks := time.Tick(min(duration/time.Duration(len(steps)+1), 2*time.Second)); ctx.Err() == nil || len(samples) < len(steps); {
		<-ticks
		s.churn()
		steps[len(samples)%len(steps)]()
		gauges := s.survivor.Gauges(s.t)
		samples = append(samples, sample{gauges["go_memstats_next_gc_bytes"], gauges["process_resident_memory_bytes"], gauges["go_goroutines"]})
	}
	return samples
}

// runJobs starts jobs at a steady rate, each with a random source of its own.
func (s *soak) runJobs(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	slots, ticks := make(chan struct{}, maxJobs), time.Tick(time.Second/jobsPerSecond)
	// However slow the machine, every kind of job runs twice.
	for id := uint64(0); ctx.Err() == nil || id < 2*uint64(len(mix)); id++ {
		<-ticks
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			kind := mix[id%uint64(len(mix))]
			j := &job{soak: s, Rand: rand.New(rand.NewPCG(seed, id)), kind: kind.name, id: id, replica: s.survivor}
			if j.IntN(2) == 0 {
				j.replica = s.victim.Load()
			}
			kind.run(j)
		})
	}
}

// checkAudit finds the digest of each upload that the survivor acknowledged in its audit log.
func (s *soak) checkAudit(t *testing.T) {
	audited := map[string]bool{}
	for line := range strings.Lines(s.survivor.Stdout.String()) {
		var record audit.Record
		testkit.Must(t, json.Unmarshal([]byte(line), &record))
		audited[record.SHA256] = audited[record.SHA256] || record.Verdict == audit.Allowed
	}
	for key, e := range s.uploads {
		if e.acknowledgedBy == s.survivor && !audited[e.sha256] {
			t.Errorf("%v was acknowledged, and is not in the audit log", key)
		}
	}
}

// checkMemory compares the last quarter of the run with the second, by which time caches are warm.
func checkMemory(t *testing.T, samples []sample, duration time.Duration) {
	for _, m := range []struct {
		name  string
		read  func(sample) float64
		slack float64
	}{
		{"resident MiB", func(s sample) float64 { return s.resident / (1 << 20) }, 4},
		{"heap goal MiB", func(s sample) float64 { return s.heap / (1 << 20) }, 2},
		{"goroutines", func(s sample) float64 { return s.goroutines }, 20},
	} {
		var medians [4]float64
		for quarter := range medians {
			var values []float64
			for _, s := range samples[quarter*len(samples)/4 : (quarter+1)*len(samples)/4] {
				values = append(values, m.read(s))
			}
			slices.Sort(values)
			medians[quarter] = values[len(values)/2]
		}
		t.Logf("%s, median of each quarter: %.1f", m.name, medians)
		// A shorter run is all warm-up.
		if duration >= 2*time.Minute && medians[3] > 1.1*medians[1]+m.slack {
			t.Errorf("%s grew from %.1f to %.1f", m.name, medians[1], medians[3])
		}
	}
}

// ledger is what the jobs did and were told.
type ledger struct {
	mu       sync.Mutex
	uploads  map[flaky.Key]entry
	outcomes map[string]int
}

type entry struct {
	sha256 string
	// forbidden is an upload that must not reach the upstream.
	forbidden      bool
	acknowledgedBy *replica
}

func (l *ledger) note(kind, outcome string, key flaky.Key, e entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.uploads[key] = e
	l.outcomes[kind+": "+outcome]++
}

func (l *ledger) checkUploads(t *testing.T, stored map[flaky.Key]flaky.Stored) {
	acknowledged, forbidden := 0, 0
	for key, e := range l.uploads {
		_, arrived := stored[key]
		if e.forbidden {
			forbidden++
		}
		if e.acknowledgedBy != nil {
			if acknowledged++; !arrived || e.forbidden {
				t.Errorf("%v was acknowledged; arrived: %t, forbidden: %t", key, arrived, e.forbidden)
			}
		}
	}
	for key, got := range stored {
		if e, known := l.uploads[key]; !known || e.forbidden || got != (flaky.Stored{SHA256: e.sha256, Times: 1}) {
			t.Errorf("the upstream has %v as %+v, and the job sent %+v", key, got, e)
		}
	}
	if acknowledged == 0 || forbidden == 0 {
		t.Error("the run proves nothing")
	}
	t.Logf("%d uploads tried, %d acknowledged, %d that had to be refused", len(l.uploads), acknowledged, forbidden)
}

func (l *ledger) summary() string {
	var text strings.Builder
	for _, outcome := range slices.Sorted(maps.Keys(l.outcomes)) {
		fmt.Fprintf(&text, "%7d  %s\n", l.outcomes[outcome], outcome)
	}
	return text.String()
}
