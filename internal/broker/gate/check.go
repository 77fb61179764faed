package gate

import (
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// Check decides a target and does nothing else: no limit is charged and nothing is recorded.
func (c *Call) Check(target policy.Target) policy.Decision {
	principal, err := c.Authenticate()
	switch {
	case err != nil:
		return refused(err)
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
		return refused(denial.New(denial.NotGranted, "signed links are no longer enabled for this name"))
	}
	return d
}

// checkAction decides whether the caller could do an action on some name.
func (c *Call) checkAction(action string) policy.Decision {
	principal, err := c.Authenticate()
	switch {
	case err != nil:
		return refused(err)
	case c.passthrough:
		return policy.Decision{}
	}
	return policy.Decision{Denial: principal.Admit(c.Now(), c.Upstream, action)}
}

// precheck is Check, and also makes the target what the call is about: in the audit record, and for the tenant's share.
func (c *Call) precheck(target policy.Target) policy.Decision {
	c.NoteTarget(target)
	d := c.Check(target)
	c.chooseTenant(d)
	return d
}

func refused(err error) policy.Decision { return policy.Decision{Denial: denial.From(err)} }
