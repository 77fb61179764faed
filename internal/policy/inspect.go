package policy

import (
	"github.com/postern-dev/postern/internal/policy/claims"
)

// This file shows the single steps of a decision to the commands that review rules.

// Required returns the compiled requiredClaims.
func (p *Provider) Required() []Requirement { return p.required }

// Competes reports whether the rule's provider works and admits its namespace. Under FirstMatch such a rule
// keeps the tokens that it matches from the rules below it, even if it is broken, suspended or expired.
// Otherwise suspending a narrow rule would hand its jobs to a broader one.
func (p *Publisher) Competes() bool { return p.eligible }

// Precedence orders publishers by namespace, and then as FirstMatch tries them.
func Precedence(a, b *Publisher) int { return precedence(a, b) }

// Condition returns the rule's CEL expression; empty if it has none, or a broken one.
func (p *Publisher) Condition() string {
	if p.condition == nil {
		return ""
	}
	return p.Object.Spec.Condition
}

// EvalCondition reports whether the rule's condition holds, and the error that made it false, if one did.
func (p *Publisher) EvalCondition(set *claims.Set) (bool, error) {
	if left := budget(NamespaceBudget); p.condition.check(set, &left) == Matched {
		return true, nil
	}
	_, _, err := p.condition.program.Eval(map[string]any{"claims": set.Tree()})
	return false, err
}

// DomainsOf lists the domains in which a namespace can hold anything.
func (u *Upstream) DomainsOf(namespace string) []*Domain { return u.domainsOf(namespace) }

// DecidingGuard returns the entry that decides an action on a name of a domain, or nil if grants do.
// A lookalike of a guarded name cannot be downloaded at all.
func (u *Upstream) DecidingGuard(domain *Domain, name, action string) (entry *DomainGuard, lookalike bool) {
	return (&question{Target: Target{Action: action}, upstream: u, name: name, domain: domain}).guard()
}

// Shortfall says why one grant does not allow a target whose name is valid; empty if it does.
// concerns reports whether the name lies in the grant's scope.
func (p *Publisher) Shortfall(g *Grant, u *Upstream, target Target, set *claims.Set) (why string, concerns bool) {
	q := &question{Target: target, upstream: u}
	q.name, _ = u.Ecosystem.Name(target.Name)
	var reserved bool
	if q.domain, reserved = u.Owner(q.name); q.domain == nil {
		q.domain = target.ClaimedBy
	}
	switch {
	case !(&Principal{Claims: set}).concerns(g, q):
		return "does not cover the name", false
	case reserved:
		return "the name is too like another, so nobody may use it", true
	case g.holds(u, p.Namespace, q.domain, q.Action) && q.versionFits(g):
		return "", true
	}
	return q.shortfallOf(p, g), true
}
