package controllers

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
)

// The usual timing of Kubernetes controllers, which is controller-runtime's default:
// https://github.com/kubernetes-sigs/controller-runtime/blob/v0.25.3/pkg/manager/internal.go
const (
	leaseDuration = 15 * time.Second
	renewDeadline = 10 * time.Second
	retryPeriod   = 2 * time.Second
)

// election decides which replica writes status. A replica that loses the lease goes on serving, and
// campaigns again.
type election struct {
	log     *slog.Logger
	lock    resourcelock.Interface
	changed signal

	mu      sync.Mutex
	current context.Context
}

// term returns a context that ends with this replica's leadership, or nil if it does not lead.
func (e *election) term() context.Context {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.current == nil || e.current.Err() != nil {
		return nil
	}
	return e.current
}

// run returns when ctx has ended and the lease, if held, has been handed back.
func (e *election) run(ctx context.Context) error {
	for ctx.Err() == nil {
		elector, err := leaderelection.NewLeaderElector(leaderelection.LeaderElectionConfig{
			Lock:            e.lock,
			LeaseDuration:   leaseDuration,
			RenewDeadline:   renewDeadline,
			RetryPeriod:     retryPeriod,
			ReleaseOnCancel: true,
			Callbacks:       leaderelection.LeaderCallbacks{OnStartedLeading: e.lead, OnStoppedLeading: func() {}},
		})
		if err != nil {
			return err
		}
		elector.Run(ctx)
	}
	return nil
}

func (e *election) lead(term context.Context) {
	e.mu.Lock()
	if term.Err() == nil {
		e.current = term
	}
	e.mu.Unlock()
	e.log.Info("leading: this replica writes status")
	e.changed.raise()
	<-term.Done()
	e.log.Info("no longer leading; the broker is not affected")
}
