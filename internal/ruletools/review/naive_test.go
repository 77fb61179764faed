package review

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// This file decides requests as the manual says, by scanning every rule. It shares no code with the
// broker, and knows only what the random worlds hold.

type token map[string]any // nil for a caller with no credential

type request struct {
	name, action, version string
	now                   time.Time
}

type naiveVerdict struct {
	verdict Verdict
	// by lists the publishers whose grants allow it, where no guard has a say.
	by      []string
	guard   string
	claimed string // the parent project under which the name would have to lie
}

var regexps = map[string]*regexp.Regexp{}

func naiveGlob(pattern, value string) bool {
	if !strings.ContainsAny(pattern, `*\`) {
		return pattern == value
	}
	if regexps[pattern] == nil {
		source := strings.NewReplacer(`\\\*`, `\*`, `\*\*`, ".*", `\*`, "[^/]*").Replace(regexp.QuoteMeta(pattern))
		regexps[pattern] = regexp.MustCompile("^(?:" + source + ")$")
	}
	return regexps[pattern].MatchString(value)
}

func plainTexts(value any) (list []string) {
	switch value := value.(type) {
	case nil:
	case []any:
		for _, item := range value {
			list = append(list, fmt.Sprint(item))
		}
	default:
		list = append(list, fmt.Sprint(value))
	}
	return list
}

func wantedOf(wanted v1alpha1.Claims, claim string) []string {
	var value any
	_ = json.Unmarshal(wanted[claim].Raw, &value)
	return plainTexts(value)
}

func naiveClaims(wanted v1alpha1.Claims, t token) bool {
	for claim := range wanted {
		patterns, met := wantedOf(wanted, claim), false
		for _, value := range plainTexts(t[claim]) {
			for _, pattern := range patterns {
				if claim == "repository" {
					pattern, value = strings.ToLower(pattern), strings.ToLower(value)
				}
				met = met || naiveGlob(pattern, value)
			}
		}
		if !met {
			return false
		}
	}
	return true
}

func naiveTrigger(t token, additional []string) bool {
	event, _ := t["event_name"].(string)
	return t["iss"] != gitHubIssuer || slices.Contains(append([]string{"push", "workflow_dispatch", "release", "schedule"}, additional...), event)
}

func naiveAnchored(wanted v1alpha1.Claims) bool {
	for claim, owner := range map[string]string{"repository": `^[^*/]+/`, "repository_owner_id": `^[^*]+$`, "sub": `^[^*]+$`} {
		patterns := wantedOf(wanted, claim)
		if len(patterns) > 0 && all(patterns, regexp.MustCompile(owner).MatchString) {
			return true
		}
	}
	return false
}

// naiveCaller is a token with what it matches.
type naiveCaller struct {
	*world
	token    token
	provider *v1alpha1.OIDCProvider
	refused  bool
	matched  []*v1alpha1.TrustedPublisher
}

func (w *world) identify(t token) naiveCaller {
	c := naiveCaller{world: w, token: t}
	for _, provider := range w.Providers {
		if provider.Spec.Issuer == t["iss"] {
			c.provider = provider
		}
	}
	if t == nil {
		return c
	}
	if c.refused = c.provider == nil || !naiveClaims(c.provider.Spec.RequiredClaims, t); c.refused {
		return c
	}
	spec := c.provider.Spec
	var matching []*v1alpha1.TrustedPublisher
	for _, p := range w.Publishers {
		if p.Spec.Provider == c.provider.Name && (spec.AllowedNamespaces == nil || slices.Contains(spec.AllowedNamespaces, p.Namespace)) &&
			naiveClaims(p.Spec.Claims, t) && conditions[p.Spec.Condition](t) && naiveTrigger(t, p.Spec.AdditionalTriggers) {
			matching = append(matching, p)
		}
	}
	for _, p := range matching {
		beaten := spec.Strategy == v1alpha1.StrategyFirstMatch && slices.ContainsFunc(matching, func(o *v1alpha1.TrustedPublisher) bool {
			return o.Namespace == p.Namespace && (o.Spec.Priority > p.Spec.Priority || o.Spec.Priority == p.Spec.Priority && o.Name < p.Name)
		})
		if !beaten && !p.Spec.Suspend && (spec.Dedicated || naiveAnchored(p.Spec.Claims)) {
			c.matched = append(c.matched, p)
		}
	}
	return c
}

var pep503 = regexp.MustCompile(`[-_.]+`)

func (w *world) nameFits(pattern, name string) bool {
	key := [2]string{pattern, name}
	fits, known := w.fits[key]
	if !known {
		kind := w.upstream().Type
		if kind == v1alpha1.TypePyPI {
			pattern, name = pep503.ReplaceAllString(strings.ToLower(pattern), "-"), pep503.ReplaceAllString(strings.ToLower(name), "-")
		}
		if kind == v1alpha1.TypePyPI || kind == v1alpha1.TypeDependencyTrack {
			name, pattern = strings.ReplaceAll(name, "/", "|"), strings.ReplaceAll(pattern, "/", "|")
		}
		fits = naiveGlob(pattern, name)
		w.fits[key] = fits
	}
	return fits
}

// among also reports whether the name differs from one of the patterns only in letter case.
func (w *world) among(patterns []string, name string) (fits, lookalike bool) {
	for _, pattern := range patterns {
		if w.nameFits(pattern, name) {
			return true, false
		}
		lookalike = lookalike || w.nameFits(strings.ToLower(pattern), strings.ToLower(name))
	}
	return false, lookalike
}

func (c naiveCaller) decide(r request) naiveVerdict {
	if c.refused {
		return naiveVerdict{verdict: Deny}
	}
	domains := c.upstream().Domains
	for i := range domains {
		if fits, lookalike := c.among(domains[i].Names, r.name); fits {
			return c.decideIn(&domains[i], r)
		} else if lookalike {
			return naiveVerdict{verdict: Deny}
		}
	}
	outside := c.decideIn(nil, r)
	for i, d := range domains {
		if inside := c.decideIn(&domains[i], r); outside.verdict == Deny && d.ClaimUnownedNames && inside.verdict == Allow {
			inside.verdict, inside.claimed = DependsOnUpstream, d.ParentUUID
			return inside
		}
	}
	return outside
}

func verdictIf(allowed bool) Verdict {
	if allowed {
		return Allow
	}
	return Deny
}

func (c naiveCaller) decideIn(domain *v1alpha1.Domain, r request) naiveVerdict {
	by := c.granting(domain, r)
	if domain != nil && r.action == "read" {
		for _, entry := range domain.Guards {
			if fits, lookalike := c.among(entry.Names, r.name); fits || entry.Names == nil {
				return naiveVerdict{verdict: verdictIf(c.passes(entry.Guard, domain, r)), guard: entry.Guard}
			} else if lookalike {
				return naiveVerdict{verdict: Deny}
			}
		}
	}
	return naiveVerdict{verdict: verdictIf(len(by) > 0), by: by}
}

func (c naiveCaller) passes(name string, domain *v1alpha1.Domain, r request) bool {
	for _, guard := range c.Guards {
		if guard.Name != name {
			continue
		}
		spec := guard.Spec
		reader := slices.ContainsFunc(spec.Readers, func(reader v1alpha1.Reader) bool {
			return c.provider != nil && reader.Provider == c.provider.Name && naiveTrigger(c.token, nil) &&
				(slices.Contains(reader.Users, fmt.Sprint(c.token["sub"])) ||
					slices.ContainsFunc(plainTexts(c.token["groups"]), func(group string) bool { return slices.Contains(reader.Groups, group) }))
		})
		holds := func(action string) bool {
			return len(c.granting(domain, request{r.name, action, anyVersion, r.now})) > 0
		}
		return (spec.Anonymous || reader || *spec.InheritGrants && holds("read")) && conditions[spec.Condition](c.token) && all(spec.RequiredActions, holds)
	}
	return false
}

const anyVersion = "any"

func (c naiveCaller) granting(domain *v1alpha1.Domain, r request) (by []string) {
	for _, p := range c.matched {
		if p.Spec.ExpiresAt != nil && !r.now.Before(p.Spec.ExpiresAt.Time) {
			continue
		}
		if slices.ContainsFunc(p.Spec.Grants, func(g v1alpha1.Grant) bool {
			versionFits := g.Versions == nil || r.action == "read" || r.version == anyVersion ||
				r.version != "" && slices.ContainsFunc(g.Versions, func(pattern string) bool { return naiveGlob(pattern, r.version) })
			return versionFits && c.inScope(p.Namespace, g, domain, r.name) && c.gives(p.Namespace, g, domain, r.action)
		}) {
			by = append(by, p.Namespace+"/"+p.Name)
		}
	}
	slices.Sort(by)
	return by
}

func (c naiveCaller) inScope(namespace string, g v1alpha1.Grant, domain *v1alpha1.Domain, name string) bool {
	if g.Names == nil {
		return g.Global && slices.Contains(c.upstream().AdminNamespaces, namespace) || domain != nil && g.Domain == domain.Name
	}
	return slices.ContainsFunc(g.Names, func(pattern string) bool {
		value, _ := c.token["actor"].(string)
		if strings.Contains(pattern, "${actor}") && value == "" {
			return false
		}
		return c.nameFits(strings.ReplaceAll(pattern, "${actor}", strings.ReplaceAll(value, "*", `\*`)), name)
	})
}

var builtInRoles = map[string][]string{"reader": {"read"}, "publisher": {"read", "publish"}, "maintainer": {"read", "publish", "delete"}}

func (w *world) gives(namespace string, g v1alpha1.Grant, domain *v1alpha1.Domain, action string) bool {
	u := w.upstream()
	actions := slices.Concat(g.Actions, builtInRoles[g.Role])
	for _, role := range u.Roles {
		if role.Name == g.Role {
			actions = role.Actions
		}
	}
	permitted := func(action string) bool {
		admin := slices.Contains(u.AdminNamespaces, namespace)
		if domain == nil {
			return admin
		}
		labelled := domain.NamespaceSelector != nil && w.Namespaces[namespace]["tier"] == domain.NamespaceSelector.MatchLabels["tier"]
		return (domain.AllowedActions == nil || slices.Contains(domain.AllowedActions, action)) &&
			(admin || labelled || slices.Contains(domain.Namespaces, namespace) || action == "read" && slices.Contains(domain.ReaderNamespaces, namespace))
	}
	return permitted(action) && (slices.Contains(actions, action) || slices.Contains(u.BaselineActions, action) && slices.ContainsFunc(actions, permitted))
}
