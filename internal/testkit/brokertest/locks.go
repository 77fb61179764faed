package brokertest

import (
	"context"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/store"
)

// WatchLocks returns an option, and a channel that is closed once a request of that broker finds a lock
// taken. That is the sign that the request is waiting, and has not merely yet to start.
func WatchLocks() (Option, <-chan struct{}) {
	lockedOut := make(chan struct{})
	return Configure(func(c *gate.Config) {
		c.Store = watchedStore{store.NewMemory(c.Now), sync.OnceFunc(func() { close(lockedOut) })}
	}), lockedOut
}

type watchedStore struct {
	store.Store
	lockedOut func()
}

func (s watchedStore) Insert(ctx context.Context, key, value string, ttl time.Duration) (bool, error) {
	won, err := s.Store.Insert(ctx, key, value, ttl)
	if !won {
		s.lockedOut()
	}
	return won, err
}
