package policy

import (
	"cmp"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/jwks"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// MaxClockSkew bounds a provider's clockSkew.
const MaxClockSkew = 5 * time.Minute

// asymmetricAlgorithms lists those that a provider may allow; the first is the default. With HS256 or none,
// anyone who has the public keys could sign:
// https://www.rfc-editor.org/rfc/rfc8725#section-2.1
var asymmetricAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}

// Provider is a compiled OIDCProvider.
type Provider struct {
	Name    string
	Spec    *v1alpha1.OIDCProviderSpec
	Broken  bool
	Profile *profile.Profile

	Algorithms  []string
	ClockSkew   time.Duration
	MaxTokenAge time.Duration
	// Keys holds the static keys; nil if they are fetched.
	Keys []jwks.Key
	// RootCAs is nil for the system's.
	RootCAs *x509.CertPool
	// Trust changes with any setting but allowedNamespaces. A session records it, so such a change ends the
	// sessions of this provider.
	Trust RuleFingerprint

	required []Requirement
	rules    ruleIndex
	// guards lists the guards with readers of this provider.
	guards []*Guard
}

// FirstMatch reports whether only one publisher of each namespace counts.
func (p *Provider) FirstMatch() bool { return p.Spec.Strategy == v1alpha1.StrategyFirstMatch }

func (p *Provider) allows(namespace string) bool {
	return p.Spec.AllowedNamespaces == nil || slices.Contains(p.Spec.AllowedNamespaces, namespace)
}

func (c *compiler) compileProviders() {
	issuers := c.newHolders()
	reports := map[*Provider]*report{}
	for _, object := range sortedBy(c.objects.Providers, func(a, b *v1alpha1.OIDCProvider) int { return olderFirst(&a.ObjectMeta, &b.ObjectMeta) }) {
		r := c.begin(Ref{Kind: v1alpha1.OIDCProviderKind, Name: object.Name})
		p := c.compileProvider(r, object)
		if issuers.take(r, "spec.issuer", fmt.Sprintf("the issuer %q", object.Spec.Issuer)) {
			c.index.issuers[object.Spec.Issuer] = p
		}
		c.index.Providers[p.Name], reports[p] = p, r
	}
	for p, r := range reports {
		p.Broken = c.finish(r)
		was := c.previous.Providers[p.Name]
		c.steady[r.ref] = was != nil && was.Broken == p.Broken && was.Trust == p.Trust && reflect.DeepEqual(was.Spec, p.Spec)
	}
}

func (c *compiler) compileProvider(r *report, object *v1alpha1.OIDCProvider) *Provider {
	spec := &object.Spec
	p := &Provider{
		Name:        object.Name,
		Spec:        spec,
		Profile:     compileProfile(r, spec),
		Algorithms:  spec.Algorithms,
		ClockSkew:   r.duration("spec.clockSkew", spec.ClockSkew, 30*time.Second, 0, MaxClockSkew),
		MaxTokenAge: r.duration("spec.maxTokenAge", spec.MaxTokenAge, 0, time.Second, 366*24*time.Hour),
		RootCAs:     compileCABundle(r, spec.CABundle),
		Trust:       trustFingerprint(object),
	}
	if _, err := parseBaseURL(spec.Issuer, false); err != nil {
		r.invalid("spec.issuer", err.Error())
	}
	if len(spec.Audiences) == 0 || slices.Contains(spec.Audiences, "") {
		r.invalid("spec.audiences", "needs at least one audience, and no empty one")
	}
	if !slices.Contains([]v1alpha1.Strategy{"", v1alpha1.StrategyUnion, v1alpha1.StrategyFirstMatch}, spec.Strategy) {
		r.invalid("spec.strategy", "must be Union or FirstMatch")
	}
	if len(p.Algorithms) == 0 {
		p.Algorithms = asymmetricAlgorithms[:1]
	}
	for i, algorithm := range p.Algorithms {
		if !slices.Contains(asymmetricAlgorithms, algorithm) {
			r.invalid(item("spec.algorithms", i), fmt.Sprintf("%q is not an asymmetric signature algorithm", algorithm))
		}
	}
	p.compileKeySource(r)
	p.required = c.compileRequirements(r, "spec.requiredClaims", spec.RequiredClaims, p.Profile)
	if spec.Dedicated && profile.IsShared(spec.Issuer) && !slices.ContainsFunc(p.required, func(q Requirement) bool { return q.pinsOwner }) {
		r.add(Error, ReasonUnanchored, "spec.dedicated", "this issuer gives tokens to strangers too",
			"remove dedicated, or name the owner in requiredClaims")
	}
	return p
}

func compileProfile(r *report, spec *v1alpha1.OIDCProviderSpec) *profile.Profile {
	usual := profile.ForIssuer(spec.Issuer)
	chosen := profile.Named(cmp.Or(spec.Profile, usual.Name))
	switch {
	case chosen == nil:
		r.invalid("spec.profile", fmt.Sprintf("there is no profile %q", spec.Profile))
		return usual
	case chosen != usual && len(usual.Triggers) > 0 && len(chosen.Triggers) == 0:
		r.add(Warning, ReasonRisky, "spec.profile", "this profile trusts every trigger, those that outsiders cause too",
			fmt.Sprintf("use the profile %s", usual.Name))
	}
	switch {
	case len(spec.AnchorClaims) == 0:
		return chosen
	case chosen.Name != v1alpha1.ProfileGeneric:
		r.add(Error, ReasonInvalid, "spec.anchorClaims", fmt.Sprintf("the profile %s has anchors of its own", chosen.Name), "remove anchorClaims")
		return chosen
	}
	for i, claim := range spec.AnchorClaims {
		if claim == "iss" || claim == "aud" {
			r.add(Error, ReasonUnanchored, item("spec.anchorClaims", i), claim+" is the same for every owner", "name a claim that tells owners apart")
		}
	}
	return chosen.WithAnchors(spec.AnchorClaims)
}

func (p *Provider) compileKeySource(r *report) {
	if p.Spec.JWKSURL != "" {
		if u, err := url.Parse(p.Spec.JWKSURL); err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
			r.invalid("spec.jwksURL", "must be an https URL with no user or password")
		}
	}
	if p.Spec.JWKS == "" {
		return
	}
	if p.Spec.JWKSURL != "" {
		r.invalid("spec.jwks", "set jwks or jwksURL, not both")
	}
	var err error
	if p.Keys, err = jwks.Parse([]byte(p.Spec.JWKS)); err != nil {
		r.invalid("spec.jwks", err.Error())
	}
}

func compileCABundle(r *report, bundle string) *x509.CertPool {
	if bundle == "" {
		return nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(bundle)) {
		r.add(Error, ReasonInvalid, "spec.caBundle", "holds no certificate", "give PEM text as it is, not in base64")
	}
	return pool
}

// parseBaseURL reads an address to which paths are added. Its errors never repeat it, as it may hold a password.
func parseBaseURL(text string, allowHTTP bool) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "":
		return nil, errors.New("must be a URL with a host")
	case u.Scheme != "https" && (u.Scheme != "http" || !allowHTTP):
		return nil, errors.New("must be an https URL")
	case u.User != nil || u.RawQuery != "" || u.ForceQuery || u.Fragment != "":
		return nil, errors.New("may have no user, password, query or fragment")
	}
	return u, nil
}

func trustFingerprint(object *v1alpha1.OIDCProvider) RuleFingerprint {
	// The namespaces are checked on each use, so admitting a team need not end every session.
	spec := object.Spec
	spec.AllowedNamespaces = nil
	settings, _ := json.Marshal(&spec) // Fails only on a claim that is not JSON, which breaks the provider.
	return fingerprintOf("provider", object.Name, string(object.UID), string(settings))
}
