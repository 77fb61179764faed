package mux

import (
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

// Access is the check that a route needs. It returns what the handler works with, which holds the
// gate's Admitted or Permit. Those below suit most routes, and a protocol may write its own.
type Access[T any] func(*gate.Call, Match) (T, error)

// Request is a call that has been admitted to a route.
type Request struct {
	gate.Admitted
	Vars route.Vars
	// Target is what May admitted the caller to.
	Target policy.Target
}

// Holds is for a route whose name is in its body, or must be looked up. The caller must hold the action
// on some name. An empty action is any.
func Holds(action string) Access[Request] {
	return func(c *gate.Call, match Match) (Request, error) {
		admitted, err := c.Admit(action)
		return Request{Admitted: admitted, Vars: match.Vars}, err
	}
}

// Lists is for a route whose reply is cut down to the names that the caller may read.
func Lists(c *gate.Call, match Match) (Request, error) {
	admitted, err := c.AdmitToList()
	return Request{Admitted: admitted, Vars: match.Vars}, err
}

// Subject validates a path's variables, and returns the name and version that the path is about.
type Subject func(*gate.Call, route.Vars) (policy.Target, error)

// May is for a write whose name is in its path. The caller must hold the action on that name. The
// handler calls Authorize once it has found the rest of the request good.
func May(action string, subject Subject) Access[Request] {
	return func(c *gate.Call, match Match) (Request, error) {
		target, err := subject(c, match.Vars)
		if err != nil {
			return Request{}, err
		}
		target.Action = action
		admitted, err := c.AdmitTo(target)
		return Request{admitted, match.Vars, target}, err
	}
}

// Read is a call that has a permit to read a name.
type Read struct {
	gate.Permit
	Vars route.Vars
	Name string
}

// Reads is for a read whose name is in its path. No version is checked, as grants limit versions only for writes.
func Reads(subject Subject) Access[Read] {
	return func(c *gate.Call, match Match) (Read, error) {
		target, err := subject(c, match.Vars)
		if err != nil {
			return Read{}, err
		}
		permit, err := c.Authorize(gate.Reads, policy.Target{Name: target.Name, Action: ecosystem.Read})
		return Read{permit, match.Vars, target.Name}, err
	}
}
