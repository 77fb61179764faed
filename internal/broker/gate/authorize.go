package gate

import (
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// Effect is what a request does, as far as limits care.
type Effect uint8

// The effects.
const (
	// Reads spends nothing. A spent token has lost its single-use publishers for reads too.
	Reads Effect = iota
	// Follows asks how the caller's own upload is getting on. It works with a spent token.
	Follows
	// Writes spends a single-use token, but is not counted: a chunk, a checksum, a delete.
	Writes
	// Publishes spends a single-use token, and counts towards rate limits.
	Publishes
)

// Admit says whether the caller could do an action on any name here; an empty action is any. It must
// pass before a protocol reads a body or asks the upstream in order to learn the name.
func (c *Call) Admit(action string) error {
	if c.record.Action == "" {
		c.record.Action = action
	}
	principal, err := c.Authenticate()
	if err != nil {
		return err
	}
	if !c.passthrough {
		if d := principal.Admit(c.Now(), c.Upstream, action); d != nil {
			return d
		}
	}
	c.admitted = true
	return nil
}

// Check decides a target and does nothing else: no limit is charged and nothing is recorded.
func (c *Call) Check(target policy.Target) policy.Decision {
	principal, err := c.Authenticate()
	switch {
	case err != nil:
		return policy.Decision{Denial: denial.From(err)}
	case c.passthrough && !c.Upstream.Guarded(target):
		// The upstream judges its own logins.
		return policy.Decision{Name: target.Name}
	}
	return c.restrict(principal.Decide(c.Now(), c.Upstream, target))
}

// Allows is Check for filtering lists, where no denial needs wording.
func (c *Call) Allows(target policy.Target) bool {
	principal, err := c.Authenticate()
	switch {
	case err != nil:
		return false
	case c.link:
		return c.Check(target).Allowed()
	}
	return (c.passthrough && !c.Upstream.Guarded(target)) || principal.Allows(c.Now(), c.Upstream, target)
}

// restrict applies what the kind of credential adds to a decision.
func (c *Call) restrict(d policy.Decision) policy.Decision {
	switch {
	case c.passthrough && !d.Allowed() && d.Denial.Code == denial.MissingCredential:
		d.Denial = denial.New(denial.NotGranted, "a content guard covers %s, and the upstream's own logins do not satisfy it; show an OIDC token", denial.Quote(d.Name))
	case c.link && d.Allowed() && (d.Guard == nil || d.Guard.LinkTTL == 0):
		return policy.Decision{Denial: denial.New(denial.NotGranted, "signed links are no longer enabled for this name")}
	}
	return d
}

// Precheck is Check for a target whose request has yet to be read or validated. It records the
// target, and admits the call if it is allowed. Authorize must follow.
func (c *Call) Precheck(target policy.Target) (policy.Decision, error) {
	c.NoteTarget(target)
	d := c.Check(target)
	if !d.Allowed() {
		return d, d.Denial
	}
	c.admit(d)
	return d, nil
}

// Authorize decides a target, applies single use and rate limits, and records the outcome. Call it
// last, when the request is known to be good, so that a refused one spends nothing. A call may
// authorise several targets; it spends its token and each rate limit once.
func (c *Call) Authorize(target policy.Target, effect Effect) (policy.Decision, error) {
	c.NoteTarget(target)
	d := c.Check(target)
	if !d.Allowed() {
		return d, d.Denial
	}
	err := c.applyLimits(effect, d.Publishers, func(remaining *policy.Principal) ([]*policy.Publisher, bool) {
		d = remaining.Decide(c.Now(), c.Upstream, target)
		return d.Publishers, d.Allowed()
	})
	if err != nil {
		return policy.Decision{Denial: denial.From(err)}, err
	}
	c.admit(d)
	c.authorized = true
	c.noteAllowed(d.Publishers, d.Guard)
	return d, nil
}

func (c *Call) admit(d policy.Decision) {
	c.admitted = true
	if len(d.Publishers) > 0 {
		c.tenant = d.Publishers[0].Namespace
	}
}
