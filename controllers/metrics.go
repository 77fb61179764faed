package controllers

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/postern-dev/postern/internal/source/cluster"
)

func newWritesCounter() *prometheus.CounterVec {
	writes := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "postern_status_writes_total", Help: "Writes of an object's status by this replica.",
	}, []string{"kind"})
	for kind := range cluster.Kinds {
		writes.WithLabelValues(kind)
	}
	return writes
}

func registerMetrics(registry prometheus.Registerer, connections *watches, status *reporter) error {
	gauge := func(name, help string, value func() float64) error {
		return registry.Register(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value))
	}
	return errors.Join(
		registry.Register(status.writes),
		gauge("postern_index_stale_seconds", "How long this replica has been unable to watch the cluster; 0 while it can.",
			func() float64 { return connections.staleness().Seconds() }),
		gauge("postern_replicas", "Replicas whose heartbeat this one has seen, itself included.",
			func() float64 { return float64(status.view.Load().summary.replicas) }),
		gauge("postern_leader", "1 if this replica writes status, else 0.", func() float64 {
			if status.election.term() == nil {
				return 0
			}
			return 1
		}),
	)
}
