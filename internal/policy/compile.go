package policy

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// compiler holds the state of one Compile.
type compiler struct {
	objects  Objects
	options  Options
	index    *Index
	previous *Index
	// steady says of each provider and upstream whether it is unchanged, as far as publishers can tell, since
	// the previous index. A publisher is reused only if all that it refers to is steady.
	steady       map[Ref]bool
	requirements map[requirementKey]Requirement
}

// Compile turns objects into an index. A broken object grants nothing and has findings; it never
// stops the others. The order of the objects does not matter.
func Compile(objects Objects, options Options) *Index {
	if options.Now.IsZero() {
		options.Now = time.Now()
	}
	options.MaxRulesPerNamespace = cmp.Or(options.MaxRulesPerNamespace, DefaultMaxRulesPerNamespace)
	c := &compiler{
		objects:      objects,
		options:      options,
		previous:     cmp.Or(options.Previous, &Index{}),
		steady:       map[Ref]bool{},
		requirements: map[requirementKey]Requirement{},
		index: &Index{
			Providers:     map[string]*Provider{},
			Upstreams:     map[string]*Upstream{},
			Guards:        map[string]*Guard{},
			Publishers:    make([]*Publisher, 0, len(objects.Publishers)),
			CompiledAt:    options.Now,
			issuers:       map[string]*Provider{},
			hosts:         map[string]*Upstream{},
			defaults:      map[v1alpha1.UpstreamType]*Upstream{},
			publishers:    make(map[publisherKey]*Publisher, len(objects.Publishers)),
			byFingerprint: make(map[RuleFingerprint]*Publisher, len(objects.Publishers)),
			conditions:    map[string]*condition{},
			findings:      map[Ref][]Finding{},
		},
	}
	c.compileProviders()
	c.compileGuards()
	c.compileUpstreams()
	c.compilePublishers()
	return c.index
}

// begin starts an object's report.
func (c *compiler) begin(ref Ref) *report {
	r := &report{ref: ref}
	if why, rejected := c.objects.Rejected[ref]; rejected {
		r.invalid("spec", why)
	}
	return r
}

// finish files a report, and says whether its object is broken.
func (c *compiler) finish(r *report) (broken bool) {
	if len(r.findings) > 0 {
		c.index.findings[r.ref] = append(c.index.findings[r.ref], r.findings...)
	}
	return r.broken()
}

// holders hands out things that only one object may have, such as an issuer or a host. The first to ask
// wins, so callers must go through the objects oldest first.
type holders struct {
	bothLose bool
	held     map[string]*report
}

func (c *compiler) newHolders() holders { return holders{c.options.Files, map[string]*report{}} }

// take reports whether r's object now holds thing.
func (h holders) take(r *report, field, thing string) bool {
	holder, taken := h.held[thing]
	if !taken || holder == r {
		h.held[thing] = r
		return true
	}
	conflict := func(loser, other *report) {
		loser.add(Error, ReasonConflict, field, fmt.Sprintf("%s belongs to %s too", thing, other.ref), "leave it to one of them")
	}
	conflict(r, holder)
	if h.bothLose {
		conflict(holder, r)
	}
	return false
}

func sortedBy[T any](list []T, compare func(a, b T) int) []T {
	return slices.SortedStableFunc(slices.Values(list), compare)
}
