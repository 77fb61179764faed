package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// Grant is a compiled grant. It may name more than its namespace owns: [Upstream.Permits] limits it at each
// decision.
type Grant struct {
	// At is the grant's place in the spec.
	At      int
	Spec    *v1alpha1.Grant
	Actions Actions
	// Each entry of Spec.Names is in one of Names, Templates and Aliases.
	Names     []glob.Pattern
	Templates []Template
	Aliases   []string
	// Versions is empty for all.
	Versions []glob.Pattern

	// These are copies from Spec. A decision reads them for every candidate grant, and following the pointer
	// would often miss the processor's cache.
	upstream, domain string
	global           bool
}

// covers reports whether a name, which lies in domain, is in the grant's scope.
func (g *Grant) covers(u *Upstream, domain *Domain, name, alias string, set *claims.Set) bool {
	switch {
	case g.global:
		return true
	case g.domain != "":
		return domain != nil && domain.Name == g.domain
	case glob.MatchAny(g.Names, name), alias != "" && slices.Contains(g.Aliases, alias):
		return true
	}
	for _, template := range g.Templates {
		if pattern, ok := template.Fill(u, set); ok && pattern.Match(name) {
			return true
		}
	}
	return false
}

// holds reports whether the grant gives an action in a domain. A grant that gives anything there also gives
// the upstream's baselineActions.
func (g *Grant) holds(u *Upstream, namespace string, domain *Domain, action string) bool {
	if !u.Permits(namespace, domain, action) {
		return false
	}
	return g.Actions.Has(action) || (u.Baseline.Has(action) && g.givesAnything(u, namespace, domain))
}

func (g *Grant) givesAnything(u *Upstream, namespace string, domain *Domain) bool {
	return slices.ContainsFunc(g.Actions, func(action string) bool { return u.Permits(namespace, domain, action) })
}

// Held returns the actions that the grant gives in a domain, on the names that it covers there.
func (g *Grant) Held(u *Upstream, namespace string, domain *Domain) Actions {
	return newActions(g.Actions, u.Baseline).where(func(action string) bool { return g.holds(u, namespace, domain, action) })
}

// compileGrant also reports whether the grant can give anything.
func (c *compiler) compileGrant(r *report, namespace string, at int, spec *v1alpha1.Grant) (Grant, bool) {
	field := item("spec.grants", at)
	g := Grant{At: at, Spec: spec, Versions: compilePatterns(r, field+".versions", spec.Versions, glob.Parse)}
	if !checkGrantShape(r, field, spec) {
		return g, false
	}
	u := c.index.Upstreams[spec.Upstream]
	if u == nil || u.Broken {
		if u == nil {
			r.add(Unmet, ReasonUpstreamNotFound, field+".upstream", fmt.Sprintf("there is no Upstream %q", spec.Upstream), "check the name, or create it")
		} else {
			r.add(Unmet, ReasonUpstreamBroken, field+".upstream", fmt.Sprintf("the Upstream %q is broken", spec.Upstream), "see its status")
		}
		compilePatterns(r, field+".names", spec.Names, func(text string) (glob.Pattern, error) {
			if _, err := parseTemplate(text); err != nil {
				return glob.Pattern{}, err
			}
			return glob.Parse(text)
		})
		return g, false
	}
	if len(spec.Versions) > 0 && u.DirectTokens() {
		r.add(Error, ReasonNeedsProxy, field+".versions", "cannot be enforced, as the upstream has oci.directTokens", "remove versions")
	}
	g.upstream, g.domain, g.global = u.Name, spec.Domain, spec.Global
	g.compileActions(r, field, u)
	lint := grantLinter{report: r, upstream: u, namespace: namespace}
	switch {
	case spec.Global:
		lint.global(field + ".global")
	case spec.Domain != "":
		lint.domain(field+".domain", spec.Domain)
	default:
		g.compileNames(&lint, field+".names")
	}
	return g, len(g.Actions) > 0 && lint.gives(field, &g)
}

func checkGrantShape(r *report, field string, spec *v1alpha1.Grant) bool {
	count := func(set ...bool) int { return len(slices.DeleteFunc(set, func(b bool) bool { return !b })) }
	before := len(r.findings)
	if count(spec.Role != "", len(spec.Actions) > 0) != 1 {
		r.invalid(field, "set exactly one of role and actions")
	}
	if count(len(spec.Names) > 0, spec.Domain != "", spec.Global) != 1 {
		r.invalid(field, "set exactly one of names, domain and global")
	}
	if spec.Versions != nil && len(spec.Versions) == 0 {
		r.add(Error, ReasonInvalid, field+".versions", "is empty", "list the versions, or leave it out for all")
	}
	return len(r.findings) == before
}

func (g *Grant) compileActions(r *report, field string, u *Upstream) {
	if g.Spec.Role == "" {
		// An HTTP upstream's actions come from its routes, so an unknown one may be added later. Other types have
		// a fixed list, so there it is an error.
		severity := Error
		if u.Type == v1alpha1.TypeHTTP {
			severity = Unmet
		}
		g.Actions = u.compileActions(r, severity, field+".actions", g.Spec.Actions)
		return
	}
	var found bool
	if g.Actions, found = u.Roles[g.Spec.Role]; !found {
		r.add(Unmet, ReasonRoleNotFound, field+".role", fmt.Sprintf("the upstream %q has no role %q", u.Name, g.Spec.Role),
			suggest(g.Spec.Role, slices.Sorted(maps.Keys(u.Roles))))
	}
}

func (g *Grant) compileNames(lint *grantLinter, field string) {
	u := lint.upstream
	for i, text := range g.Spec.Names {
		if u.Ecosystem.Alias != nil {
			if alias, ok := u.Ecosystem.Alias(text); ok {
				g.Aliases = append(g.Aliases, alias)
				lint.names(field, i, text, glob.Everything, false)
				continue
			}
		}
		if strings.Contains(text, "${") {
			template, widest, err := compileTemplate(u, text)
			if err != nil {
				lint.badPattern(item(field, i), text, err)
				continue
			}
			g.Templates = append(g.Templates, template)
			lint.names(field, i, text, widest, false)
			continue
		}
		pattern, err := u.Ecosystem.Parse(text)
		if err != nil {
			lint.badPattern(item(field, i), text, err)
			continue
		}
		g.Names = append(g.Names, pattern)
		lint.names(field, i, text, pattern, true)
	}
}
