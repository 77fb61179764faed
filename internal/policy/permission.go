package policy

import (
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/policy/glob"
)

// Permission is what one grant gives in one domain, as whoami shows it. It may overstate: to check one
// name, call [Principal.Decide].
type Permission struct {
	Publisher *Publisher
	Grant     *Grant
	Upstream  *Upstream
	// Domain is nil for an admin's grant of names or of everything, which may cross domains.
	Domain *Domain
	// Names is the grant's patterns that touch the domain, claims filled in. Only their part inside it counts.
	Names   []glob.Pattern
	Actions Actions
}

// Permissions lists what the caller's publishers grant, leaving out what lies wholly outside its scopes.
func (p *Principal) Permissions(now time.Time) []Permission {
	var permissions []Permission
	for _, publisher := range p.Publishers(now) {
		permissions = append(permissions, p.permissionsOf(publisher)...)
	}
	return permissions
}

func (p *Principal) permissionsOf(publisher *Publisher) []Permission {
	var permissions []Permission
	for i := range publisher.Grants {
		g := &publisher.Grants[i]
		u := p.index.Upstreams[g.Spec.Upstream]
		if !p.inScope(u, "", anyName) {
			continue
		}
		domains := u.domainsOf(publisher.Namespace)
		if u.IsAdmin(publisher.Namespace) && g.Spec.Domain == "" {
			domains = []*Domain{nil}
		}
		for _, domain := range domains {
			names, touches := p.namesIn(g, u, domain)
			if !touches {
				continue
			}
			permission := Permission{publisher, g, u, domain, names, nil}
			permission.Actions = g.Held(u, publisher.Namespace, domain).where(func(action string) bool { return p.inScope(u, action, permission.mayTouch) })
			if len(permission.Actions) > 0 {
				permissions = append(permissions, permission)
			}
		}
	}
	return permissions
}

func (p *Principal) namesIn(g *Grant, u *Upstream, domain *Domain) (names []glob.Pattern, touches bool) {
	switch {
	case g.Spec.Global:
		return []glob.Pattern{glob.Everything}, true
	case g.Spec.Domain != "":
		return domain.Names, domain.Name == g.Spec.Domain
	}
	names = slices.Clone(g.Names)
	for _, template := range g.Templates {
		if pattern, ok := template.Fill(u, p.Claims); ok {
			names = append(names, pattern)
		}
	}
	if domain != nil && !domain.Spec.ClaimUnownedNames {
		names = slices.DeleteFunc(names, func(name glob.Pattern) bool { return !slices.ContainsFunc(domain.Names, name.Intersects) })
	}
	return names, len(names) > 0 || len(g.Aliases) > 0
}

// grantsInScope reports whether a publisher matters to a session with the caller's scopes.
func (p *Principal) grantsInScope(publisher *Publisher) bool {
	return len(p.scopes) == 0 || len(p.permissionsOf(publisher)) > 0 || p.meetsRequiredActions(publisher)
}

// meetsRequiredActions reports whether the publisher gives an action that a guard asks for, on a name
// that the scopes let the caller download.
func (p *Principal) meetsRequiredActions(publisher *Publisher) bool {
	unscoped := *p
	unscoped.scopes = nil
	return slices.ContainsFunc(unscoped.permissionsOf(publisher), func(permission Permission) bool {
		u := permission.Upstream
		required := slices.ContainsFunc(u.guards, func(guard *Guard) bool {
			return slices.ContainsFunc(guard.Spec.RequiredActions, func(word string) bool { return slices.ContainsFunc(u.Expand(word), permission.Actions.Has) })
		})
		return required && slices.ContainsFunc(u.Ecosystem.Downloads, func(action string) bool { return p.inScope(u, action, permission.mayTouch) })
	})
}

// mayTouch reports whether the permission could cover one of some names.
func (p Permission) mayTouch(names glob.Pattern) bool {
	return len(p.Grant.Aliases) > 0 || (p.Domain != nil && p.Domain.Spec.ClaimUnownedNames) || slices.ContainsFunc(p.Names, names.Intersects)
}

// mattersInScope reports whether a namespace can hold anything inside the caller's newest scope. The
// rules of one that cannot are not even tried.
func (p *Principal) mattersInScope(namespace string) bool {
	if len(p.scopes) == 0 {
		return true
	}
	return slices.ContainsFunc(p.scopes[len(p.scopes)-1].entries, func(e compiledEntry) bool {
		return e.upstream.IsAdmin(namespace) || slices.ContainsFunc(e.upstream.byNamespace[namespace], func(d *Domain) bool {
			return d.Spec.ClaimUnownedNames || slices.ContainsFunc(d.Names, e.name.Intersects)
		})
	})
}
