package review

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// match is the set of tokens, of one issuer, that meet some requirements, triggers and conditions. Its
// methods covers and excludes say yes only when that is certain: a no may mean "cannot tell".
type match struct {
	// requirements may name a claim more than once.
	requirements []policy.Requirement
	// triggers is nil if any will do.
	triggers   []string
	conditions []string
}

func matchOf(provider *policy.Provider, p *policy.Publisher) match {
	m := match{requirements: p.Requirements, triggers: trustedTriggers(provider.Profile, p.Object.Spec.AdditionalTriggers)}
	if condition := p.Condition(); condition != "" {
		m.conditions = []string{condition}
	}
	return m
}

func trustedTriggers(issuer *profile.Profile, additional []string) []string {
	if issuer.TriggerClaim == "" {
		return nil
	}
	return slices.Concat(issuer.Triggers, additional)
}

// and returns the tokens that are in both sets.
func (m match) and(other match) match {
	both := match{
		requirements: slices.Concat(m.requirements, other.requirements),
		conditions:   slices.Concat(m.conditions, other.conditions),
		triggers:     other.triggers,
	}
	if m.triggers != nil {
		both.triggers = slices.DeleteFunc(slices.Clone(m.triggers), func(trigger string) bool {
			return other.triggers != nil && !slices.Contains(other.triggers, trigger)
		})
	}
	return both
}

// covers reports whether every token of inner is one of m.
func (m match) covers(inner match) bool {
	return subset(m.conditions, inner.conditions) && m.coversClaims(inner)
}

// coversClaims is covers with the conditions left aside.
func (m match) coversClaims(inner match) bool {
	if m.triggers != nil && (inner.triggers == nil || !subset(inner.triggers, m.triggers)) {
		return false
	}
	return all(m.requirements, func(wide policy.Requirement) bool {
		return slices.ContainsFunc(inner.requirements, func(narrow policy.Requirement) bool {
			return narrow.Claim == wide.Claim && (wide.IgnoreCase || !narrow.IgnoreCase) && coverAll(wide.Patterns, narrow.Patterns)
		})
	})
}

// excludes reports whether no token is in both sets.
func (m match) excludes(other match, issuer *profile.Profile) bool {
	for _, a := range m.requirements {
		for _, b := range other.requirements {
			if a.Claim == b.Claim && a.IgnoreCase == b.IgnoreCase && !anyIntersect(a.Patterns, b.Patterns) && issuer.HasOneValue(a.Claim) {
				return true
			}
		}
	}
	return false
}

func coverAll(wide, narrow []glob.Pattern) bool {
	return all(narrow, func(n glob.Pattern) bool {
		return slices.ContainsFunc(wide, func(w glob.Pattern) bool { return w.Covers(n) })
	})
}

func anyIntersect(a, b []glob.Pattern) bool {
	return slices.ContainsFunc(a, func(p glob.Pattern) bool { return slices.ContainsFunc(b, p.Intersects) })
}

func all[T any](list []T, holds func(T) bool) bool {
	return !slices.ContainsFunc(list, func(item T) bool { return !holds(item) })
}

func subset[T comparable](part, whole []T) bool {
	return all(part, func(item T) bool { return slices.Contains(whole, item) })
}

func texts(patterns []glob.Pattern) []string {
	list := make([]string, len(patterns))
	for i, pattern := range patterns {
		list[i] = pattern.String()
	}
	return list
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func or(words []string) string { return strings.Join(words, " or ") }

// triedBefore returns, for each publisher under FirstMatch, those of its namespace that are tried before it.
func triedBefore(index *policy.Index) map[*policy.Publisher][]*policy.Publisher {
	type field struct{ provider, namespace string }
	rivals := map[field][]*policy.Publisher{}
	for _, p := range index.Publishers {
		if name := p.Object.Spec.Provider; p.Competes() && index.Providers[name].FirstMatch() {
			rivals[field{name, p.Namespace}] = append(rivals[field{name, p.Namespace}], p)
		}
	}
	above := map[*policy.Publisher][]*policy.Publisher{}
	for _, ranked := range rivals {
		slices.SortStableFunc(ranked, policy.Precedence)
		for i, p := range ranked {
			above[p] = ranked[:i:i]
		}
	}
	return above
}

// rivalsOf returns those of the rules above p that may take some of its tokens.
func rivalsOf(provider *policy.Provider, p *policy.Publisher, above []*policy.Publisher) []*policy.Publisher {
	var rivals []*policy.Publisher
	for _, other := range above {
		if !(match{requirements: p.Requirements}).excludes(match{requirements: other.Requirements}, provider.Profile) {
			rivals = append(rivals, other)
		}
	}
	return rivals
}

// shadowedBy returns a rule above p that takes all of its tokens, or nil. A rule for "acme/*" shadows a
// lower one for "acme/widget".
func shadowedBy(provider *policy.Provider, p *policy.Publisher, above []*policy.Publisher) *policy.Publisher {
	own := matchOf(provider, p).and(match{requirements: provider.Required()})
	for _, other := range rivalsOf(provider, p, above) {
		if matchOf(provider, other).covers(own) {
			return other
		}
	}
	return nil
}
