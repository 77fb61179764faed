package controllers

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/broker/session"
)

// KeepSessionKeys keeps, in a Secret, the keys with which every replica signs and verifies sessions.
// It adds a key each period, or never for 0, and calls use with the keys whenever they change.
func (o *Operator) KeepSessionKeys(ctx context.Context, secret string, period time.Duration, use func(*session.Keyring)) error {
	load := func(stored []byte) error {
		keys, err := session.ParseKeys(stored)
		if err == nil {
			use(keys)
		}
		return err
	}
	return o.KeepSecret(ctx, secret, SecretKeeper{
		Update: func(data map[string][]byte, now time.Time) (map[string][]byte, error) {
			return withSessionKeys(data, now, period)
		},
		Load: func(data map[string][]byte) error { return load(data[session.KeysName]) },
		// Someone who tries the operator on a new cluster may not have made its namespace yet. Until it exists,
		// sessions are signed with keys that live only in this process.
		NoNamespace: sync.OnceValue(func() error {
			stored, err := session.Generate(time.Now())
			if err != nil {
				return err
			}
			return load(stored)
		}),
	})
}

// withSessionKeys returns the Secret's data with its keys made or rotated. It makes keys only in an empty
// Secret: if the flag names an upstream's credential by mistake, that must not be overwritten.
func withSessionKeys(data map[string][]byte, now time.Time, period time.Duration) (map[string][]byte, error) {
	if len(data) == 0 {
		stored, err := session.Generate(now)
		return map[string][]byte{session.KeysName: stored}, err
	}
	rotated, err := session.Rotate(data[session.KeysName], now, period)
	if rotated == nil {
		return data, err
	}
	data = maps.Clone(data)
	data[session.KeysName] = rotated
	return data, nil
}
