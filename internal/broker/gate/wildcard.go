package gate

import (
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// AuthorizeBy is Authorize for a request that is about no single name, such as a list. holders
// returns the publishers that allow it, and target only describes it. The principal that comes
// back has lost its single-use publishers if the token is spent.
func (c *Call) AuthorizeBy(target policy.Target, effect Effect, holders func(*policy.Principal) []*policy.Publisher) (*policy.Principal, error) {
	c.NoteTarget(target)
	principal, err := c.Authenticate()
	if err != nil {
		return nil, err
	}
	publishers := holders(principal)
	if len(publishers) == 0 {
		return nil, denial.New(denial.NotGranted, "no grant gives %s in %s", denial.Quote(target.Action), denial.Quote(target.Name))
	}
	err = c.applyLimits(effect, publishers, func(remaining *policy.Principal) ([]*policy.Publisher, bool) {
		principal, publishers = remaining, holders(remaining)
		return publishers, len(publishers) > 0
	})
	if err != nil {
		return nil, err
	}
	c.admit(policy.Decision{Publishers: publishers})
	c.authorized = true
	c.noteAllowed(publishers, nil)
	return principal, nil
}
