package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// Domain is a compiled domain of an upstream.
type Domain struct {
	Name string
	Spec *v1alpha1.Domain
	// Names holds the patterns of Spec.Names, as the ecosystem spells them.
	Names []glob.Pattern
	// ParentUUID is in lower case.
	ParentUUID string
	// Ceiling is allowedActions: no grant gives more in this domain. It is nil if there is no such limit.
	Ceiling Actions
	Guards  []DomainGuard

	members map[string]membership
}

type membership uint8

const (
	outsider membership = iota
	reader
	owner
)

// DomainGuard puts some of a domain's names behind a guard.
type DomainGuard struct {
	Name string
	// Guard is nil if it is missing or broken.
	Guard *Guard
	// Names is empty for the whole domain.
	Names []glob.Pattern
	// keys is Names as ownership keys (see footprint), to recognise a guarded name in another letter case.
	keys []glob.Pattern
}

// footprint is what one of a domain's names takes away from every other domain.
//
// It is a pattern over ownership keys. A name's key is the form in which the upstream server compares it,
// such as lower case. So a domain with "widget" may also take "Widget" and, where names are folders,
// "widget/**". Those further names are reserved: nobody may use them, not even the domain.
type footprint struct {
	keys   glob.Pattern
	domain *Domain
	// name is the domain's name that takes them, and at is its place in the spec.
	name glob.Pattern
	at   int
}

// Owner returns the domain that holds a name, or nil. The name must be as the ecosystem spells it. reserved
// is true if the name is not among the domain's names but lies in their footprint, so that nobody may use
// it.
func (u *Upstream) Owner(name string) (domain *Domain, reserved bool) {
	key := u.Ecosystem.OwnershipKey(name)
	for near := range u.owners.Near(key) {
		for _, f := range near {
			if !f.keys.Match(key) {
				continue
			}
			if f.name.Match(name) {
				return f.domain, false
			}
			domain, reserved = f.domain, true
		}
	}
	return domain, reserved
}

// Permits reports whether a namespace's grants can hold an action in a domain. A nil domain means the names
// that no domain has.
func (u *Upstream) Permits(namespace string, domain *Domain, action string) bool {
	switch {
	case domain == nil:
		return u.IsAdmin(namespace)
	case domain.Ceiling != nil && !domain.Ceiling.Has(action):
		return false
	}
	member := domain.members[namespace]
	return member == owner || (member == reader && u.IsRead(action)) || u.IsAdmin(namespace)
}

// domainsOf lists the domains in which a namespace can hold anything.
func (u *Upstream) domainsOf(namespace string) []*Domain {
	if u.IsAdmin(namespace) {
		return u.Domains
	}
	return u.byNamespace[namespace]
}

func (c *compiler) compileDomains(r *report, u *Upstream) {
	u.byNamespace = map[string][]*Domain{}
	named := map[string]bool{}
	var footprints []footprint
	for i := range u.Spec.Domains {
		field := item("spec.domains", i)
		d, taken := c.compileDomain(r, field, u, &u.Spec.Domains[i])
		if named[d.Name] {
			r.add(Error, ReasonConflict, field+".name", fmt.Sprintf("there is a domain %q already", d.Name), "choose another name")
		}
		named[d.Name] = true
		u.Domains, footprints = append(u.Domains, d), append(footprints, taken...)
		for namespace := range d.members {
			u.byNamespace[namespace] = append(u.byNamespace[namespace], d)
		}
	}
	for _, f := range footprints {
		u.owners.Add(f.keys, f)
	}
	u.checkOverlaps(r, footprints)
}

func (c *compiler) compileDomain(r *report, field string, u *Upstream, spec *v1alpha1.Domain) (*Domain, []footprint) {
	d := &Domain{Name: spec.Name, Spec: spec, ParentUUID: strings.ToLower(spec.ParentUUID), members: c.compileMembers(r, field, spec)}
	var footprints []footprint
	for i, text := range spec.Names {
		name, err := u.parseDomainName(text)
		if err != nil {
			r.badPattern(item(field+".names", i), text, err)
			continue
		}
		d.Names = append(d.Names, name)
		for _, keys := range u.Ecosystem.Footprint(name) {
			footprints = append(footprints, footprint{keys, d, name, i})
		}
	}
	switch {
	case len(spec.Names) == 0 && !spec.ClaimUnownedNames:
		r.invalid(field+".names", "needs at least one name")
	case u.Type != v1alpha1.TypeDependencyTrack && (spec.ParentUUID != "" || spec.ClaimUnownedNames):
		r.invalid(field, "parentUUID and claimUnownedNames are only for type DependencyTrack")
	case (spec.ClaimUnownedNames || spec.ParentUUID != "") && (len(spec.ParentUUID) != len(uuid.Nil.String()) || uuid.Validate(spec.ParentUUID) != nil):
		r.invalid(field+".parentUUID", "must be the UUID of the parent project")
	}
	if spec.AllowedActions != nil {
		d.Ceiling = append(Actions{}, u.compileActions(r, Error, field+".allowedActions", spec.AllowedActions)...)
	}
	for i, guard := range spec.Guards {
		d.Guards = append(d.Guards, c.compileDomainGuard(r, item(field+".guards", i), u, d, guard))
	}
	return d, footprints
}

func (u *Upstream) parseDomainName(text string) (glob.Pattern, error) {
	if strings.Contains(text, "${") {
		return glob.Pattern{}, errors.New("${claim} works only in a grant")
	}
	name, err := u.Ecosystem.Parse(text)
	if err == nil && !name.IsLiteral() && !name.IsPrefix() {
		err = errors.New("a domain's name is exact, or a prefix and a final * or **")
	}
	return name, err
}

func (c *compiler) compileMembers(r *report, field string, spec *v1alpha1.Domain) map[string]membership {
	members := map[string]membership{}
	for _, namespace := range spec.ReaderNamespaces {
		members[namespace] = reader
	}
	for _, namespace := range spec.Namespaces {
		members[namespace] = owner
	}
	if spec.NamespaceSelector == nil {
		return members
	}
	selector, err := metav1.LabelSelectorAsSelector(spec.NamespaceSelector)
	switch {
	case err != nil:
		r.invalid(field+".namespaceSelector", err.Error())
		return members
	case selector.Empty():
		r.add(Error, ReasonInvalid, field+".namespaceSelector", "is empty, which would select every namespace", "name a label, or list the namespaces")
		return members
	case selector.Matches(labels.Set{}):
		r.add(Warning, ReasonRisky, field+".namespaceSelector", "selects every new namespace", "require a label")
	}
	for namespace, set := range c.objects.Namespaces {
		if selector.Matches(labels.Set(set)) {
			members[namespace] = owner
		}
	}
	return members
}

func (c *compiler) compileDomainGuard(r *report, field string, u *Upstream, d *Domain, spec v1alpha1.DomainGuard) DomainGuard {
	entry := DomainGuard{Name: spec.Guard, Names: compilePatterns(r, field+".names", spec.Names, u.Ecosystem.Parse)}
	for i, name := range entry.Names {
		entry.keys = append(entry.keys, name.Map(u.Ecosystem.OwnershipKey))
		if !d.Spec.ClaimUnownedNames && !slices.ContainsFunc(d.Names, name.Intersects) {
			r.add(Warning, ReasonOutsideDomain, item(field+".names", i), "covers none of the domain's names", "")
		}
	}
	switch guard := c.index.Guards[spec.Guard]; {
	case guard == nil:
		r.add(Unmet, ReasonGuardNotFound, field+".guard", fmt.Sprintf("there is no ContentGuard %q, so its names cannot be downloaded", spec.Guard), "check the name, or create it")
	case guard.Broken:
		r.add(Unmet, ReasonGuardBroken, field+".guard", fmt.Sprintf("the ContentGuard %q is broken, so its names cannot be downloaded", spec.Guard), "see its status")
	default:
		entry.Guard = guard
		if !slices.Contains(u.guards, guard) {
			u.guards = append(u.guards, guard)
		}
		for _, word := range guard.Spec.RequiredActions {
			if len(u.Expand(word)) == 0 {
				r.add(Unmet, ReasonUnknownAction, field+".guard", fmt.Sprintf("the ContentGuard %q requires %q, which nobody can hold here", spec.Guard, word), suggest(word, u.Ecosystem.Actions))
			}
		}
	}
	return entry
}

// checkOverlaps reports names that two domains share. A footprint is exact or a prefix, so two can overlap
// only if one starts with the other, as "acme/**" and "acme/web/*" do. Looking each one up in the table of
// owners therefore finds every pair, without comparing all with all.
func (u *Upstream) checkOverlaps(r *report, footprints []footprint) {
	const maxReported = 20
	reported := map[[2]*Domain]bool{}
	for _, f := range footprints {
		for near := range u.owners.Near(f.keys.Prefix()) {
			for _, other := range near {
				if other.domain == f.domain || reported[[2]*Domain{f.domain, other.domain}] || !f.keys.Intersects(other.keys) {
					continue
				}
				reported[[2]*Domain{f.domain, other.domain}], reported[[2]*Domain{other.domain, f.domain}] = true, true
				first, second := f, other
				if slices.Index(u.Domains, first.domain) > slices.Index(u.Domains, second.domain) {
					first, second = second, first
				}
				r.add(Error, ReasonOverlap, item(item("spec.domains", slices.Index(u.Domains, second.domain))+".names", second.at),
					fmt.Sprintf("%q overlaps %q of the domain %q", second.domain.Spec.Names[second.at], first.domain.Spec.Names[first.at], first.domain.Name),
					"give each name to one domain")
				if len(reported) >= 2*maxReported {
					return
				}
			}
		}
	}
}
