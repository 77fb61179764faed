package identity

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/jwks"
)

// Verifier checks signatures. It keeps each provider's keys from one index to the next.
type Verifier struct {
	now     func() time.Time
	log     *slog.Logger
	onFetch func(provider string, took time.Duration, err error)

	mu      sync.RWMutex
	sources map[sourceKey]*keySource
}

// sourceKey is all that decides which keys a fetch brings.
type sourceKey struct{ provider, issuer, jwksURL, caBundle string }

func keyOf(p *policy.Provider) sourceKey {
	return sourceKey{p.Name, p.Spec.Issuer, p.Spec.JWKSURL, p.Spec.CABundle}
}

// NewVerifier returns a verifier that tells onFetch of every attempt to fetch keys.
func NewVerifier(now func() time.Time, log *slog.Logger, onFetch func(provider string, took time.Duration, err error)) *Verifier {
	return &Verifier{now: now, log: log, onFetch: onFetch, sources: map[sourceKey]*keySource{}}
}

// Retain forgets the keys of providers that an index no longer has.
func (v *Verifier) Retain(index *policy.Index) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for key := range v.sources {
		if p := index.Providers[key.provider]; p == nil || keyOf(p) != key {
			delete(v.sources, key)
		}
	}
}

func (v *Verifier) source(p *policy.Provider) *keySource {
	key := keyOf(p)
	v.mu.RLock()
	source := v.sources[key]
	v.mu.RUnlock()
	if source != nil {
		return source
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.sources[key] == nil {
		fetch := newFetcher(key, p.RootCAs)
		v.sources[key] = &keySource{now: v.now, fetch: func() ([]jwks.Key, error) {
			start := time.Now()
			keys, err := fetch.keys()
			v.onFetch(key.provider, time.Since(start), err)
			if err != nil {
				v.log.Warn("could not fetch an issuer's keys", "provider", key.provider, "error", err)
			} else {
				v.log.Info("fetched an issuer's keys", "provider", key.provider, "keys", len(keys))
			}
			return keys, err
		}}
	}
	return v.sources[key]
}

// Verify checks a token's issuer and signature. The caller must Check the result before each use.
func (v *Verifier) Verify(ctx context.Context, index *policy.Index, token Unverified) (*Token, error) {
	provider, err := ProviderOf(index, token.Claims)
	if err != nil {
		return nil, err
	}
	if algorithm := token.Signed.Signatures[0].Protected.Algorithm; !slices.Contains(provider.Algorithms, algorithm) {
		return nil, denial.New(denial.InvalidToken, "the token is signed with %s, which is not among its provider's algorithms", algorithm)
	}
	var source *keySource
	var keys *keySet
	if provider.Keys != nil {
		err = checkSignature(token, provider.Keys)
	} else {
		source = v.source(provider)
		keys, err = source.verify(ctx, token)
	}
	if err != nil {
		return nil, err
	}
	verified, err := newToken(provider, token.Claims)
	if err != nil {
		return nil, err
	}
	verified.source, verified.keys = source, keys
	return verified, nil
}

// maxKeysTried bounds the work that a token without a key id can cause.
const maxKeysTried = 8

func checkSignature(token Unverified, keys []jwks.Key) error {
	header := token.Signed.Signatures[0].Protected
	tried := 0
	for _, key := range keys {
		if (header.KeyID != "" && key.ID != "" && key.ID != header.KeyID) || (key.Algorithm != "" && key.Algorithm != header.Algorithm) {
			continue
		}
		if _, err := token.Signed.Verify(key.Public); err == nil {
			return nil
		}
		if tried++; tried == maxKeysTried {
			break
		}
	}
	if tried == 0 {
		return denial.New(denial.InvalidToken, "the issuer has no %s key with the id %s", header.Algorithm, denial.Quote(header.KeyID))
	}
	return denial.New(denial.InvalidToken, "the token's signature is not valid")
}
