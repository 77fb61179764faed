package store

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

const (
	// MaxMemoryKeys bounds the memory store. When it is full it refuses, since forgetting would allow a replay.
	MaxMemoryKeys = 500_000
	maxLimiters   = 100_000
	sweepEvery    = 10 * time.Second
)

// Memory is the store of a single replica.
type Memory struct {
	now     func() time.Time
	maxKeys int

	mu       sync.Mutex
	entries  map[string]entry
	swept    time.Time
	limiters *simplelru.LRU[string, *rate.Limiter]
}

type entry struct {
	value   string
	expires time.Time
}

// NewMemory returns an empty store.
func NewMemory(now func() time.Time) *Memory {
	limiters, _ := simplelru.NewLRU[string, *rate.Limiter](maxLimiters, nil) // Fails only on a size below 1.
	return &Memory{now: now, maxKeys: MaxMemoryKeys, entries: map[string]entry{}, limiters: limiters}
}

// Insert implements Store.
func (m *Memory) Insert(_ context.Context, key, value string, ttl time.Duration) (bool, error) {
	now := m.now()
	m.mu.Lock()
	defer m.mu.Unlock()
	if now.Sub(m.swept) > sweepEvery {
		m.swept = now
		maps.DeleteFunc(m.entries, func(_ string, e entry) bool { return !now.Before(e.expires) })
	}
	if now.Before(m.entries[key].expires) {
		return false, nil
	}
	if len(m.entries) >= m.maxKeys {
		return false, errors.New("the in-memory store is full; set --store-url")
	}
	m.entries[key] = entry{value, now.Add(ttl)}
	return true, nil
}

// Remove implements Store.
func (m *Memory) Remove(_ context.Context, key, value string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.entries[key].value == value {
		delete(m.entries, key)
	}
	return nil
}

// Remember implements Store.
func (m *Memory) Remember(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	return m.Insert(ctx, key, "", ttl)
}

// Has implements Store.
func (m *Memory) Has(_ context.Context, keys ...string) (bool, error) {
	now := m.now()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, key := range keys {
		if now.Before(m.entries[key].expires) {
			return true, nil
		}
	}
	return false, nil
}

// Take implements Store.
func (m *Memory) Take(_ context.Context, key string, requests int, per time.Duration) time.Duration {
	now, pace := m.now(), rate.Limit(float64(requests)/per.Seconds())
	m.mu.Lock()
	defer m.mu.Unlock()
	limiter, found := m.limiters.Get(key)
	if !found || limiter.Limit() != pace || limiter.Burst() != requests {
		limiter = rate.NewLimiter(pace, requests)
		m.limiters.Add(key, limiter)
	}
	reservation := limiter.ReserveN(now, 1)
	wait := reservation.DelayFrom(now)
	if wait > 0 {
		reservation.CancelAt(now)
	}
	return wait
}

// Shared implements Store.
func (*Memory) Shared() bool { return false }

// Close implements Store.
func (*Memory) Close() error { return nil }
