// Package cluster_test measures the operator with 10,000 publishers on a real API server.
// Run it with make bench-cluster. It reads /proc, so it needs Linux.
package cluster_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

const (
	starts  = 7
	changes = 100
)

func BenchmarkCluster(b *testing.B) {
	w := newWorld(b)
	b.Run("FirstStatus", w.firstStatus)
	b.Run("Start", w.start)
	b.Run("Change", w.change)
}

// firstStatus times a new installation's writing of every status.
func (w *world) firstStatus(b *testing.B) {
	began := time.Now()
	replica := w.replica(b)
	for statusWrites(b, replica) < publishers {
		if time.Since(began) > 15*time.Minute {
			b.Fatal("some publishers never got a status")
		}
		time.Sleep(time.Second) //nolint:forbidigo // It paces the benchmark.
	}
	report(b, map[string]float64{"s": time.Since(began).Seconds(), "peak-MiB": peakMiB(b, replica)})
	testkit.Must(b, replica.Stop(syscall.SIGTERM))
}

// start times a replica from exec to ready, and then lets it lead. Every status is already right.
func (w *world) start(b *testing.B) {
	var seconds, cpu, peaks []float64
	for range starts {
		began := time.Now()
		replica := w.replica(b)
		seconds = append(seconds, time.Since(began).Seconds())
		cpu = append(cpu, number(b, metrics(b, replica), "process_cpu_seconds_total"))
		awaitEveryStatusChecked(b, replica)
		if writes, leads := statusWrites(b, replica), number(b, metrics(b, replica), `postern_leader`); writes != 0 || leads != 1 {
			b.Fatalf("%v status writes, and postern_leader is %v", writes, leads)
		}
		peaks = append(peaks, peakMiB(b, replica))
		testkit.Must(b, replica.Stop(syscall.SIGTERM))
	}
	report(b, map[string]float64{
		"median-s": quantile(seconds, 0.5), "max-s": slices.Max(seconds), "median-cpu-s": quantile(cpu, 0.5), "peak-MiB": slices.Max(peaks),
	})
}

// change times an edit from before it is sent until an upload shows it in force. It takes a name
// away from one rule and gives it back, by turns.
func (w *world) change(b *testing.B) {
	replica, rule := w.replica(b), newPublisher(publishers/2)
	name := rule.Spec.Grants[0].Names[0]
	body, err := json.Marshal(map[string]any{"projectName": name, "projectVersion": "1", "autoCreate": true, "bom": dtrack.BOM("lib")})
	testkit.Must(b, err)
	upload := testkit.Request{
		Method: http.MethodPut, URL: replica.URL + "/api/v1/bom", Body: string(body),
		Header: map[string]string{"X-Api-Key": w.issuer.Token(issuer.GitHub("acme/" + name)), "Content-Type": "application/json"},
	}
	upload.Do(b).Want(b, http.StatusOK, "")
	awaitEveryStatusChecked(b, replica)
	before := w.versions(b)

	var milliseconds []float64
	for i := range changes {
		granted, want := name+"-other", http.StatusForbidden
		if i%2 == 1 {
			granted, want = name, http.StatusOK
		}
		began := time.Now()
		patch := fmt.Appendf(nil, `[{"op":"replace","path":"/spec/grants/0/names/0","value":%q}]`, granted)
		testkit.Must(b, w.api.Patch(b.Context(), rule, client.RawPatch(types.JSONPatchType, patch)))
		for upload.Do(b).Status != want {
			if time.Since(began) > testkit.Patience {
				b.Fatal("the change was never enforced")
			}
			time.Sleep(2 * time.Millisecond) //nolint:forbidigo // It paces the benchmark.
		}
		milliseconds = append(milliseconds, time.Since(began).Seconds()*1000)
		// Edits are spaced out, so that each is timed alone.
		time.Sleep(200 * time.Millisecond) //nolint:forbidigo // It paces the benchmark.
	}

	others := 0.0
	for uid, version := range w.versions(b) {
		if uid != rule.UID && version != before[uid] {
			others++
		}
	}
	report(b, map[string]float64{
		"median-ms": quantile(milliseconds, 0.5), "p95-ms": quantile(milliseconds, 0.95), "max-ms": slices.Max(milliseconds),
		"writes-to-others": others, "peak-MiB": peakMiB(b, replica),
	})
}

// awaitEveryStatusChecked waits until a replica has gone over every status once, which it does when it takes the lease.
func awaitEveryStatusChecked(b *testing.B, replica *testkit.Postern) {
	const reconciled = `controller_runtime_reconcile_total{controller="status",result="success"}`
	testkit.Eventually(b, func() error {
		text := metrics(b, replica)
		if !strings.Contains(text, reconciled) || number(b, text, reconciled) < publishers {
			return errors.New("some publishers have not been reconciled")
		}
		if number(b, text, `workqueue_adds_total{controller="status",name="status"}`) > number(b, text, reconciled) {
			return errors.New("some objects are still queued")
		}
		return nil
	})
}

func report(b *testing.B, figures map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, value := range figures {
		b.ReportMetric(value, unit)
	}
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)))]
}

func metrics(b *testing.B, replica *testkit.Postern) string {
	return testkit.Request{URL: replica.AdminURL + "/metrics"}.Do(b).Body
}

func statusWrites(b *testing.B, replica *testkit.Postern) float64 {
	return number(b, metrics(b, replica), `postern_status_writes_total{kind="TrustedPublisher"}`)
}

// peakMiB is the most that has ever been resident, the program's own pages included.
func peakMiB(b *testing.B, replica *testkit.Postern) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", replica.Cmd.Process.Pid))
	testkit.Must(b, err)
	return number(b, string(status), "VmHWM:") / 1024
}

// number returns what follows a label at the start of a line.
func number(b *testing.B, text, label string) float64 {
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(label) + `\s+(\S+)`).FindStringSubmatch(text)
	if match == nil {
		b.Fatalf("found no %s", label)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	testkit.Must(b, err)
	return value
}
