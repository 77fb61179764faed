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
		// Run by hand against a new cluster, the operator serves with keys of its own for the time being.
		NoNamespace: sync.OnceValue(func() error {
			stored, err := session.Generate(time.Now())
			if err != nil {
				return err
			}
			return load(stored)
		}),
	})
}

// withSessionKeys fills only an empty Secret. One with other data may be an upstream's credential.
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
