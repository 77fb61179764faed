package policy

import (
	"cmp"
	"iter"
	"slices"

	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// ruleIndex finds the publishers of one provider that a token might match, without trying them all. Each is
// filed under one of its anchors, such as repository = acme/widget, and a token's own repository is looked
// up there. A rule that is not found has an anchor that the token misses, so it could give neither a match
// nor a hint.
type ruleIndex struct {
	anchors []*anchorTable
	// unanchored holds the rules that have no anchor, and is tried for every token. A dedicated provider's
	// rules need none. Any other such rule is broken, and is kept only under FirstMatch, where it still keeps
	// tokens from the rules below it.
	unanchored []*Publisher
}

type anchorTable struct {
	claim      string
	ignoreCase bool
	glob.Table[*Publisher]
}

// precedence groups publishers by namespace, and orders them as FirstMatch tries them.
func precedence(a, b *Publisher) int {
	if a.Namespace != b.Namespace {
		return cmp.Compare(a.Namespace, b.Namespace)
	}
	return cmp.Or(cmp.Compare(b.Object.Spec.Priority, a.Object.Spec.Priority), cmp.Compare(a.Name, b.Name))
}

// anchorCounts counts the publishers that want each value of each anchor.
type anchorCounts map[string]map[string]int32

func countAnchors(publishers []*Publisher) anchorCounts {
	counts := anchorCounts{}
	for _, p := range publishers {
		for i := range p.Requirements {
			q := &p.Requirements[i]
			if !q.pinsOwner {
				continue
			}
			if counts[q.Claim] == nil {
				counts[q.Claim] = map[string]int32{}
			}
			for _, pattern := range q.Patterns {
				counts[q.Claim][pattern.Prefix()]++
			}
		}
	}
	return counts
}

// rarest returns the anchor that a publisher shares with the fewest others, or nil. Filing it under
// its organisation's id instead would make every token of that organisation try it.
func (counts anchorCounts) rarest(p *Publisher) *Requirement {
	var best *Requirement
	var fewest int32
	for i := range p.Requirements {
		q := &p.Requirements[i]
		if !q.pinsOwner {
			continue
		}
		var sharing int32
		for _, pattern := range q.Patterns {
			sharing = max(sharing, counts[q.Claim][pattern.Prefix()])
		}
		if best == nil || sharing < fewest {
			best, fewest = q, sharing
		}
	}
	return best
}

func newRuleIndex(publishers []*Publisher, keepBroken bool) ruleIndex {
	var index ruleIndex
	counts := countAnchors(publishers)
	for _, p := range publishers {
		if p.Broken && !keepBroken {
			continue
		}
		anchor := counts.rarest(p)
		if anchor == nil {
			index.unanchored = append(index.unanchored, p)
			continue
		}
		table := index.table(anchor)
		for _, pattern := range anchor.Patterns {
			table.Add(pattern, p)
		}
	}
	slices.SortFunc(index.unanchored, precedence)
	for _, table := range index.anchors {
		table.Sort(precedence)
	}
	return index
}

func (x *ruleIndex) table(anchor *Requirement) *anchorTable {
	for _, table := range x.anchors {
		if table.claim == anchor.Claim {
			return table
		}
	}
	x.anchors = append(x.anchors, &anchorTable{claim: anchor.Claim, ignoreCase: anchor.IgnoreCase})
	return x.anchors[len(x.anchors)-1]
}

// candidates yields lists of publishers, each in order of precedence. A publisher may come twice.
func (x *ruleIndex) candidates(set *claims.Set) iter.Seq[[]*Publisher] {
	return func(yield func([]*Publisher) bool) {
		if !yield(x.unanchored) {
			return
		}
		for _, table := range x.anchors {
			stopped := set.Get(table.claim).Any(func(text string) bool {
				if table.ignoreCase {
					text = ecosystem.LowerASCII(text)
				}
				for publishers := range table.Near(text) {
					if !yield(publishers) {
						return true
					}
				}
				return false
			})
			if stopped {
				return
			}
		}
	}
}
