package gate

import "slices"

// AdmitToList is Admit for a reply that is filtered with Allows, and so never comes to Authorize.
// If the token is spent, or the store cannot tell, the call goes on without its single-use publishers.
func (c *Call) AdmitToList() error {
	action := c.Upstream.Ecosystem.Downloads[0]
	if err := c.Admit(action); err != nil {
		return err
	}
	if c.caller.token == nil || c.spent || !slices.ContainsFunc(c.caller.principal.Publishers(c.Now()), isSingleUse) {
		return nil
	}
	lost := c.checkUnspent()
	if lost == nil {
		return nil
	}
	remaining := *c.caller // The original is cached, and shared with other calls.
	remaining.principal = remaining.principal.Without(isSingleUse)
	c.caller, c.admitted = &remaining, false
	if c.Admit(action) != nil {
		return lost
	}
	return nil
}
