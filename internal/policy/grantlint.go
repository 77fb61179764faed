package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/policy/glob"
)

// reach works out which domains a grant touches, to tell its author where it gives nothing.
type reach struct {
	*report
	upstream  *Upstream
	namespace string
	// domains holds nil for the names that no domain has.
	domains []*Domain
}

func (r *reach) global(field string) {
	if !r.upstream.IsAdmin(r.namespace) {
		r.add(Unmet, ReasonOutsideDomain, field, fmt.Sprintf("works only in the adminNamespaces of the upstream %q", r.upstream.Name), "grant names or a domain")
		return
	}
	r.domains = append(r.domains, nil)
}

func (r *reach) domain(field, name string) {
	named := func(d *Domain) bool { return d.Name == name }
	own := r.upstream.domainsOf(r.namespace)
	switch at := slices.IndexFunc(own, named); {
	case at >= 0:
		r.domains = append(r.domains, own[at])
	case slices.ContainsFunc(r.upstream.Domains, named):
		r.add(Unmet, ReasonOutsideDomain, field, fmt.Sprintf("the namespace %q does not own the domain %q", r.namespace, name), r.advice())
	default:
		r.add(Unmet, ReasonDomainNotFound, field, fmt.Sprintf("the upstream %q has no domain %q", r.upstream.Name, name), r.advice())
	}
}

// names follows one of a grant's names. Unless it is exact, pattern is only the most that it could be.
func (r *reach) names(field string, at int, text string, pattern glob.Pattern, exact bool) {
	u := r.upstream
	if u.IsAdmin(r.namespace) {
		r.domains = append(r.domains, nil)
		return
	}
	before, covered := len(r.domains), false
	own := u.byNamespace[r.namespace]
	if pattern.IsLiteral() {
		// A lookup, since a namespace may have thousands of names.
		if d, reserved := u.Owner(pattern.Prefix()); d != nil {
			own, covered = nil, true
			if !reserved && d.members[r.namespace] != outsider {
				r.domains = append(r.domains, d)
			}
		}
	}
	for _, d := range own {
		if d.Spec.ClaimUnownedNames || slices.ContainsFunc(d.Names, pattern.Intersects) {
			r.domains = append(r.domains, d)
			covered = covered || d.Spec.ClaimUnownedNames || slices.ContainsFunc(d.Names, func(name glob.Pattern) bool { return name.Covers(pattern) })
		}
	}
	switch {
	case len(r.domains) == before:
		r.add(Unmet, ReasonOutsideDomain, item(field, at),
			fmt.Sprintf("%q lies outside the domains that the namespace %q has on the upstream %q", text, r.namespace, u.Name), r.advice())
	case exact && !covered:
		r.add(Warning, ReasonOutsideDomain, item(field, at),
			fmt.Sprintf("%q reaches outside the namespace's domains, and gives nothing there", text), r.advice())
	}
}

// advice shows the namespace what it has, and nothing of the others.
func (r *reach) advice() string {
	const shown = 5
	var own []string
	for _, d := range r.upstream.byNamespace[r.namespace] {
		if len(own) < shown {
			own = append(own, fmt.Sprintf("%s (%s)", d.Name, strings.Join(d.Spec.Names[:min(shown, len(d.Spec.Names))], ", ")))
		}
	}
	if len(own) == 0 {
		return "ask the Upstream's owners for a domain"
	}
	return "its domains are " + strings.Join(own, ", ")
}

// gives reports whether the grant holds any action in any domain that it touches.
func (r *reach) gives(field string, g *Grant) bool {
	if len(r.domains) == 0 {
		return false
	}
	var cut []string
	for _, action := range g.Actions {
		if !slices.ContainsFunc(r.domains, func(d *Domain) bool { return r.upstream.Permits(r.namespace, d, action) }) {
			cut = append(cut, action)
		}
	}
	if len(cut) == 0 {
		return true
	}
	severity := Warning
	if len(cut) == len(g.Actions) {
		severity = Unmet
	}
	r.add(severity, ReasonActionsCut, field, fmt.Sprintf("does not give %s", strings.Join(cut[:min(len(cut), 10)], ", ")),
		"the domain's allowedActions leave it out, or the namespace may only read there")
	return severity == Warning
}
