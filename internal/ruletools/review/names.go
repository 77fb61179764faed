package review

import (
	"slices"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// names is a set of an upstream's names.
type names struct {
	// within lists patterns that must all match.
	within []glob.Pattern
	except []*holes
	// source, if set, is a template or an alias that picks among these names.
	source string
	// parent, if set, is the project under which the name must lie.
	parent string
}

func (n names) inside(pattern glob.Pattern) names {
	n.within = append(slices.Clip(n.within), pattern)
	return n
}

func (n names) without(h *holes) names {
	if len(h.list) > 0 {
		n.except = append(slices.Clip(n.except), h)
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
	return all(n.except, func(h *holes) bool {
		return !slices.ContainsFunc(n.within, func(pattern glob.Pattern) bool { return h.swallow(hole{keys: pattern.Map(eco.OwnershipKey)}) })
	})
}

// covers reports whether every name of inner is one of n. It never wrongly says yes.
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
	return all(n.except, func(h *holes) bool {
		return all(h.list, func(gap hole) bool {
			return !all(keys, gap.keys.Intersects) ||
				slices.ContainsFunc(gap.spared, func(spared glob.Pattern) bool { return slices.ContainsFunc(inner.within, spared.Covers) }) ||
				slices.ContainsFunc(inner.except, func(own *holes) bool { return own.swallow(gap) })
		})
	})
}

// hole is the names whose ownership key matches, save those that it spares.
type hole struct {
	keys   glob.Pattern
	spared []glob.Pattern
}

// holes is a union of holes. Many sets of names share one.
type holes struct {
	list  []hole
	table glob.Table[hole]
}

func (h *holes) add(gap hole) {
	h.list = append(h.list, gap)
	h.table.Add(gap.keys, gap)
}

// swallow reports whether one of the holes holds all of gap.
func (h *holes) swallow(gap hole) bool {
	for near := range h.table.Near(gap.keys.Prefix()) {
		for _, own := range near {
			if own.keys.Covers(gap.keys) && coverAll(gap.spared, own.spared) {
				return true
			}
		}
	}
	return false
}

// domainHoles returns all that the closed domains hold or reserve, and what the others reserve.
func domainHoles(u *policy.Upstream, closed func(*policy.Domain) bool) *holes {
	h := &holes{}
	reserves := u.Ecosystem.FoldsOwnership || u.Ecosystem.OwnsSubtree
	for _, d := range u.Domains {
		shut := closed(d)
		for _, name := range d.Names {
			for _, keys := range u.Ecosystem.Footprint(name) {
				switch {
				case shut:
					h.add(hole{keys: keys})
				case reserves:
					h.add(hole{keys, slices.DeleteFunc(slices.Clone(d.Names), func(own glob.Pattern) bool {
						return !keys.Intersects(own.Map(u.Ecosystem.OwnershipKey))
					})})
				}
			}
		}
	}
	return h
}

// guardHoles returns the names that some of a domain's guard entries take.
func guardHoles(u *policy.Upstream, entries []policy.DomainGuard) *holes {
	h := &holes{}
	for _, entry := range entries {
		for _, name := range guarded(entry) {
			h.add(hole{keys: name.Map(u.Ecosystem.OwnershipKey)})
		}
	}
	return h
}

func guarded(entry policy.DomainGuard) []glob.Pattern {
	if len(entry.Names) == 0 {
		return []glob.Pattern{glob.Everything}
	}
	return entry.Names
}
