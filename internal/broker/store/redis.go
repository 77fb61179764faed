package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-redis/redis_rate/v10"
	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/postern-dev/postern/internal/secret"
)

const (
	keyPrefix    = "postern:"
	redisTimeout = 2 * time.Second
	// After a failure, only one call in this time tries the server, so that a dead one slows down few requests.
	probeGap = 500 * time.Millisecond
)

var errDown = errors.New("the store failed a moment ago")

// removeIfEqual compares and deletes in one atomic step.
var removeIfEqual = redis.NewScript(`if redis.call("GET", KEYS[1]) == ARGV[1] then redis.call("DEL", KEYS[1]) end return 0`)

// Redis is a store on Valkey or Redis.
type Redis struct {
	client  *redis.Client
	limiter *redis_rate.Limiter
	onError func(error)
	// local repeats what this replica has seen, in case the server restarts empty, and limits rates while it is down.
	local *Memory
	// nextProbe is zero while the server works.
	nextProbe atomic.Int64
}

// OpenRedis prepares a store. It does not connect: a store that is down must not stop Postern from starting.
// password, if not nil, is asked at each new connection.
func OpenRedis(address string, password func() (secret.Text, error), onError func(error)) (*Redis, error) {
	options, err := redis.ParseURL(address)
	if err != nil || !strings.HasPrefix(address, "redis") {
		// The parser's error would repeat the password.
		return nil, errors.New("must look like redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS")
	}
	// Never retry a command. If an insert succeeded and only its reply was lost, the retry would find the key,
	// and report a fresh token as already used.
	options.MaxRetries, options.DialerRetries = -1, 1
	options.ContextTimeoutEnabled, options.DisableIdentity = true, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	if password != nil {
		options.CredentialsProviderContext = func(context.Context) (string, string, error) {
			text, err := password()
			return options.Username, text.Reveal(), err
		}
	}
	logging.Disable()
	client := redis.NewClient(options)
	return &Redis{client: client, limiter: redis_rate.NewLimiter(client), onError: onError, local: NewMemory(time.Now)}, nil
}

func (r *Redis) call(ctx context.Context, command func(context.Context) error) error {
	if next := r.nextProbe.Load(); next != 0 {
		if now := time.Now(); now.UnixNano() < next || !r.nextProbe.CompareAndSwap(next, now.Add(redisTimeout+probeGap).UnixNano()) {
			return errDown
		}
	}
	// A caller who leaves must not make the store look down.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), redisTimeout)
	defer cancel()
	if err := command(ctx); err != nil {
		r.nextProbe.Store(time.Now().Add(probeGap).UnixNano())
		r.onError(err)
		return err
	}
	r.nextProbe.Store(0)
	return nil
}

// Insert implements Store, by SET with NX and an expiry: https://redis.io/commands/set
func (r *Redis) Insert(ctx context.Context, key, value string, ttl time.Duration) (inserted bool, err error) {
	err = r.call(ctx, func(ctx context.Context) error {
		inserted, err = r.client.SetNX(ctx, keyPrefix+key, value, max(ttl, time.Second)).Result()
		return err
	})
	return inserted, err
}

// Remove implements Store.
func (r *Redis) Remove(ctx context.Context, key, value string) error {
	return r.call(ctx, func(ctx context.Context) error {
		return removeIfEqual.Run(ctx, r.client, []string{keyPrefix + key}, value).Err()
	})
}

// Remember implements Store.
func (r *Redis) Remember(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	if known, _ := r.local.Has(ctx, key); known {
		return false, nil
	}
	inserted, err := r.Insert(ctx, key, "", ttl)
	if err == nil {
		// If the local copy is full, the server still has the key.
		_, _ = r.local.Remember(ctx, key, ttl)
	}
	return inserted, err
}

// Has implements Store.
func (r *Redis) Has(ctx context.Context, keys ...string) (bool, error) {
	if found, _ := r.local.Has(ctx, keys...); found {
		return true, nil
	}
	prefixed := make([]string, len(keys))
	for i, key := range keys {
		prefixed[i] = keyPrefix + key
	}
	var count int64
	err := r.call(ctx, func(ctx context.Context) (err error) {
		count, err = r.client.Exists(ctx, prefixed...).Result()
		return err
	})
	return count > 0, err
}

// Take implements Store, by the generic cell rate algorithm. While the server is down, each replica counts
// by itself.
// https://github.com/go-redis/redis_rate/blob/v10.0.1/README.md
func (r *Redis) Take(ctx context.Context, key string, requests int, per time.Duration) time.Duration {
	var result *redis_rate.Result
	err := r.call(ctx, func(ctx context.Context) (err error) {
		// The limit is part of the key, so that a changed one starts afresh.
		result, err = r.limiter.Allow(ctx, fmt.Sprintf("%s%s:%d/%s", keyPrefix, key, requests, per), redis_rate.Limit{Rate: requests, Burst: requests, Period: per})
		return err
	})
	switch {
	case err != nil:
		return r.local.Take(ctx, key, requests, per)
	case result.Allowed > 0:
		return 0
	}
	return max(result.RetryAfter, time.Millisecond)
}

// Shared implements Store.
func (*Redis) Shared() bool { return true }

// Close implements Store.
func (r *Redis) Close() error { return r.client.Close() }
