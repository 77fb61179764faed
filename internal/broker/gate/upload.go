package gate

import (
	"cmp"
	"io"
	"time"

	"github.com/postern-dev/postern/internal/broker/spool"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// SmallBody is the most that a call may read before it is admitted: a form with a token in it.
const SmallBody = 64 << 10

// ReadSmallBody returns all of a body of at most SmallBody bytes. Its errors are denials.
func (c *Call) ReadSmallBody() ([]byte, error) {
	if c.Request.ContentLength > SmallBody {
		return nil, tooLarge(SmallBody)
	}
	return io.ReadAll(c.body.open(SmallBody))
}

// Body returns the request's body, and takes one of the tenant's upload slots until the call ends. The
// reader's errors are denials, and it fails past limit bytes; 0 means no limit.
func (a Admitted) Body(limit int64) (io.Reader, error) {
	if err := a.inForce(); err != nil {
		return nil, err
	}
	if limit > 0 && a.Request.ContentLength > limit {
		return nil, tooLarge(limit)
	}
	if a.body.tenant == "" && a.Request.ContentLength != 0 {
		if !a.gate.uploads.Take(a.currentTenant(), 1) {
			return nil, denial.New(denial.RateLimited, "too many uploads are under way; try again shortly").After(5 * time.Second)
		}
		a.body.tenant = a.currentTenant()
	}
	return a.body.open(limit), nil
}

// ReadBody returns all of a body that is small enough to hold in memory.
func (a Admitted) ReadBody(limit int64) ([]byte, error) {
	reader, err := a.Body(max(limit, 1))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}

// Spool returns an empty file, which is freed when the call ends.
func (a Admitted) Spool() *spool.File {
	if err := a.inForce(); err != nil {
		panic(err)
	}
	file := a.gate.spool.NewFile(a.currentTenant())
	a.files = append(a.files, file)
	return file
}

// chooseTenant charges the call's uploads and spool to the namespace whose rule allows it.
func (c *Call) chooseTenant(d policy.Decision) {
	if d.Allowed() && len(d.Publishers) > 0 {
		c.tenant = d.Publishers[0].Namespace
	}
}

// currentTenant is whose share of upload slots and spool the call uses. That is the namespace whose rule
// allowed the call. Before any has, it is the only namespace with rules for the caller.
//
// If several namespaces have such rules, none is charged: any team can write a rule for any job, and would then
// decide whose share that job uses up. The caller's repository gets a share of its own instead.
func (c *Call) currentTenant() string {
	switch {
	case c.tenant != "":
	case c.caller != nil && !c.caller.principal.IsAnonymous():
		if c.tenant = c.caller.principal.SoleNamespace(); c.tenant == "" {
			c.tenant = c.record.Issuer + " " + cmp.Or(c.record.Repository, c.record.Subject)
		}
	default:
		// One share for all whom Postern cannot tell apart.
		c.tenant = " "
	}
	return c.tenant
}
