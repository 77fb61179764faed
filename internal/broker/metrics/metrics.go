// Package metrics defines the broker's Prometheus metrics. docs/observability.md lists them.
//
// The gate updates them along the path of a request, and the admin port serves them. Every label's value
// comes from a fixed list or from the platform team's objects, so a caller cannot create new series.
package metrics

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/version"
)

const namespace = "postern"

// Allowed stands in the code label where there is no denial.
const Allowed = "allowed"

// Metrics holds the broker's metrics, and the registry that serves them.
type Metrics struct {
	Registry *prometheus.Registry

	Decisions         *prometheus.CounterVec
	RequestTime       *prometheus.HistogramVec
	VerificationTime  prometheus.Histogram
	UpstreamTime      *prometheus.HistogramVec
	UpstreamResponses *prometheus.CounterVec
	Bytes             *prometheus.CounterVec
	StoreErrors       prometheus.Counter

	keyFetches   *prometheus.CounterVec
	keyFetchTime *prometheus.HistogramVec
	objects      *prometheus.GaugeVec
	index        atomic.Pointer[policy.Index]
}

// New returns metrics in a registry of their own.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Namespace: namespace, Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, least float64, labels ...string) *prometheus.HistogramVec {
		return factory.NewHistogramVec(prometheus.HistogramOpts{Namespace: namespace, Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(least, 3, 13)}, labels)
	}
	m := &Metrics{
		Registry:          registry,
		Decisions:         counter("decisions_total", "Requests by outcome: allowed, or a denial code.", "upstream", "action", "code"),
		RequestTime:       histogram("request_duration_seconds", "Time from a request's header to the end of its reply.", 0.001, "upstream"),
		VerificationTime:  histogram("verification_duration_seconds", "Time to verify a credential, key fetches included.", 0.00001).WithLabelValues().(prometheus.Histogram),
		UpstreamTime:      histogram("upstream_duration_seconds", "Time from the start of an upstream request to the header of its reply.", 0.001, "upstream"),
		UpstreamResponses: counter("upstream_responses_total", "Upstream requests by class of status, or error.", "upstream", "class"),
		Bytes:             counter("bytes_total", "Bytes of bodies, received from callers or sent to them.", "upstream", "direction"),
		StoreErrors:       counter("store_errors_total", "Calls to the shared store that failed.").WithLabelValues(),
		keyFetches:        counter("key_fetches_total", "Fetches of an issuer's keys, by result: success or error.", "provider", "result"),
		keyFetchTime:      histogram("key_fetch_duration_seconds", "Time to fetch an issuer's keys, discovery included.", 0.001, "provider"),
		objects: factory.NewGaugeVec(prometheus.GaugeOpts{Namespace: namespace, Name: "index_objects", Help: "Objects in the index, by state: working or broken."},
			[]string{"kind", "state"}),
	}
	factory.NewGauge(prometheus.GaugeOpts{
		Namespace: namespace, Name: "build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version.Get().Version},
	}).Set(1)
	m.Gauge("index_age_seconds", "Time since the index was compiled. It grows while nothing changes.", func() float64 {
		if index := m.index.Load(); index != nil {
			return time.Since(index.CompiledAt).Seconds()
		}
		return 0
	})
	return m
}

// Gauge adds a gauge that is read at each scrape.
func (m *Metrics) Gauge(name, help string, read func() float64) {
	promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{Namespace: namespace, Name: name, Help: help}, read)
}

// KeyFetch records a fetch of an issuer's keys.
func (m *Metrics) KeyFetch(provider string, took time.Duration, err error) {
	result := "success"
	if err != nil {
		result = "error"
	}
	m.keyFetches.WithLabelValues(provider, result).Inc()
	m.keyFetchTime.WithLabelValues(provider).Observe(took.Seconds())
}

var classes = func() (names [10]string) {
	for i := range names {
		names[i] = strconv.Itoa(i) + "xx"
	}
	names[0] = "error"
	return names
}()

// Class returns the class label of a status; 0 stands for no reply.
func Class(status int) string { return classes[status/100%10] }

// SetIndex counts an index's objects, and drops the series of those that have gone.
func (m *Metrics) SetIndex(index *policy.Index) {
	for kind, tally := range index.Tally() {
		m.objects.WithLabelValues(kind, "working").Set(float64(tally.Working))
		m.objects.WithLabelValues(kind, "broken").Set(float64(tally.Broken))
	}
	previous := m.index.Swap(index)
	if previous == nil {
		return
	}
	for name := range previous.Upstreams {
		if index.Upstreams[name] == nil {
			forget(prometheus.Labels{"upstream": name}, m.Decisions.MetricVec, m.RequestTime.MetricVec, m.UpstreamTime.MetricVec, m.UpstreamResponses.MetricVec, m.Bytes.MetricVec)
		}
	}
	for name := range previous.Providers {
		if index.Providers[name] == nil {
			forget(prometheus.Labels{"provider": name}, m.keyFetches.MetricVec, m.keyFetchTime.MetricVec)
		}
	}
}

func forget(labels prometheus.Labels, vectors ...*prometheus.MetricVec) {
	for _, vector := range vectors {
		vector.DeletePartialMatch(labels)
	}
}
