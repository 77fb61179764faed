package review

import (
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// access says that some callers may do one action to some names. Diff takes each index apart into a list of
// these, which together are all that it allows, and then looks for each one in the other list.
type access struct {
	operation
	who   *callers
	names names
	// label is the names as a person wrote them.
	label string
	// versions is empty for all.
	versions []glob.Pattern
}

type operation struct {
	upstream, action string
	// download is true for a read that guards decide. It is false for the same action where grants alone
	// decide it, as in a lookup.
	download bool
}

// labelledNames is a set of names, with the words in which a report shows it.
type labelledNames struct {
	names
	label string
}

var everyName = labelledNames{names{within: []glob.Pattern{glob.Everything}}, "every name"}

// accessList takes an index apart into accesses.
type accessList struct {
	index *policy.Index
	list  []access
	// listed holds, for each upstream, the names that its domains take.
	listed map[*policy.Upstream]*exclusions
}

func listAccess(index *policy.Index, now time.Time) []access {
	l := &accessList{index: index, listed: map[*policy.Upstream]*exclusions{}}
	above := triedBefore(index)
	for _, p := range slices.SortedFunc(slices.Values(index.Publishers), policy.Precedence) {
		if !p.Active(now) {
			continue
		}
		provider := index.Providers[p.Object.Spec.Provider]
		if shadowedBy(provider, p, above[p]) != nil {
			continue
		}
		jobs := jobsOf(provider, p, above[p])
		for i := range p.Grants {
			l.addGrant(jobs, p.Namespace, &p.Grants[i])
		}
	}
	admitted := map[*policy.Guard][]*callers{}
	for _, name := range sortedKeys(index.Upstreams) {
		if u := index.Upstreams[name]; !u.Broken {
			l.addGuards(u, admitted)
		}
	}
	return l.list
}

func (l *accessList) add(u *policy.Upstream, a access) {
	if a.names.possible(u.Ecosystem) {
		l.list = append(l.list, a)
	}
}

// scopes returns what a grant's scope says, before it is cut to any domain.
func scopes(u *policy.Upstream, g *policy.Grant) []labelledNames {
	if len(g.Spec.Names) == 0 {
		return []labelledNames{everyName}
	}
	var places []labelledNames
	for _, text := range g.Spec.Names {
		pattern, err := u.Ecosystem.Parse(text)
		p := labelledNames{names{within: []glob.Pattern{pattern}}, text}
		switch {
		case strings.Contains(text, "${"):
			p.names = names{within: []glob.Pattern{templateStart(u, text)}, source: text}
		case err != nil || !slices.Contains(g.Names, pattern): // an alias
			p.names = names{within: []glob.Pattern{glob.Everything}, source: text}
		}
		places = append(places, p)
	}
	return places
}

// templateStart returns a pattern for all that a template can give, from the text before its first claim:
// "img/${repository}" gives "img/**".
func templateStart(u *policy.Upstream, template string) glob.Pattern {
	const standIn = "xclaimx"
	sample, err := u.Ecosystem.Parse(placeholder.ReplaceAllString(template, standIn))
	start, _, _ := strings.Cut(sample.Prefix(), standIn)
	literal, tooLong := glob.Parse(glob.Escape(start))
	if err != nil || tooLong != nil {
		return glob.Everything
	}
	return literal.Then(glob.Everything)
}

// partsInDomain returns the parts of a scope that lie in a domain.
func (l *accessList) partsInDomain(u *policy.Upstream, scope labelledNames, d *policy.Domain) []labelledNames {
	var parts []labelledNames
	for i, name := range d.Names {
		part := labelledNames{scope.inside(name), scope.label}
		switch {
		case !scope.within[0].Intersects(name):
			continue
		case scope.source == "" && scope.within[0].Covers(name):
			part.label = d.Spec.Names[i]
		case !name.Covers(scope.within[0]):
			part.label += " within " + d.Spec.Names[i]
		}
		parts = append(parts, part)
	}
	if d.Spec.ClaimUnownedNames {
		if l.listed[u] == nil {
			l.listed[u] = domainExclusions(u, func(*policy.Domain) bool { return true })
		}
		part := labelledNames{scope.without(l.listed[u]), scope.label + " (if no domain lists it, under the project " + d.ParentUUID + ")"}
		part.parent = d.ParentUUID
		parts = append(parts, part)
	}
	return parts
}

func (l *accessList) addGrant(jobs *callers, namespace string, g *policy.Grant) {
	u := l.index.Upstreams[g.Spec.Upstream]
	everywhere := u.IsAdmin(namespace) && g.Spec.Domain == ""
	places := scopes(u, g)
	if everywhere {
		l.addAcrossDomains(u, jobs, namespace, g, places)
	}
	for _, d := range u.DomainsOf(namespace) {
		if g.Spec.Domain != "" && g.Spec.Domain != d.Name || everywhere && !guardsRestrict(u, d) {
			continue
		}
		var parts []labelledNames
		for _, scope := range places {
			parts = append(parts, l.partsInDomain(u, scope, d)...)
		}
		for _, action := range g.Held(u, namespace, d) {
			for _, part := range parts {
				a := granted(u, jobs, g, action, part)
				if !everywhere {
					l.add(u, a)
				}
				if a.download = u.IsDownload(action); a.download {
					l.addDownloads(u, d, a)
				}
			}
		}
	}
}

func granted(u *policy.Upstream, jobs *callers, g *policy.Grant, action string, p labelledNames) access {
	a := access{operation: operation{upstream: u.Name, action: action}, who: jobs, names: p.names, label: p.label}
	if !u.IsRead(action) {
		a.versions = g.Versions
	}
	return a
}

// addAcrossDomains adds an admin's grant as one access: its names, except in the domains that forbid the
// action. With one access for each domain, every new domain would show up as new access for the admin.
func (l *accessList) addAcrossDomains(u *policy.Upstream, jobs *callers, namespace string, g *policy.Grant, places []labelledNames) {
	for _, action := range g.Held(u, namespace, nil) {
		for _, download := range []bool{false, true} {
			if download && !u.IsDownload(action) {
				continue
			}
			closed := domainExclusions(u, func(d *policy.Domain) bool {
				return d.Ceiling != nil && !g.Held(u, namespace, d).Has(action) || download && guardsRestrict(u, d)
			})
			for _, scope := range places {
				a := granted(u, jobs, g, action, labelledNames{scope.without(closed), scope.label})
				a.download = download
				l.add(u, a)
			}
		}
	}
}

// guardsRestrict reports whether a domain's guards can refuse a download that a grant allows.
func guardsRestrict(u *policy.Upstream, d *policy.Domain) bool {
	return slices.ContainsFunc(d.Guards, func(entry policy.DomainGuard) bool {
		g := entry.Guard
		return g == nil || !g.InheritGrants || len(guardTerms(g.Spec)) > 0 || u.Ecosystem.FoldsOwnership && len(entry.Names) > 0
	})
}

// addDownloads adds what the domain's guards leave of a granted download.
func (l *accessList) addDownloads(u *policy.Upstream, d *policy.Domain, a access) {
	if !guardsRestrict(u, d) {
		l.add(u, a)
		return
	}
	for i, entry := range d.Guards {
		if entry.Guard != nil && entry.Guard.InheritGrants {
			through := a
			through.who = a.who.behind(entry.Guard)
			l.addGuarded(u, d, i, through)
		}
	}
	a.names = a.names.without(guardExclusions(u, d.Guards))
	l.add(u, a)
}

// addGuarded adds the part of an access that one entry of the domain's guards decides.
func (l *accessList) addGuarded(u *policy.Upstream, d *policy.Domain, entry int, a access) {
	left := a.names.without(guardExclusions(u, d.Guards[:entry]))
	for i, name := range guarded(d.Guards[entry]) {
		part := a
		if part.names = left.inside(name); !slices.ContainsFunc(left.within, name.Covers) {
			part.label = d.Spec.Guards[entry].Names[i] + " within " + a.label
		}
		l.add(u, part)
	}
}

func (l *accessList) addGuards(u *policy.Upstream, admitted map[*policy.Guard][]*callers) {
	for _, d := range u.Domains {
		for i, entry := range d.Guards {
			if entry.Guard == nil {
				continue
			}
			if admitted[entry.Guard] == nil {
				admitted[entry.Guard] = admittedBy(l.index, entry.Guard)
			}
			for _, part := range l.partsInDomain(u, everyName, d) {
				for _, who := range admitted[entry.Guard] {
					for _, action := range u.Ecosystem.Downloads {
						l.addGuarded(u, d, i, access{operation: operation{u.Name, action, true}, who: who, names: part.names, label: part.label})
					}
				}
			}
		}
	}
}
