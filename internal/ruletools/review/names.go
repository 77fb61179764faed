package review

import (
	"slices"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// names is a set of an upstream's names: those that match every pattern of within, and that no entry of
// except holds.
type names struct {
	// within lists patterns that must all match.
	within []glob.Pattern
	except []*exclusions
	// source, if set, is a template or an alias. The set is then an unknown part of the names above, so it
	// covers another set only if that has the same source.
	source string
	// parent, if set, is the project under which the name must lie.
	parent string
}

func (n names) inside(pattern glob.Pattern) names {
	n.within = append(slices.Clip(n.within), pattern)
	return n
}

func (n names) without(e *exclusions) names {
	if len(e.list) > 0 {
		n.except = append(slices.Clip(n.except), e)
	}
	return n
}

// possible reports whether the set may hold a name.
func (n names) possible(eco *ecosystem.Ecosystem) bool {
	for i, pattern := range n.within {
		if !all(n.within[:i], pattern.Intersects) {
			return false
		}
	}
	return all(n.except, func(e *exclusions) bool {
		return !slices.ContainsFunc(n.within, func(pattern glob.Pattern) bool { return e.contains(exclusion{keys: pattern.Map(eco.OwnershipKey)}) })
	})
}

// covers reports whether every name of inner is one of n. A yes is certain; a no may mean "cannot tell". It
// takes two things: each pattern of n covers one of inner, and whatever n excludes is not in inner either.
func (n names) covers(inner names, eco *ecosystem.Ecosystem) bool {
	if n.source != "" && n.source != inner.source || n.parent != "" && n.parent != inner.parent {
		return false
	}
	if !all(n.within, func(wide glob.Pattern) bool { return slices.ContainsFunc(inner.within, wide.Covers) }) {
		return false
	}
	keys := make([]glob.Pattern, len(inner.within))
	for i, pattern := range inner.within {
		keys[i] = pattern.Map(eco.OwnershipKey)
	}
	return all(n.except, func(e *exclusions) bool {
		return all(e.list, func(excluded exclusion) bool {
			return !all(keys, excluded.keys.Intersects) ||
				slices.ContainsFunc(excluded.spared, func(spared glob.Pattern) bool { return slices.ContainsFunc(inner.within, spared.Covers) }) ||
				slices.ContainsFunc(inner.except, func(own *exclusions) bool { return own.contains(excluded) })
		})
	})
}

// exclusion is the names whose ownership key matches keys, other than those that spared matches. Where a
// server ignores case, a domain with "widget" gives the exclusion of "widget" in any case, with "widget"
// itself spared.
type exclusion struct {
	keys   glob.Pattern
	spared []glob.Pattern
}

// exclusions is a union of exclusions. Many sets of names share one.
type exclusions struct {
	list  []exclusion
	table glob.Table[exclusion]
}

func (e *exclusions) add(excluded exclusion) {
	e.list = append(e.list, excluded)
	e.table.Add(excluded.keys, excluded)
}

// contains reports whether one of the exclusions holds every name that excluded does.
func (e *exclusions) contains(excluded exclusion) bool {
	for near := range e.table.Near(excluded.keys.Prefix()) {
		for _, own := range near {
			if own.keys.Covers(excluded.keys) && coverAll(excluded.spared, own.spared) {
				return true
			}
		}
	}
	return false
}

// domainExclusions returns the names that a grant across domains cannot reach: all those of the domains for
// which closed is true, and the look-alikes that any other domain reserves.
func domainExclusions(u *policy.Upstream, closed func(*policy.Domain) bool) *exclusions {
	e := &exclusions{}
	reserves := u.Ecosystem.FoldsOwnership || u.Ecosystem.OwnsSubtree
	for _, d := range u.Domains {
		isClosed := closed(d)
		for _, name := range d.Names {
			for _, keys := range u.Ecosystem.Footprint(name) {
				switch {
				case isClosed:
					e.add(exclusion{keys: keys})
				case reserves:
					e.add(exclusion{keys, slices.DeleteFunc(slices.Clone(d.Names), func(own glob.Pattern) bool {
						return !keys.Intersects(own.Map(u.Ecosystem.OwnershipKey))
					})})
				}
			}
		}
	}
	return e
}

// guardExclusions returns the names that some of a domain's guard entries take.
func guardExclusions(u *policy.Upstream, entries []policy.DomainGuard) *exclusions {
	e := &exclusions{}
	for _, entry := range entries {
		for _, name := range guarded(entry) {
			e.add(exclusion{keys: name.Map(u.Ecosystem.OwnershipKey)})
		}
	}
	return e
}

func guarded(entry policy.DomainGuard) []glob.Pattern {
	if len(entry.Names) == 0 {
		return []glob.Pattern{glob.Everything}
	}
	return entry.Names
}
