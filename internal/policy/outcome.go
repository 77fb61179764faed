package policy

import (
	"slices"

	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// Outcome is how a token fared against one rule.
type Outcome uint8

// The outcomes.
const (
	Matched Outcome = iota
	// OtherOwner means that an anchor did not match. The rule is someone else's, so no denial may mention it.
	OtherOwner
	ClaimDiffers
	ConditionFalse
	TriggerUntrusted
	// TooCostly means that the condition, or the namespace's rules together, ran out of budget.
	TooCostly
	// Shadowed means that under FirstMatch the rule was not tried.
	Shadowed
)

// Try matches a token's claims, derived ones included, against this rule alone.
func (p *Publisher) Try(provider *Provider, set *claims.Set) Outcome {
	left := budget(NamespaceBudget)
	return p.try(provider, set, &left)
}

func (p *Publisher) try(provider *Provider, set *claims.Set, left *budget) Outcome {
	outcome := Matched
	for i := range p.Requirements {
		switch q := &p.Requirements[i]; {
		case q.metWithin(set, left):
		case *left < 0:
			return TooCostly
		case q.Anchor:
			return OtherOwner
		default:
			outcome = ClaimDiffers
		}
	}
	if outcome == Matched {
		outcome = p.condition.check(set, left)
	}
	if outcome == Matched && !triggerTrusted(provider.Profile, p.additionalTriggers, set) {
		return TriggerUntrusted
	}
	return outcome
}

func triggerTrusted(issuer *profile.Profile, additional []string, set *claims.Set) bool {
	if issuer.TriggerClaim == "" {
		return true
	}
	trigger := set.Text(issuer.TriggerClaim)
	return slices.Contains(issuer.Triggers, trigger) || slices.Contains(additional, trigger)
}
