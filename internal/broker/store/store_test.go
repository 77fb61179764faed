package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/secret"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/redis"
)

func open(t *testing.T, address string, password func() (secret.Text, error)) *Redis {
	s, err := OpenRedis(address, password, func(error) {})
	testkit.Must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// onBoth runs a test on two replicas' views of each kind of store.
func onBoth(t *testing.T, test func(t *testing.T, a, b Store)) {
	t.Run("memory", func(t *testing.T) {
		memory := NewMemory(time.Now)
		test(t, memory, memory)
	})
	t.Run("redis", func(t *testing.T) {
		server := redis.Start(t)
		test(t, open(t, server.URL, nil), open(t, server.URL, nil))
	})
}

func TestOneOfManyInsertsWins(t *testing.T) {
	onBoth(t, func(t *testing.T, a, b Store) {
		var wins atomic.Int32
		var all sync.WaitGroup
		for i := range 40 {
			all.Go(func() {
				if won, err := []Store{a, b}[i%2].Remember(t.Context(), "token", time.Hour); err != nil {
					t.Error(err)
				} else if won {
					wins.Add(1)
				}
			})
		}
		all.Wait()
		if found, err := b.Has(t.Context(), "other", "token"); wins.Load() != 1 || !found || err != nil {
			t.Errorf("%d won; found %t, %v", wins.Load(), found, err)
		}
		if found, _ := b.Has(t.Context(), "other"); found {
			t.Error("found a key that nobody set")
		}
	})
}

func TestALockHasOneHolderAndEndsByItself(t *testing.T) {
	onBoth(t, func(t *testing.T, a, b Store) {
		unlock, err := Lock(t.Context(), a, "name", time.Hour, 0)
		testkit.Must(t, err)
		if _, err := Lock(t.Context(), b, "name", time.Hour, 10*time.Millisecond); !errors.Is(err, ErrBusy) {
			t.Fatalf("got %v", err)
		}
		unlock()
		lateUnlock, err := Lock(t.Context(), b, "name", time.Second, 0)
		testkit.Must(t, err)
		_, err = Lock(t.Context(), a, "name", time.Hour, testkit.Patience)
		testkit.Must(t, err)
		lateUnlock()
		if held, _ := a.Has(t.Context(), "name"); !held {
			t.Error("a holder whose time was up freed another's lock")
		}
	})
}

func TestARateLimitIsShared(t *testing.T) {
	onBoth(t, func(t *testing.T, a, b Store) {
		for i, s := range []Store{a, b, a, b, a} {
			if wait := s.Take(t.Context(), "rule", 3, 3*time.Hour); (wait > 0) != (i >= 3) || wait > time.Hour {
				t.Errorf("request %d must wait %s", i, wait)
			}
		}
		if a.Take(t.Context(), "other", 3, 3*time.Hour) > 0 || a.Take(t.Context(), "rule", 4, 3*time.Hour) > 0 {
			t.Error("another rule, or a raised limit, was refused")
		}
	})
}

func TestAFullMemoryStoreRefusesRatherThanForgets(t *testing.T) {
	now := time.Now()
	m := NewMemory(func() time.Time { return now })
	m.maxKeys = 1
	for key, wantErr := range []bool{false, true} {
		if _, err := m.Remember(t.Context(), fmt.Sprint(key), time.Minute); (err != nil) != wantErr {
			t.Errorf("key %d: %v", key, err)
		}
	}
	if found, _ := m.Has(t.Context(), "0"); !found {
		t.Error("the first key was forgotten")
	}
	now = now.Add(time.Minute)
	if won, err := m.Remember(t.Context(), "1", time.Minute); !won || err != nil {
		t.Errorf("an expired key still takes room: %v", err)
	}
}

func TestWhileRedisIsDown(t *testing.T) {
	server := redis.Start(t)
	s := open(t, server.URL, nil)
	_, err := s.Remember(t.Context(), "seen", time.Hour)
	testkit.Must(t, err)
	server.Kill()
	if won, err := s.Remember(t.Context(), "new", time.Hour); won || err == nil || strings.Contains(err.Error(), server.Password) {
		t.Errorf("got %t, %v", won, err)
	}
	if s.Take(t.Context(), "rule", 1, time.Hour) > 0 || s.Take(t.Context(), "rule", 1, time.Hour) == 0 {
		t.Error("the replica must count by itself")
	}

	server.ReviveEmpty()
	testkit.Eventually(t, func() error {
		_, err := s.Remember(t.Context(), "new", time.Hour)
		return err
	})
	if won, _ := s.Remember(t.Context(), "seen", time.Hour); won {
		t.Error("the replica forgot what it had seen")
	}
}

func TestThePasswordMayComeApartFromTheURL(t *testing.T) {
	server := redis.Start(t)
	bare := strings.Replace(server.URL, ":"+server.Password+"@", "", 1)
	if _, err := open(t, bare, nil).Has(t.Context(), "key"); err == nil {
		t.Fatal("the server needs no password")
	}
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := open(t, bare, func() (secret.Text, error) { return secret.New(server.Password), nil }).Has(gone, "key")
	testkit.Must(t, err)
}
