package review

import (
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

// callers is a set of callers, with the limits that they are under.
type callers struct {
	// ref is the publisher or guard that admits them, and member tells a guard's readers apart.
	ref    policy.Ref
	member string
	terms  []Term

	// provider is nil for callers with no credential.
	provider *policy.Provider
	match    match
	// rivals take tokens first, under FirstMatch.
	rivals []match
	// holding lists actions that the callers' grants must also give.
	holding []string

	until     time.Time
	singleUse bool
	rateLimit policy.RateLimit
}

func jobsOf(provider *policy.Provider, p *policy.Publisher, above []*policy.Publisher) *callers {
	rivals := rivalsOf(provider, p, above)
	c := &callers{
		ref: p.Ref(), terms: terms(provider, p, rivals),
		provider: provider, match: matchOf(provider, p).and(match{requirements: provider.Required()}),
		until: p.ExpiresAt, singleUse: p.SingleUse, rateLimit: p.RateLimit,
	}
	for _, rival := range rivals {
		c.rivals = append(c.rivals, matchOf(provider, rival))
	}
	return c
}

// admittedBy lists those whom a guard admits without a grant to read.
func admittedBy(index *policy.Index, g *policy.Guard) []*callers {
	ref := policy.Ref{Kind: v1alpha1.ContentGuardKind, Name: g.Name}
	var admitted []*callers
	add := func(provider *policy.Provider, member Term, triggers []string) {
		c := callers{
			ref: ref, provider: provider, terms: append(providerTerms(provider), member),
			match: match{requirements: provider.Required(), triggers: triggers},
		}
		if member != anyToken {
			c.member = member.String()
		}
		admitted = append(admitted, c.behind(g))
	}
	if g.Spec.Anonymous {
		if len(g.Spec.RequiredActions) == 0 {
			admitted = append(admitted, callers{ref: ref, terms: []Term{{"caller", "anyone, with no credential"}}}.behind(g))
		}
		for _, name := range sortedKeys(index.Providers) {
			if provider := index.Providers[name]; !provider.Broken && len(guardTerms(g.Spec)) > 0 {
				add(provider, anyToken, nil)
			}
		}
		return admitted
	}
	for _, reader := range g.Spec.Readers {
		provider := index.Providers[reader.Provider]
		if provider == nil || provider.Broken {
			continue
		}
		for _, user := range reader.Users {
			add(provider, Term{"user", user}, trustedTriggers(provider.Profile, nil))
		}
		for _, group := range reader.Groups {
			add(provider, Term{"group", group}, trustedTriggers(provider.Profile, nil))
		}
	}
	return admitted
}

var anyToken = Term{"caller", "any token"}

// behind returns those of the callers that also meet a guard's condition and requiredActions.
func (c callers) behind(g *policy.Guard) *callers {
	if g.Spec.Condition != "" {
		c.match = c.match.and(match{conditions: []string{g.Spec.Condition}})
	}
	c.holding, c.terms = g.Spec.RequiredActions, slices.Concat(c.terms, guardTerms(g.Spec))
	return &c
}

// certainty is how well one set is known to hold another.
type certainty int

const (
	no certainty = iota
	// ifConditionsAgree means that it comes down to comparing CEL expressions.
	ifConditionsAgree
	yes
)

// covers says whether every one of inner is one of c, under limits that are no looser.
func (c *callers) covers(inner *callers) certainty {
	switch {
	case c.provider == nil && len(c.match.conditions) == 0:
		// c is "anyone, with no credential", and every caller can be that by leaving its token out.
		return yes
	case (c.provider == nil) != (inner.provider == nil),
		c.provider != nil && c.provider.Spec.Issuer != inner.provider.Spec.Issuer,
		c.member != "" && c.member != inner.member,
		!c.match.coversClaims(inner.match),
		!subset(c.holding, inner.holding),
		!c.limitsCover(inner):
		return no
	}
	result := conditionsCover(c.match, inner.match)
	// Under FirstMatch, c lacks the tokens that its rivals take. So it covers inner only if each such token is
	// either not in inner, or is taken from inner too, by one of inner's own rivals.
	for _, rival := range c.rivals {
		if rival.excludes(inner.match, c.provider.Profile) {
			continue
		}
		taken, best := rival.and(inner.match), no
		for _, own := range inner.rivals {
			if best != yes && own.coversClaims(taken) {
				best = max(best, conditionsCover(own, taken))
			}
		}
		result = min(result, best)
	}
	return result
}

func conditionsCover(wide, narrow match) certainty {
	switch {
	case subset(wide.conditions, narrow.conditions):
		return yes
	case subset(narrow.conditions, wide.conditions):
		return no // A condition was dropped.
	}
	return ifConditionsAgree
}

func (c *callers) limitsCover(inner *callers) bool {
	lasts := c.until.IsZero() || !inner.until.IsZero() && !inner.until.After(c.until)
	wide, narrow := c.rateLimit, inner.rateLimit
	paced := wide.Requests == 0 || narrow.Requests != 0 && narrow.Requests <= wide.Requests && narrow.Per >= wide.Per
	return lasts && paced && (!c.singleUse || inner.singleUse)
}
