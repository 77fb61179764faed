package policy

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/claims"
)

// Guard is a compiled ContentGuard.
type Guard struct {
	Name          string
	Spec          *v1alpha1.ContentGuardSpec
	Broken        bool
	InheritGrants bool
	// LinkTTL is how long a signed link works; zero if there are none.
	LinkTTL time.Duration

	readers   map[string]*readers
	condition *condition
	// conditionFingerprint is held by a session whose token satisfied the condition.
	conditionFingerprint RuleFingerprint
}

// readers is a guard's users and groups of one provider.
type readers struct {
	users, groups map[string]bool
	fingerprint   RuleFingerprint
}

func (c *compiler) compileGuards() {
	for _, object := range sortedBy(c.objects.Guards, func(a, b *v1alpha1.ContentGuard) int { return cmp.Compare(a.Name, b.Name) }) {
		r := c.begin(Ref{Kind: v1alpha1.ContentGuardKind, Name: object.Name})
		spec := &object.Spec
		g := &Guard{
			Name:                 object.Name,
			Spec:                 spec,
			InheritGrants:        spec.InheritGrants == nil || *spec.InheritGrants,
			readers:              c.compileReaders(r, object),
			condition:            c.condition(r, spec.Condition),
			conditionFingerprint: fingerprintOf("condition", object.Name, string(object.UID), spec.Condition),
		}
		if spec.SignedLinks != nil {
			g.LinkTTL = r.duration("spec.signedLinks.ttl", spec.SignedLinks.TTL, 5*time.Minute, time.Second, time.Hour)
		}
		switch {
		case !spec.Anonymous && !g.InheritGrants && len(spec.Readers) == 0:
			r.add(Warning, ReasonRisky, "spec", "admits nobody", "add readers, or set anonymous or inheritGrants")
		case spec.Anonymous && len(spec.RequiredActions) > 0:
			r.add(Warning, ReasonRisky, "spec.requiredActions", "a caller with no credential holds no actions, so anonymous admits nobody", "")
		}
		g.Broken = c.finish(r)
		c.index.Guards[g.Name] = g
		for name := range g.readers {
			if !g.Broken {
				c.index.Providers[name].guards = append(c.index.Providers[name].guards, g)
			}
		}
	}
}

func (c *compiler) compileReaders(r *report, object *v1alpha1.ContentGuard) map[string]*readers {
	byProvider := map[string]*readers{}
	for i, reader := range object.Spec.Readers {
		field := item("spec.readers", i)
		if names := slices.Concat(reader.Users, reader.Groups); len(names) == 0 || slices.Contains(names, "") {
			r.add(Error, ReasonUnanchored, field, "needs a user or a group, and no empty one", "")
		} else if slices.Contains(names, "*") || slices.Contains(names, "**") {
			r.add(Error, ReasonUnanchored, field, "users and groups are literal, not patterns", "list them, or set anonymous")
		}
		provider := c.provider(r, field+".provider", reader.Provider)
		if provider == nil || provider.Broken {
			continue
		}
		set := byProvider[provider.Name]
		if set == nil {
			set = &readers{users: map[string]bool{}, groups: map[string]bool{}}
			byProvider[provider.Name] = set
		}
		for _, user := range reader.Users {
			set.users[user] = true
		}
		for _, group := range reader.Groups {
			set.groups[group] = true
		}
	}
	for name, set := range byProvider {
		members, _ := json.Marshal([]map[string]bool{set.users, set.groups}) // Maps of strings always marshal.
		set.fingerprint = fingerprintOf("readers", object.Name, string(object.UID), string(members), string(c.index.Providers[name].Trust[:]))
	}
	return byProvider
}

// provider looks up a reference, and reports one that cannot be used.
func (c *compiler) provider(r *report, field, name string) *Provider {
	provider := c.index.Providers[name]
	switch {
	case provider == nil:
		r.add(Unmet, ReasonProviderNotFound, field, fmt.Sprintf("there is no OIDCProvider %q", name), "check the name, or create it")
	case provider.Broken:
		r.add(Unmet, ReasonProviderBroken, field, fmt.Sprintf("the OIDCProvider %q is broken", name), "see its status")
	}
	return provider
}

// Username returns what a guard's users are compared with; empty if the token has none.
func (p *Provider) Username(set *claims.Set) string {
	claim := cmp.Or(p.Spec.UsernameClaim, "sub")
	// Anyone can enter any address at some issuers, so only a verified one counts:
	// https://openid.net/specs/openid-connect-core-1_0.html#StandardClaims
	if claim == "email" && set.Text("email_verified") != "true" {
		return ""
	}
	return set.Text(claim)
}

// admits reports whether a token names one of the readers. A guard has no additionalTriggers, so a job must
// have been started by one of the profile's trusted triggers.
func (s *readers) admits(p *Provider, set *claims.Set) bool {
	if !triggerTrusted(p.Profile, nil, set) {
		return false
	}
	return s.users[p.Username(set)] || set.Get(cmp.Or(p.Spec.GroupsClaim, "groups")).Any(func(group string) bool { return s.groups[group] })
}
