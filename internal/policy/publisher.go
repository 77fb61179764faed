package policy

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// Publisher is a compiled TrustedPublisher. It refers to other objects by name, so that it can
// pass from one index to the next.
type Publisher struct {
	Namespace, Name string
	// Key is NAMESPACE/NAME.
	Key    string
	Object *v1alpha1.TrustedPublisher
	Broken bool

	Requirements []Requirement
	// Grants holds the grants that give something.
	Grants    []Grant
	ExpiresAt time.Time
	// SingleUse includes the provider's setting.
	SingleUse bool
	// RateLimit is zero if there is none.
	RateLimit RateLimit

	condition   *condition
	fingerprint RuleFingerprint
	// eligible says that the provider works and admits the namespace.
	eligible bool
	// These are copies from the spec. A decision reads them for every candidate rule, and following the
	// pointer would often miss the processor's cache.
	suspended, expires bool
	additionalTriggers []string
	findings           []Finding
}

// RateLimit allows so many publishes and exchanges in a period.
type RateLimit struct {
	Requests int
	Per      time.Duration
}

// Ref names the publisher's object.
func (p *Publisher) Ref() Ref { return Ref{v1alpha1.TrustedPublisherKind, p.Namespace, p.Name} }

// Expired reports whether the rule's time is up.
func (p *Publisher) Expired(now time.Time) bool {
	return p.expires && !now.Before(p.ExpiresAt)
}

// Active reports whether a job that matches the publisher holds its grants.
func (p *Publisher) Active(now time.Time) bool {
	return p.eligible && !p.Broken && !p.suspended && !p.Expired(now)
}

func (c *compiler) compilePublishers() {
	excess := c.excessPublishers()
	byProvider := map[string][]*Publisher{}
	for _, object := range c.objects.Publishers {
		key := publisherKey{object.Namespace, object.Name}
		_, rejected := c.objects.Rejected[Ref{v1alpha1.TrustedPublisherKind, object.Namespace, object.Name}]
		p := c.previous.publishers[key]
		if rejected || excess[object] || !c.reusable(p, object) {
			p = c.compilePublisher(object, excess[object])
		} else if p.condition != nil {
			c.index.conditions[object.Spec.Condition] = p.condition
		}
		c.index.Publishers, c.index.publishers[key] = append(c.index.Publishers, p), p
		if next := &c.index.NextExpiry; p.ExpiresAt.After(c.options.Now) && (next.IsZero() || p.ExpiresAt.Before(*next)) {
			*next = p.ExpiresAt
		}
		if p.eligible {
			byProvider[object.Spec.Provider] = append(byProvider[object.Spec.Provider], p)
			c.index.byFingerprint[p.fingerprint] = p
		}
	}
	for name, publishers := range byProvider {
		provider := c.index.Providers[name]
		provider.rules = newRuleIndex(publishers, provider.FirstMatch())
	}
}

// excessPublishers returns the youngest publishers of the namespaces that have too many.
func (c *compiler) excessPublishers() map[*v1alpha1.TrustedPublisher]bool {
	limit := c.options.MaxRulesPerNamespace
	if len(c.objects.Publishers) <= limit {
		return nil
	}
	byNamespace := map[string][]*v1alpha1.TrustedPublisher{}
	for _, object := range c.objects.Publishers {
		byNamespace[object.Namespace] = append(byNamespace[object.Namespace], object)
	}
	excess := map[*v1alpha1.TrustedPublisher]bool{}
	for _, objects := range byNamespace {
		if len(objects) > limit {
			slices.SortFunc(objects, func(a, b *v1alpha1.TrustedPublisher) int { return olderFirst(&a.ObjectMeta, &b.ObjectMeta) })
			for _, object := range objects[limit:] {
				excess[object] = true
			}
		}
	}
	return excess
}

// reusable reports whether was, from the previous index, is what compiling object would give now.
func (c *compiler) reusable(was *Publisher, object *v1alpha1.TrustedPublisher) bool {
	if was == nil || was.Broken || !c.steady[Ref{Kind: v1alpha1.OIDCProviderKind, Name: object.Spec.Provider}] {
		return false
	}
	for i := range object.Spec.Grants {
		if !c.steady[Ref{Kind: v1alpha1.UpstreamKind, Name: object.Spec.Grants[i].Upstream}] {
			return false
		}
	}
	return was.Object == object || (was.Object.UID == object.UID && reflect.DeepEqual(&was.Object.Spec, &object.Spec))
}

func (c *compiler) compilePublisher(object *v1alpha1.TrustedPublisher, excess bool) *Publisher {
	spec := &object.Spec
	p := &Publisher{
		Namespace: object.Namespace, Name: object.Name, Key: object.Namespace + "/" + object.Name, Object: object,
		SingleUse: spec.SingleUse, suspended: spec.Suspend, additionalTriggers: spec.AdditionalTriggers,
	}
	r := c.begin(p.Ref())
	if object.Namespace == "" {
		r.add(Error, ReasonInvalid, "metadata.namespace", "is missing", "name the namespace that owns the names")
	}
	if excess {
		r.add(Error, ReasonTooManyRules, "metadata.namespace", fmt.Sprintf("the namespace has more than %d publishers", c.options.MaxRulesPerNamespace),
			"merge some with ${claim}, or raise --max-rules-per-namespace")
	}
	p.condition = c.condition(r, spec.Condition)
	if provider := c.provider(r, "spec.provider", spec.Provider); provider != nil {
		c.compileMatch(r, p, provider)
	} else {
		c.compileRequirements(r, "spec.claims", spec.Claims, profile.Named(v1alpha1.ProfileGeneric))
	}
	if spec.ExpiresAt != nil {
		p.ExpiresAt, p.expires = spec.ExpiresAt.Time, true
	}
	if limit := spec.RateLimit; limit != nil {
		p.RateLimit = RateLimit{int(limit.Requests), r.duration("spec.rateLimit.per", limit.Per, 0, time.Second, 24*time.Hour)}
		if limit.Requests < 1 || limit.Per == "" {
			r.invalid("spec.rateLimit", "needs requests of at least 1, and per")
		}
	}
	if len(spec.Grants) == 0 {
		r.invalid("spec.grants", "needs at least one grant")
	}
	for i := range spec.Grants {
		if grant, gives := c.compileGrant(r, p.Namespace, i, &spec.Grants[i]); gives {
			p.Grants = append(p.Grants, grant)
		}
	}
	p.Broken, p.findings = r.broken(), r.findings
	return p
}

func (c *compiler) compileMatch(r *report, p *Publisher, provider *Provider) {
	spec, issuer := &p.Object.Spec, provider.Profile
	p.Requirements = c.compileRequirements(r, "spec.claims", spec.Claims, issuer)
	p.SingleUse = p.SingleUse || provider.Spec.SingleUse
	p.eligible = !provider.Broken && provider.allows(p.Namespace)
	p.fingerprint = p.computeFingerprint(provider)
	if !provider.allows(p.Namespace) {
		r.add(Unmet, ReasonNamespaceNotAllowed, "spec.provider", fmt.Sprintf("the OIDCProvider %q does not admit this namespace", provider.Name),
			"ask for it to be added to allowedNamespaces")
	}
	pinsID := func(q Requirement) bool { return q.pinsOwner && slices.Contains(issuer.IDs, q.Claim) }
	switch pinned := slices.IndexFunc(p.Requirements, func(q Requirement) bool { return q.pinsOwner }); {
	case provider.Spec.Dedicated:
	case pinned < 0:
		var anchors []string
		for _, anchor := range issuer.Anchors {
			anchors = append(anchors, anchor.Claim)
		}
		r.add(Error, ReasonUnanchored, "spec.claims", "no claim names the owner, so a stranger's job could match",
			fmt.Sprintf("add an anchor (%s) whose owner part has no wildcard, such as %q", strings.Join(anchors, ", "), issuer.Example))
	case len(issuer.IDs) > 0 && !slices.ContainsFunc(p.Requirements, pinsID) && !slices.ContainsFunc(provider.required, pinsID):
		r.add(Warning, ReasonNameWithoutID, "spec.claims["+p.Requirements[pinned].Claim+"]",
			"whoever takes over this name after a rename or deletion would match", "add "+issuer.IDs[0])
	}
	p.checkTriggers(r, issuer)
}

func (p *Publisher) checkTriggers(r *report, issuer *profile.Profile) {
	additional := p.additionalTriggers
	if issuer.TriggerClaim == "" {
		if len(additional) > 0 {
			r.add(Warning, ReasonUntrustedTrigger, "spec.additionalTriggers", fmt.Sprintf("has no effect, as the profile %s knows no triggers", issuer.Name), "")
		}
		return
	}
	for i, trigger := range additional {
		if slices.Contains(issuer.OutsiderTriggers, trigger) {
			r.add(Warning, ReasonRisky, item("spec.additionalTriggers", i), fmt.Sprintf("outsiders can cause %s", trigger), "make sure that the job runs none of their code")
		}
	}
	for _, q := range p.Requirements {
		if q.Claim != issuer.TriggerClaim {
			continue
		}
		for _, pattern := range q.Patterns {
			if !slices.ContainsFunc(issuer.Triggers, pattern.Match) && !slices.ContainsFunc(additional, pattern.Match) {
				r.add(Warning, ReasonUntrustedTrigger, "spec.claims["+q.Claim+"]", fmt.Sprintf("%q is no trusted trigger, so it never matches", pattern),
					"list it in additionalTriggers too")
			}
		}
	}
}

// computeFingerprint hashes all that decides which tokens the rule matches. It leaves the grants out, so an
// edit to them applies to running sessions without ending them.
func (p *Publisher) computeFingerprint(provider *Provider) RuleFingerprint {
	spec := &p.Object.Spec
	parts := make([]string, 0, 32)
	parts = append(parts, "publisher", p.Key, string(p.Object.UID), string(provider.Trust[:]), spec.Condition, strconv.Itoa(len(spec.AdditionalTriggers)))
	parts = append(parts, spec.AdditionalTriggers...)
	for _, q := range p.Requirements {
		parts = append(parts, q.Claim, strconv.Itoa(len(q.Patterns)))
		for _, pattern := range q.Patterns {
			parts = append(parts, pattern.String())
		}
	}
	if provider.FirstMatch() {
		parts = append(parts, strconv.Itoa(int(spec.Priority)))
	}
	return fingerprintOf(parts...)
}
