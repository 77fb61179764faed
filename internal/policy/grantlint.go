package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/policy/glob"
)

// grantLinter works out which domains a grant touches, to tell its author where it gives nothing.
type grantLinter struct {
	*report
	upstream  *Upstream
	namespace string
	// domains lists the domains that the grant touches. A nil entry means the names that no domain has.
	domains []*Domain
}

func (l *grantLinter) global(field string) {
	if !l.upstream.IsAdmin(l.namespace) {
		l.add(Unmet, ReasonOutsideDomain, field, fmt.Sprintf("works only in the adminNamespaces of the upstream %q", l.upstream.Name), "grant names or a domain")
		return
	}
	l.domains = append(l.domains, nil)
}

func (l *grantLinter) domain(field, name string) {
	named := func(d *Domain) bool { return d.Name == name }
	own := l.upstream.domainsOf(l.namespace)
	switch at := slices.IndexFunc(own, named); {
	case at >= 0:
		l.domains = append(l.domains, own[at])
	case slices.ContainsFunc(l.upstream.Domains, named):
		l.add(Unmet, ReasonOutsideDomain, field, fmt.Sprintf("the namespace %q does not own the domain %q", l.namespace, name), l.advice())
	default:
		l.add(Unmet, ReasonDomainNotFound, field, fmt.Sprintf("the upstream %q has no domain %q", l.upstream.Name, name), l.advice())
	}
}

// names checks one of a grant's names. For a template or an alias, exact is false and pattern is only the
// most that it could match, so there is no warning if that reaches outside the namespace's domains.
func (l *grantLinter) names(field string, at int, text string, pattern glob.Pattern, exact bool) {
	u := l.upstream
	if u.IsAdmin(l.namespace) {
		l.domains = append(l.domains, nil)
		return
	}
	before, covered := len(l.domains), false
	own := u.byNamespace[l.namespace]
	if pattern.IsLiteral() {
		// A lookup, since a namespace may have thousands of names.
		if d, reserved := u.Owner(pattern.Prefix()); d != nil {
			own, covered = nil, true
			if !reserved && d.members[l.namespace] != outsider {
				l.domains = append(l.domains, d)
			}
		}
	}
	for _, d := range own {
		if d.Spec.ClaimUnownedNames || slices.ContainsFunc(d.Names, pattern.Intersects) {
			l.domains = append(l.domains, d)
			covered = covered || d.Spec.ClaimUnownedNames || slices.ContainsFunc(d.Names, func(name glob.Pattern) bool { return name.Covers(pattern) })
		}
	}
	switch {
	case len(l.domains) == before:
		l.add(Unmet, ReasonOutsideDomain, item(field, at),
			fmt.Sprintf("%q lies outside the domains that the namespace %q has on the upstream %q", text, l.namespace, u.Name), l.advice())
	case exact && !covered:
		l.add(Warning, ReasonOutsideDomain, item(field, at),
			fmt.Sprintf("%q reaches outside the namespace's domains, and gives nothing there", text), l.advice())
	}
}

// advice lists the namespace's own domains. It must not show those of other teams.
func (l *grantLinter) advice() string {
	const shown = 5
	var own []string
	for _, d := range l.upstream.byNamespace[l.namespace] {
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
func (l *grantLinter) gives(field string, g *Grant) bool {
	if len(l.domains) == 0 {
		return false
	}
	var cut []string
	for _, action := range g.Actions {
		if !slices.ContainsFunc(l.domains, func(d *Domain) bool { return l.upstream.Permits(l.namespace, d, action) }) {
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
	l.add(severity, ReasonActionsCut, field, fmt.Sprintf("does not give %s", strings.Join(cut[:min(len(cut), 10)], ", ")),
		"the domain's allowedActions leave it out, or the namespace may only read there")
	return severity == Warning
}
