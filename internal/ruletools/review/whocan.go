package review

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// WhoCanResult is everyone who can do something to one name.
type WhoCanResult struct {
	Upstream string `json:"upstream"`
	Name     string `json:"name"`
	// Domain lists the name.
	Domain     string   `json:"domain,omitempty"`
	Publishers []Holder `json:"publishers"`
	// Guards decide downloads. There is more than one only where several domains could claim the name.
	Guards []*GuardAccess `json:"guards"`
	// Inactive lists the publishers that would reach the name if they were in force.
	Inactive []Holder `json:"inactive,omitempty"`
	Notes    []string `json:"notes,omitempty"`
}

// Holder is a publisher whose grants reach a name.
type Holder struct {
	Ref policy.Ref `json:"publisher"`
	// Terms is what a job must meet, beside having a trusted trigger.
	Terms  []Term    `json:"terms,omitempty"`
	Grants []Holding `json:"grants"`
	// Why says what keeps an inactive publisher out of force.
	Why string `json:"why,omitempty"`
}

// Holding is what one grant gives on a name.
type Holding struct {
	Actions []string `json:"actions"`
	// Versions limits the actions that write; empty for all.
	Versions []string `json:"versions,omitempty"`
	// If lists what else it depends on.
	If []string `json:"if,omitempty"`
}

type whoCanQuery struct {
	*WhoCanResult
	target   Target
	upstream *policy.Upstream
	name     string
	domain   *policy.Domain
}

// WhoCan lists the publishers and guards that reach a name. The target's action and version, if
// given, narrow the list. Where the answer depends on a token or on the upstream, it says so and lists the rule.
func WhoCan(index *policy.Index, target Target, now time.Time) (*WhoCanResult, error) {
	u, err := findUpstream(index, target)
	if err != nil {
		return nil, err
	}
	q := whoCanQuery{WhoCanResult: &WhoCanResult{Upstream: u.Name, Name: target.Name, Publishers: []Holder{}, Guards: []*GuardAccess{}}, target: target, upstream: u}
	if q.name, err = u.Ecosystem.Name(target.Name); err != nil {
		return nil, fmt.Errorf("%q is not a valid name: %w", target.Name, err)
	}
	if u.Broken {
		q.Notes = append(q.Notes, "the upstream is broken, so it denies everything; postern check says why")
		return q.WhoCanResult, nil
	}
	if u.Spec.Passthrough {
		q.Notes = append(q.Notes, "passthrough is on: the upstream's own accounts can do through Postern what the upstream allows them")
	}
	var reserved bool
	if q.domain, reserved = u.Owner(q.name); reserved {
		q.Notes = append(q.Notes, fmt.Sprintf("the name is too like one of the domain %q, so nobody may use it", q.domain.Name))
		return q.WhoCanResult, nil
	}
	if q.domain != nil {
		q.Domain = q.domain.Name
	}
	q.findGuards()
	q.findPublishers(index, now)
	return q.WhoCanResult, nil
}

// possibleDomains returns the domain that lists the name. If none does, it returns nil, for "no domain",
// and each of the given domains that could claim the name.
func (q *whoCanQuery) possibleDomains(domains []*policy.Domain) []*policy.Domain {
	possibleDomains := []*policy.Domain{q.domain}
	for _, d := range domains {
		if q.domain == nil && d.Spec.ClaimUnownedNames {
			possibleDomains = append(possibleDomains, d)
		}
	}
	return possibleDomains
}

func (q *whoCanQuery) asked(action string) bool {
	return q.target.Action == "" || slices.Contains(q.upstream.Expand(q.target.Action), action)
}

func (q *whoCanQuery) findGuards() {
	downloads := q.upstream.Ecosystem.Downloads
	if !slices.ContainsFunc(downloads, q.asked) {
		return
	}
	for _, domain := range q.possibleDomains(q.upstream.Domains) {
		entry, _ := q.upstream.DecidingGuard(domain, q.name, downloads[0])
		if entry == nil {
			continue
		}
		access := guardAccess(entry)
		if domain != q.domain {
			access.Terms = append(access.Terms, Term{"depends on upstream", claimTerm(domain)})
		}
		q.Guards = append(q.Guards, access)
	}
}

func claimTerm(domain *policy.Domain) string {
	return "every version of the name lies under the parent project " + domain.ParentUUID
}

func (q *whoCanQuery) findPublishers(index *policy.Index, now time.Time) {
	above := triedBefore(index)
	for _, p := range slices.SortedFunc(slices.Values(index.Publishers), func(a, b *policy.Publisher) int { return cmp.Compare(a.Key, b.Key) }) {
		holder := Holder{Ref: p.Ref(), Grants: q.holdings(p)}
		if len(holder.Grants) == 0 {
			continue
		}
		provider := index.Providers[p.Object.Spec.Provider]
		if holder.Why = inactive(index, p, now); holder.Why == "" {
			if winner := shadowedBy(provider, p, above[p]); winner != nil {
				holder.Why = "under FirstMatch, " + winner.Key + " takes all its tokens"
			}
		}
		if holder.Why != "" {
			q.Inactive = append(q.Inactive, holder)
			continue
		}
		holder.Terms = terms(provider, p, rivalsOf(provider, p, above[p]))
		q.Publishers = append(q.Publishers, holder)
	}
}

func (q *whoCanQuery) holdings(p *policy.Publisher) []Holding {
	var holdings []Holding
	for i := range p.Grants {
		g := &p.Grants[i]
		if g.Spec.Upstream != q.upstream.Name {
			continue
		}
		for _, domain := range q.possibleDomains(q.upstream.DomainsOf(p.Namespace)) {
			if holding, ok := q.holding(p, g, domain); ok {
				holdings = append(holdings, holding)
				if domain == nil {
					break // It holds without any claim on the name.
				}
			}
		}
	}
	return holdings
}

func (q *whoCanQuery) holding(p *policy.Publisher, g *policy.Grant, domain *policy.Domain) (Holding, bool) {
	var h Holding
	switch {
	case g.Spec.Global, domain != nil && g.Spec.Domain == domain.Name, glob.MatchAny(g.Names, q.name):
	default:
		var ways []string
		for _, text := range g.Spec.Names {
			if !p.Broken && strings.Contains(text, "${") && mayFill(text, p.Requirements, q.name) {
				ways = append(ways, "the job's claims turn "+text+" into this name")
			}
		}
		for _, alias := range g.Aliases {
			ways = append(ways, "the name's object is "+alias)
		}
		if len(ways) == 0 {
			return h, false
		}
		h.If = append(h.If, or(ways))
	}
	if domain != q.domain {
		h.If = append(h.If, claimTerm(domain)+" (depends on upstream)")
	}
	for _, action := range g.Held(q.upstream, p.Namespace, domain) {
		limited := len(g.Versions) > 0 && !q.upstream.IsRead(action)
		if !q.asked(action) || limited && q.target.Version != "" && !glob.MatchAny(g.Versions, q.target.Version) {
			continue
		}
		// If the guard does not inherit grants, this grant does not help with a download. The result lists the
		// guard by itself.
		entry, lookalike := q.upstream.DecidingGuard(domain, q.name, action)
		if lookalike || entry != nil && (entry.Guard == nil || !entry.Guard.InheritGrants) {
			continue
		}
		if h.Actions = append(h.Actions, action); limited {
			h.Versions = g.Spec.Versions
		}
	}
	return h, len(h.Actions) > 0
}

var (
	placeholder = regexp.MustCompile(`\$\{([^}]*)\}`)
	separators  = strings.NewReplacer("-", "", "_", "", ".", "", "/", "", ":", "")
)

// mayFill reports whether a token that meets the requirements might turn a template into a name.
// It leaves out case and separators, which ecosystems respell, so it errs towards yes.
func mayFill(template string, requirements []policy.Requirement, name string) bool {
	const maxCombinations = 4096
	loose := func(text string) string { return strings.ToLower(separators.Replace(text)) }
	pieces := placeholder.Split(template, -1)
	patterns := []glob.Pattern{mustParse(pieces[0])}
	for i, found := range placeholder.FindAllStringSubmatch(template, -1) {
		values := []glob.Pattern{glob.Everything}
		for _, q := range requirements {
			if q.Claim == found[1] && len(patterns)*len(q.Patterns) <= maxCombinations {
				values = q.Patterns
			}
		}
		var longer []glob.Pattern
		for _, pattern := range patterns {
			for _, value := range values {
				longer = append(longer, pattern.Then(value).Then(mustParse(pieces[i+1])))
			}
		}
		patterns = longer
	}
	return slices.ContainsFunc(patterns, func(p glob.Pattern) bool { return p.Map(loose).Match(loose(name)) })
}
