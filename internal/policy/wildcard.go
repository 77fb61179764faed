package policy

import (
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/policy/glob"
)

// GrantingEveryName returns the publishers with a grant that gives an action on every name that a pattern
// matches. It is for objects that have no name of their own, such as Pulp content that is in no repository.
// Guards and limits on versions play no part.
func (p *Principal) GrantingEveryName(now time.Time, u *Upstream, action string, names glob.Pattern) []*Publisher {
	covers := func(pattern glob.Pattern) bool { return pattern.Covers(names) }
	return p.grantingWhere(now, u, action, covers, func(held Permission) bool {
		if !slices.ContainsFunc(held.Names, covers) {
			return false
		}
		if held.Domain != nil {
			return slices.ContainsFunc(held.Domain.Names, covers)
		}
		// An admin's grant crosses domains, and the ceiling of each still applies.
		return !slices.ContainsFunc(u.Domains, func(d *Domain) bool {
			return slices.ContainsFunc(d.Names, names.Intersects) && !held.Grant.holds(u, held.Publisher.Namespace, d, action)
		})
	})
}

// GrantingSomeName returns the publishers that may give an action on at least one name that a pattern matches.
// It can list a publisher that in fact gives none. So access to a named object must also pass
// [Principal.Decide].
func (p *Principal) GrantingSomeName(now time.Time, u *Upstream, action string, names glob.Pattern) []*Publisher {
	return p.grantingWhere(now, u, action, names.Intersects, func(held Permission) bool {
		inDomain := held.Domain == nil || slices.ContainsFunc(held.Domain.Names, names.Intersects)
		return inDomain && (len(held.Grant.Aliases) > 0 || slices.ContainsFunc(held.Names, names.Intersects))
	})
}

func (p *Principal) grantingWhere(now time.Time, u *Upstream, action string, scopeFits func(glob.Pattern) bool, fits func(Permission) bool) []*Publisher {
	if p.refusal != nil || u.Broken || !p.inScope(u, action, scopeFits) {
		return nil
	}
	var publishers []*Publisher
	for publisher := range p.publishers(now, func(namespace string) bool { return len(u.domainsOf(namespace)) > 0 || u.IsAdmin(namespace) }) {
		if slices.ContainsFunc(p.permissionsOf(publisher), func(held Permission) bool {
			return held.Upstream == u && held.Actions.Has(action) && fits(held)
		}) {
			publishers = append(publishers, publisher)
		}
	}
	return publishers
}

// GuardOf returns the name of the ContentGuard that a name lies behind, whether that exists or not.
// It is empty if there is none.
func (u *Upstream) GuardOf(name string) string {
	if domain, _ := u.Owner(name); domain != nil {
		for _, entry := range domain.Guards {
			if len(entry.Names) == 0 || glob.MatchAny(entry.Names, name) {
				return entry.Name
			}
		}
	}
	return ""
}

// GuardsSome reports whether a name that a pattern matches may lie behind a guard.
func (u *Upstream) GuardsSome(names glob.Pattern) bool {
	return slices.ContainsFunc(u.Domains, func(d *Domain) bool {
		return slices.ContainsFunc(d.Names, names.Intersects) && slices.ContainsFunc(d.Guards, func(entry DomainGuard) bool {
			return len(entry.Names) == 0 || slices.ContainsFunc(entry.Names, names.Intersects)
		})
	})
}
