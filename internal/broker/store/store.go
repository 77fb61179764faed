// Package store keeps the little state that replicas must share: spent tokens, revoked sessions, rate
// limits and locks. Every key expires.
//
// On the path of a request, the gate asks it whether a session was revoked, and, once policy has allowed
// the request, spends single-use tokens and rate limits in it.
package store

import (
	"context"
	"crypto/rand"
	"errors"
	"time"
)

// Store is implemented in memory, and on Valkey or Redis. No method waits long.
type Store interface {
	// Insert sets a key for ttl, in one atomic step, and reports false if it was set already.
	Insert(ctx context.Context, key, value string, ttl time.Duration) (bool, error)
	// Remove deletes a key if it still has the value.
	Remove(ctx context.Context, key, value string) error
	// Remember is Insert for a key that is never removed, such as a spent token. A shared store also keeps a
	// copy in this replica's memory, in case the server restarts empty.
	Remember(ctx context.Context, key string, ttl time.Duration) (bool, error)
	// Has reports whether any of the keys is set.
	Has(ctx context.Context, keys ...string) (bool, error)
	// Take uses one of a key's requests per period. If none is left, it returns how long until one is.
	Take(ctx context.Context, key string, requests int, per time.Duration) time.Duration
	// Shared reports whether other replicas see the same state.
	Shared() bool
	Close() error
}

// ErrBusy says that a lock stayed with another holder.
var ErrBusy = errors.New("the lock is held")

// Lock waits up to patience for a lock, which ends by itself after ttl if its holder dies. The key holds a
// random value, so that a holder whose lock has expired cannot release the next holder's. See "Patterns" in
// https://redis.io/commands/set
func Lock(ctx context.Context, s Store, key string, ttl, patience time.Duration) (unlock func(), err error) {
	holder, deadline := rand.Text(), time.Now().Add(patience)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		switch won, err := s.Insert(ctx, key, holder, ttl); {
		case err != nil:
			return nil, err
		case won:
			return func() { _ = s.Remove(context.WithoutCancel(ctx), key, holder) }, nil
		case time.Now().After(deadline):
			return nil, ErrBusy
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
