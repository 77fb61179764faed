package gate

import (
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// replicaSkew is how far the clocks of replicas and the store may differ.
const replicaSkew = time.Minute

var errReused = denial.New(denial.TokenReused, "this token was used already, and its publisher is single-use; get a fresh token, or exchange one for a session")

func storeDown(what string, cause error) error {
	return denial.New(denial.StoreUnavailable, "%s, as Postern's store is unavailable", what).Because(cause).After(5 * time.Second)
}

func isSingleUse(p *policy.Publisher) bool { return p.SingleUse }

// applyLimits charges the publishers that allow a request. If the token is spent, or the store cannot
// tell, the request is decided again without the single-use ones.
func (c *Call) applyLimits(effect Effect, publishers []*policy.Publisher, again func(*policy.Principal) (publishers []*policy.Publisher, allowed bool)) error {
	if effect == Follows {
		return nil
	}
	if c.caller.token == nil || c.spent || !slices.ContainsFunc(publishers, isSingleUse) {
		return c.count(effect, publishers)
	}
	// Look first, so that a replay costs its publisher no rate; count next, so that a 429 spends no token.
	lost := c.checkUnspent()
	if lost == nil {
		if err := c.count(effect, publishers); err != nil || effect == Reads {
			return err
		}
		if lost = c.spend(); lost == nil {
			return nil
		}
	}
	if publishers, allowed := again(c.caller.principal.Without(isSingleUse)); allowed {
		return c.count(effect, publishers)
	}
	return lost
}

func (c *Call) spentKey() string {
	digest := c.caller.token.Claims.Digest()
	return "spent:" + base64.RawURLEncoding.EncodeToString(digest[:])
}

func (c *Call) checkUnspent() error {
	spent, err := c.gate.config.Store.Has(c.Context(), c.spentKey())
	return singleUseError(!spent, err)
}

// spend is the one atomic step of a single use.
func (c *Call) spend() (err error) {
	// The most skew that any provider may have: this one's could be raised while the token lives.
	ttl := c.caller.token.Expires.Add(policy.MaxClockSkew + replicaSkew).Sub(c.Now())
	c.spent, err = c.gate.config.Store.Remember(c.Context(), c.spentKey(), ttl)
	return singleUseError(c.spent, err)
}

func singleUseError(first bool, err error) error {
	switch {
	case err != nil:
		return storeDown("a single-use token cannot be checked", err)
	case !first:
		return errReused
	}
	return nil
}

// count charges a publish to the rate limit of each publisher.
func (c *Call) count(effect Effect, publishers []*policy.Publisher) error {
	if effect != Publishes {
		return nil
	}
	for _, p := range publishers {
		if err := c.countOne(p); err != nil {
			return err
		}
	}
	return nil
}

func (c *Call) countOne(p *policy.Publisher) error {
	limit := p.RateLimit
	if limit.Requests == 0 || slices.Contains(c.counted, p) {
		return nil
	}
	if wait := c.gate.config.Store.Take(c.Context(), "rate:"+p.Key, limit.Requests, limit.Per); wait > 0 {
		return denial.New(denial.RateLimited, "%s allows %d publishes and exchanges in %s", p.Key, limit.Requests, limit.Per).After(wait)
	}
	c.counted = append(c.counted, p)
	return nil
}

const lockPatience = 30 * time.Second

// Lock takes a lock on a name of the call's upstream, across replicas. It ends by itself after ttl.
func (c *Call) Lock(name string, ttl time.Duration) (unlock func(), err error) {
	unlock, err = store.Lock(c.Context(), c.gate.config.Store, "lock:"+c.Upstream.Name+":"+name, ttl, lockPatience)
	switch {
	case errors.Is(err, store.ErrBusy):
		return nil, denial.New(denial.RateLimited, "another upload of this name is under way; try again shortly").After(5 * time.Second)
	case err != nil:
		return nil, storeDown("the name cannot be locked", err)
	}
	return unlock, nil
}
