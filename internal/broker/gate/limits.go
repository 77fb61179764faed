package gate

import (
	"encoding/base64"
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// replicaSkew is how far the clocks of replicas and the store may differ.
const replicaSkew = time.Minute

// charges is what a call has used of its limits.
type charges struct {
	// spent says that this call spent its token, under tokenKey in the store.
	spent    bool
	tokenKey string
	// lostSingleUse says why the caller goes on without its single-use publishers, if it does.
	lostSingleUse error
	// counted lists the publishers whose rate limits the call has been charged to.
	counted []*policy.Publisher
}

var errReused = denial.New(denial.TokenReused, "this token was used already, and its publisher is single-use; get a fresh token, or exchange one for a session")

func storeDown(what string, cause error) error {
	return denial.New(denial.StoreUnavailable, "%s, as Postern's store is unavailable", what).Because(cause).After(5 * time.Second)
}

func isSingleUse(p *policy.Publisher) bool { return p.SingleUse }

// applyLimits decides a request, and charges the publishers that allow it. If one of them is single-use
// and the token is spent, or the store cannot tell, the caller loses its single-use publishers for the
// rest of the call, and the request is decided again.
func (c *Call) applyLimits(effect Effect, decide func() policy.Decision) policy.Decision {
	d := decide()
	switch {
	case c.lostSingleUse != nil && (!d.Allowed() || slices.ContainsFunc(d.Publishers, isSingleUse)):
		return refused(c.lostSingleUse)
	case !d.Allowed() || effect == Follows:
		return d
	}
	// The order matters. Look first, so that replaying a spent token does not use up the rate limit.
	// Count next, so that a 429 does not spend the token. Spend last.
	singleUse := c.caller.token != nil && !c.spent && slices.ContainsFunc(d.Publishers, isSingleUse)
	var lost error
	if singleUse {
		lost = c.checkUnspent()
	}
	if lost == nil {
		if err := c.count(effect, d.Publishers); err != nil {
			return refused(err)
		}
		if singleUse && effect.writes() {
			lost = c.spend()
		}
	}
	if lost == nil {
		return d
	}
	remaining := *c.caller // The original is cached, and shared with other calls.
	remaining.principal = remaining.principal.Without(isSingleUse)
	c.caller, c.lostSingleUse = &remaining, lost
	return c.applyLimits(effect, decide)
}

func (c *Call) spentKey() string {
	if c.tokenKey == "" {
		digest := c.caller.token.Claims.Digest()
		c.tokenKey = "spent:" + base64.RawURLEncoding.EncodeToString(digest[:])
	}
	return c.tokenKey
}

func (c *Call) checkUnspent() error {
	spent, err := c.gate.config.Store.Has(c.Context(), c.spentKey())
	return singleUseError(!spent, err)
}

// spend is the one atomic step of a single use.
func (c *Call) spend() (err error) {
	// The key must outlast the token. A provider's clockSkew could be raised meanwhile, so take the largest there can be.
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
