package identity

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/jwks"
)

const (
	// keysFresh is how long a key that its issuer has withdrawn may still count.
	keysFresh = 5 * time.Minute
	// keysUsable is how long keys outlive their issuer's outage.
	keysUsable = time.Hour
	// refetchGap spaces the fetches that tokens can cause while there are keys to go on with.
	refetchGap = 30 * time.Second
	// retryGap spaces the fetches while there are none.
	retryGap = 3 * time.Second
	// maxStaleWait is how long a request waits for fresh keys when it has stale ones.
	maxStaleWait = time.Second
)

type keySet struct {
	keys      []jwks.Key
	fetchedAt time.Time
}

func (s *keySet) fresh(now time.Time) bool  { return s != nil && now.Sub(s.fetchedAt) < keysFresh }
func (s *keySet) usable(now time.Time) bool { return s != nil && now.Sub(s.fetchedAt) < keysUsable }

// keySource is one provider's keys. It has at most one fetch under way, which no lock is held for.
type keySource struct {
	now   func() time.Time
	fetch func() ([]jwks.Key, error)
	keys  atomic.Pointer[keySet]

	mu sync.Mutex
	// fetchDone is closed when the fetch under way ends; patience when stale keys should no longer wait for it.
	fetchDone, staleWaitOver chan struct{}
	lastTry, lastMiss        time.Time
	lastErr                  error
}

// verify returns the keys among which one made the token's signature.
func (s *keySource) verify(ctx context.Context, token Unverified) (*keySet, error) {
	before := s.keys.Load()
	set := before
	switch now := s.now(); {
	case set.fresh(now):
	case set.usable(now):
		_, staleWaitOver := s.start(&s.lastTry, refetchGap)
		set = s.await(ctx, staleWaitOver)
	default:
		fetchDone, _ := s.start(&s.lastTry, retryGap)
		if set = s.await(ctx, fetchDone); !set.usable(s.now()) {
			return nil, s.unavailable(retryGap)
		}
	}
	err := checkSignature(token, set.keys)
	if err == nil || set != before {
		return set, err
	}
	// The issuer may have a new key, even under the same id, as Jenkins does.
	fetchDone, _ := s.start(&s.lastMiss, refetchGap)
	if set = s.await(ctx, fetchDone); set != before {
		return set, checkSignature(token, set.keys)
	}
	if s.failure() != nil {
		return nil, s.unavailable(refetchGap)
	}
	return nil, err
}

// start begins a fetch, unless one is under way or *last is less than gap ago. It returns nil
// channels if there is nothing to wait for.
func (s *keySource) start(last *time.Time, gap time.Duration) (fetchDone, staleWaitOver <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.now(); s.fetchDone == nil && (last.IsZero() || now.Sub(*last) >= gap) {
		*last, s.lastTry = now, now
		s.fetchDone, s.staleWaitOver = make(chan struct{}), make(chan struct{})
		go s.run(s.fetchDone, s.staleWaitOver)
	}
	return s.fetchDone, s.staleWaitOver
}

func (s *keySource) run(fetchDone, staleWaitOver chan struct{}) {
	timer := time.AfterFunc(maxStaleWait, func() { close(staleWaitOver) })
	keys, err := s.fetch()
	if err == nil {
		s.keys.Store(&keySet{keys, s.now()})
	}
	s.mu.Lock()
	s.fetchDone, s.staleWaitOver, s.lastErr = nil, nil, err
	s.mu.Unlock()
	close(fetchDone)
	if timer.Stop() {
		close(staleWaitOver)
	}
}

func (s *keySource) await(ctx context.Context, signal <-chan struct{}) *keySet {
	if signal != nil {
		select {
		case <-signal:
		case <-ctx.Done():
		}
	}
	return s.keys.Load()
}

func (s *keySource) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastErr
}

func (s *keySource) unavailable(retry time.Duration) error {
	return denial.New(denial.IssuerUnavailable, "the keys of the token's issuer could not be fetched; Postern's log says why").Because(s.failure()).After(retry)
}
