package policy

import (
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// Target is what a request wants to do.
type Target struct {
	// Name is as the request has it; Decide normalises it.
	Name   string
	Action string
	// Version is the version or tag that is written. A grant that limits versions refuses a write without one.
	Version string
	// AnyVersion marks a write that sets no version by itself, such as a blob, or a check made before the version is known.
	AnyVersion bool
	// Alias is a second name by which a grant may point at the object, such as a Pulp repository's PRN.
	Alias string
	// Unguarded marks a read that is no download, which grants alone decide.
	Unguarded bool
	// ClaimedBy is for a name that no domain lists. It is the domain with claimUnownedNames that the name
	// belongs to, as the protocol found by asking the upstream.
	ClaimedBy *Domain
}

// Decision is the answer for one target.
type Decision struct {
	// Denial is nil if the request is allowed.
	Denial *denial.Denial
	// Name is the target's name as the ecosystem spells it.
	Name string
	// Domain holds the name; nil if none does.
	Domain *Domain
	// Publishers lists those whose grants allow the request. It is empty if a guard alone does.
	Publishers []*Publisher
	// Guard is the guard that admitted a download.
	Guard *Guard
	// Claimable comes with a denial of a name that no domain lists. It holds the domains that would allow the
	// request if the name were theirs. The protocol may then ask the upstream whose it is, and decide again
	// with Target.ClaimedBy.
	Claimable []*Domain
}

// Allowed reports whether the request may go ahead.
func (d Decision) Allowed() bool { return d.Denial == nil }

// unexplained is the denial of Allows, which does not spend time on wording one.
var unexplained = denial.New(denial.NotGranted, "not granted")

// question is a target with its name resolved.
type question struct {
	Target
	now      time.Time
	upstream *Upstream
	name     string
	domain   *Domain
}

// Decide says whether the caller may do something, and if not, why not.
func (p *Principal) Decide(now time.Time, u *Upstream, target Target) Decision {
	return p.decide(&question{Target: target, now: now, upstream: u}, true)
}

// Allows is Decide without the cost of wording a denial, for filtering lists.
func (p *Principal) Allows(now time.Time, u *Upstream, target Target) bool {
	return p.decide(&question{Target: target, now: now, upstream: u}, false).Allowed()
}

func (p *Principal) decide(q *question, explain bool) Decision {
	u := q.upstream
	if p.refusal != nil {
		return Decision{Denial: p.refusal}
	}
	var err error
	if q.name, err = u.Ecosystem.Name(q.Name); err != nil {
		return Decision{Denial: denial.New(denial.BadRequest, "%s is not a valid name: %v", denial.Quote(q.Name), err)}
	}
	var reserved bool
	if q.domain, reserved = u.Owner(q.name); q.domain == nil && q.ClaimedBy != nil && q.ClaimedBy.Spec.ClaimUnownedNames {
		q.domain = q.ClaimedBy
	}

	d := Decision{Name: q.name, Domain: q.domain}
	var obstacle string
	switch {
	case u.Broken:
		obstacle = "the upstream is broken; its status says why"
	case reserved:
		obstacle = "it is too like another name (letter case, or a folder inside it), so nobody may use it"
	case !p.inScope(u, q.Action, func(names glob.Pattern) bool { return names.Match(q.name) }):
		obstacle = "it lies outside the scope of this session"
	default:
		if obstacle = p.judge(q, &d); d.Guard != nil || len(d.Publishers) > 0 {
			return d
		}
		d.Claimable = p.claimable(q)
	}
	if d.Denial = unexplained; explain {
		d.Denial = p.refuse(q, obstacle)
	}
	return d
}

// judge records in d the publishers, and the guard, that allow the request. If it records none, the request
// is denied, and obstacle may say why.
func (p *Principal) judge(q *question, d *Decision) (obstacle string) {
	entry, lookalike := q.guard()
	switch {
	case lookalike:
		return "it differs only in letter case from a guarded name"
	case entry == nil:
		d.Publishers = p.granting(q)
		return ""
	case entry.Guard == nil:
		return "its content guard is missing or broken"
	}

	g := entry.Guard
	var publishers []*Publisher
	if !g.Spec.Anonymous && !p.reads(g) {
		if g.InheritGrants {
			publishers = p.granting(q)
		}
		if len(publishers) == 0 {
			return "its content guard does not admit this caller"
		}
	}
	if !p.satisfies(g) {
		return "the condition of its content guard is not met"
	}
	for _, word := range g.Spec.RequiredActions {
		holders := p.grantingEveryAction(*q, q.upstream.Expand(word))
		if len(holders) == 0 {
			return "its content guard also requires " + denial.Quote(word)
		}
		publishers = append(publishers, slices.DeleteFunc(holders, func(h *Publisher) bool { return slices.Contains(publishers, h) })...)
	}
	d.Guard, d.Publishers = g, publishers
	return ""
}

// grantingEveryAction returns the publishers that give the actions, or none unless every action is given.
func (p *Principal) grantingEveryAction(q question, actions []string) []*Publisher {
	var holders []*Publisher
	for _, action := range actions {
		q.Action, q.AnyVersion, q.Version = action, true, ""
		granting := p.granting(&q)
		if len(granting) == 0 {
			return nil
		}
		holders = append(holders, slices.DeleteFunc(granting, func(h *Publisher) bool { return slices.Contains(holders, h) })...)
	}
	return holders
}

// guard returns the first of the domain's guards that fits a download, or nil. lookalike is true if the
// name differs from a guarded one only in letter case: a server that ignores case would serve the guarded
// "secret" to a request for "Secret".
func (q *question) guard() (entry *DomainGuard, lookalike bool) {
	if q.domain == nil || q.Unguarded || len(q.domain.Guards) == 0 || !q.upstream.IsDownload(q.Action) {
		return nil, false
	}
	key := q.upstream.Ecosystem.OwnershipKey(q.name)
	for i := range q.domain.Guards {
		switch entry := &q.domain.Guards[i]; {
		case len(entry.Names) == 0 || glob.MatchAny(entry.Names, q.name):
			return entry, false
		case glob.MatchAny(entry.keys, key):
			return nil, true
		}
	}
	return nil, false
}

// granting returns the publishers whose grants allow the request.
func (p *Principal) granting(q *question) []*Publisher {
	var granting []*Publisher
	for publisher := range p.publishers(q.now, func(namespace string) bool { return q.upstream.Permits(namespace, q.domain, q.Action) }) {
		for i := range publisher.Grants {
			if g := &publisher.Grants[i]; p.concerns(g, q) && g.holds(q.upstream, publisher.Namespace, q.domain, q.Action) && q.versionFits(g) {
				granting = append(granting, publisher)
				break
			}
		}
	}
	return granting
}

// concerns reports whether a grant is about the question's upstream and name, whatever actions it gives.
func (p *Principal) concerns(g *Grant, q *question) bool {
	return g.upstream == q.upstream.Name && g.covers(q.upstream, q.domain, q.name, q.Alias, p.Claims)
}

func (q *question) versionFits(g *Grant) bool {
	switch {
	case len(g.Versions) == 0 || q.upstream.IsRead(q.Action):
		return true
	case q.Version == "":
		return q.AnyVersion
	}
	return glob.MatchAny(g.Versions, q.Version)
}

// claimable returns the domains that would allow the request, if the upstream showed the name to be theirs.
func (p *Principal) claimable(q *question) []*Domain {
	if q.domain != nil {
		return nil
	}
	var domains []*Domain
	for _, g := range p.groups {
		for _, domain := range q.upstream.domainsOf(g.namespace) {
			if !domain.Spec.ClaimUnownedNames || slices.Contains(domains, domain) {
				continue
			}
			supposed, d := *q, Decision{}
			supposed.domain = domain
			if p.judge(&supposed, &d); d.Guard != nil || len(d.Publishers) > 0 {
				domains = append(domains, domain)
			}
		}
	}
	return domains
}

// Admit says whether the caller could do an action on any name of an upstream; an empty action is
// any. A protocol asks before it reads a body or calls the upstream to learn the name.
func (p *Principal) Admit(now time.Time, u *Upstream, action string) *denial.Denial {
	if p.refusal != nil {
		return p.refusal
	}
	q := &question{Target: Target{Action: action}, now: now, upstream: u}
	switch {
	case u.Broken:
		return p.refuse(q, "the upstream is broken; its status says why")
	case !p.inScope(u, action, anyName):
		return p.refuse(q, "it lies outside the scope of this session")
	}
	for publisher := range p.publishers(now, func(namespace string) bool { return len(u.domainsOf(namespace)) > 0 || u.IsAdmin(namespace) }) {
		for i := range publisher.Grants {
			if g := &publisher.Grants[i]; g.upstream == u.Name && (action == "" || g.Actions.Has(action) || u.Baseline.Has(action)) {
				return nil
			}
		}
	}
	if (action == "" || u.IsDownload(action)) && slices.ContainsFunc(u.guards, func(g *Guard) bool { return g.Spec.Anonymous || p.reads(g) }) {
		return nil
	}
	return p.refuse(q, "")
}

// Recognise says whether any publisher or guard matches the caller, and if not, why not.
func (p *Principal) Recognise(now time.Time) *denial.Denial {
	if p.refusal != nil {
		return p.refusal
	}
	if p.known(now) {
		return nil
	}
	return p.refuse(&question{now: now}, "")
}

// Guarded reports whether a guard, working or not, decides a target. A name that is not valid counts as guarded.
func (u *Upstream) Guarded(target Target) bool {
	name, err := u.Ecosystem.Name(target.Name)
	if err != nil {
		return u.HasGuards()
	}
	q := question{Target: target, upstream: u, name: name}
	q.domain, _ = u.Owner(name)
	entry, lookalike := q.guard()
	return entry != nil || lookalike
}

// HasGuards reports whether any domain names a guard.
func (u *Upstream) HasGuards() bool {
	return slices.ContainsFunc(u.Domains, func(d *Domain) bool { return len(d.Guards) > 0 })
}
