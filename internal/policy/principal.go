package policy

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/claims"
)

// Principal is a caller as one index sees it. It is safe to share, and worth keeping while the
// index is current, since it remembers which rules matched.
type Principal struct {
	// Provider is nil for a caller with no credential.
	Provider *Provider
	// Claims includes the derived claims. A session has only those that it carries.
	Claims *claims.Set

	index  *Index
	groups []*group
	// refusal is set if nothing at all is open to the caller.
	refusal *denial.Denial
	// fingerprints is what a session recorded; nil for a CI token.
	fingerprints map[RuleFingerprint]bool
	scopes       []compiledScope
	excluded     func(*Publisher) bool
	// leftOut is SessionState.LeftOut.
	leftOut []string
}

// group is one namespace's candidate rules. They are tried only when a request concerns that
// namespace, so that one team's costly rules cannot slow down another's upload.
type group struct {
	namespace string
	lists     [][]*Publisher
	size      int

	once  sync.Once
	tried []attempt
}

type attempt struct {
	publisher *Publisher
	outcome   Outcome
}

// Anonymous returns the caller with no credential.
func (x *Index) Anonymous() *Principal { return &Principal{index: x} }

// Identify returns the caller that a provider's verified claims describe.
func (x *Index) Identify(provider *Provider, verified *claims.Set) *Principal {
	p := &Principal{Provider: provider, Claims: provider.Profile.Derive(verified), index: x}
	if provider.Broken {
		p.refusal = BrokenProvider(provider)
		return p
	}
	for i := range provider.required {
		if q := &provider.required[i]; !q.MetBy(p.Claims) {
			p.refusal = denial.New(denial.NoPublisher, "the token does not meet the requiredClaims of its provider: %s is %s", denial.Quote(q.Claim), seen(p.Claims.Get(q.Claim)))
			return p
		}
	}
	// Each list is sorted by namespace. Cut it into one run for each namespace, and add the run to that group.
	for list := range provider.rules.candidates(p.Claims) {
		for len(list) > 0 {
			end := sort.Search(len(list), func(i int) bool { return list[i].Namespace != list[0].Namespace })
			g := p.group(list[0].Namespace)
			g.lists, g.size, list = append(g.lists, list[:end]), g.size+end, list[end:]
		}
	}
	// Smallest group first, so that a search for any matching rule tries the fewest.
	slices.SortFunc(p.groups, func(a, b *group) int {
		return cmp.Or(cmp.Compare(a.size, b.size), cmp.Compare(a.namespace, b.namespace))
	})
	return p
}

// BrokenProvider is the denial for the tokens of a broken provider.
func BrokenProvider(provider *Provider) *denial.Denial {
	return denial.New(denial.UnknownIssuer, "the provider of the issuer %s is broken; its status says why", denial.Quote(provider.Spec.Issuer))
}

func (p *Principal) group(namespace string) *group {
	for _, g := range slices.Backward(p.groups) {
		if g.namespace == namespace {
			return g
		}
	}
	p.groups = append(p.groups, &group{namespace: namespace})
	return p.groups[len(p.groups)-1]
}

// IsAnonymous reports whether the caller showed no identity.
func (p *Principal) IsAnonymous() bool { return p.Provider == nil }

// Index returns the index that the principal belongs to.
func (p *Principal) Index() *Index { return p.index }

// SoleNamespace returns the namespace that has all the rules which the caller could match, or "".
func (p *Principal) SoleNamespace() string {
	if len(p.groups) != 1 {
		return ""
	}
	return p.groups[0].namespace
}

// Without returns the principal as if the excluded publishers granted nothing.
func (p *Principal) Without(excluded func(*Publisher) bool) *Principal {
	rest := *p
	rest.excluded = func(publisher *Publisher) bool {
		return excluded(publisher) || (p.excluded != nil && p.excluded(publisher))
	}
	return &rest
}

// attempts tries a namespace's candidate rules in order, on first use, and remembers the outcomes. A
// session's rules matched when it was issued, so they are not tried again.
func (p *Principal) attempts(g *group) []attempt {
	g.once.Do(func() {
		candidates := g.lists[0]
		if len(g.lists) > 1 {
			candidates = sortedBy(slices.Concat(g.lists...), precedence)
		}
		left, settled := budget(NamespaceBudget), false
		for i, publisher := range candidates {
			outcome := Shadowed
			switch {
			case i > 0 && publisher == candidates[i-1]:
				continue
			case p.fingerprints != nil:
				outcome = Matched
			case !settled:
				outcome = publisher.try(p.Provider, p.Claims, &left)
				// Under FirstMatch, stop at a match. Stop too at a rule that ran out of budget: it might have matched,
				// and then the rules below it must not count.
				settled = p.Provider.FirstMatch() && (outcome == Matched || outcome == TooCostly)
			}
			if outcome != OtherOwner && outcome != Shadowed {
				g.tried = append(g.tried, attempt{publisher, outcome})
			}
			if settled || left < 0 {
				return
			}
		}
	})
	return g.tried
}

// publishers yields the active publishers that the caller matches, in the namespaces that matter.
func (p *Principal) publishers(now time.Time, matters func(namespace string) bool) iter.Seq[*Publisher] {
	return func(yield func(*Publisher) bool) {
		for _, g := range p.groups {
			if matters != nil && !matters(g.namespace) {
				continue
			}
			for _, a := range p.attempts(g) {
				if a.outcome == Matched && a.publisher.Active(now) && (p.excluded == nil || !p.excluded(a.publisher)) && !yield(a.publisher) {
					return
				}
			}
		}
	}
}

// Publishers returns the active publishers that the caller matches, ordered by name.
func (p *Principal) Publishers(now time.Time) []*Publisher {
	return slices.SortedFunc(p.publishers(now, nil), func(a, b *Publisher) int { return cmp.Compare(a.Key, b.Key) })
}

// ReaderOf returns the guards that list the caller as a reader.
func (p *Principal) ReaderOf() []*Guard {
	if p.IsAnonymous() {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.Provider.guards), func(g *Guard) bool { return !p.reads(g) })
}

func (p *Principal) reads(g *Guard) bool {
	if p.IsAnonymous() || p.refusal != nil {
		return false
	}
	switch set := g.readers[p.Provider.Name]; {
	case set == nil:
		return false
	case p.fingerprints != nil:
		return p.fingerprints[set.fingerprint]
	default:
		return set.admits(p.Provider, p.Claims)
	}
}

func (p *Principal) satisfies(g *Guard) bool {
	if g.condition != nil && p.fingerprints != nil {
		return p.fingerprints[g.conditionFingerprint]
	}
	left := budget(NamespaceBudget)
	return g.condition.check(p.Claims, &left) == Matched
}

// known reports whether any publisher or guard recognises the caller.
func (p *Principal) known(now time.Time) bool {
	for range p.publishers(now, nil) {
		return true
	}
	return !p.IsAnonymous() && slices.ContainsFunc(p.Provider.guards, p.reads)
}
