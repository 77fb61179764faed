package pia

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// The names that PIA mode gives to what PIA leaves unnamed.
const (
	Namespace    = "pia"
	UpstreamName = "sbom"
)

// What stands for a value that the curated file does not hold. Neither lets an upload through
// that PIA would have refused: no token has such an id, and no project such a UUID.
const (
	UnknownID     = "FILL-IN"
	UnknownParent = "00000000-0000-0000-0000-000000000000"
)

// ParentField is the Field of a Gap that is no claim.
const ParentField = "parentUUID"

// maxNamesPerGrant is the schema's limit.
const maxNamesPerGrant = 256

// Options holds what no project file says.
type Options struct {
	Audience string
	// BaseURL is Dependency-Track's.
	BaseURL string
	// Namespace holds the publishers.
	Namespace string
	// UpstreamName also names the Secret.
	UpstreamName string
	// IDs holds the numeric ids of GitHub owners and GitLab projects, by name or path.
	IDs map[string]string
	// Parents holds the UUID of each product's own project, by the product's name.
	Parents map[string]string
}

// Gap is a value that the curated file does not hold, and that the options did not give.
type Gap struct {
	// Field is ParentField, or a claim.
	Field string
	// Of is the product, owner or project: its key in the options.
	Of string
	// Source says where the value can be found.
	Source string
}

// Conversion is a project file as Postern's objects, without the Secret.
type Conversion struct {
	Objects policy.Objects
	Gaps    []Gap

	options   Options
	asked     []Gap
	upstream  *v1alpha1.Upstream
	providers map[string]string // names by issuer
	domains   map[string]string // names by parent
	taken     map[string]bool   // KIND/NAME
	origins   map[policy.Ref]textfile.Position
}

// Convert makes the objects that allow what the file does. The error names each entry that cannot be kept.
func (f *File) Convert(options Options) (*Conversion, error) {
	c := &Conversion{
		options: options, providers: map[string]string{}, domains: map[string]string{},
		taken: map[string]bool{}, origins: map[policy.Ref]textfile.Position{},
		upstream: &v1alpha1.Upstream{
			TypeMeta:   typeMeta(v1alpha1.UpstreamKind),
			ObjectMeta: metav1.ObjectMeta{Name: options.UpstreamName},
			Spec: v1alpha1.UpstreamSpec{
				Type: v1alpha1.TypeDependencyTrack, URL: options.BaseURL, AllowHTTP: strings.HasPrefix(options.BaseURL, "http:"),
				Credentials: &v1alpha1.Credentials{SecretName: options.UpstreamName},
			},
		},
	}
	c.Objects.Upstreams = []*v1alpha1.Upstream{c.upstream}
	for _, p := range f.products {
		source := fmt.Sprintf("the project %q under %q in Dependency-Track", p.name, p.root)
		c.addDomain(p.name, v1alpha1.Domain{
			Names:      []string{glob.Escape(p.name)},
			ParentUUID: cmp.Or(c.given(options.Parents, Gap{ParentField, p.name, source}), UnknownParent),
		})
	}
	for i, w := range f.workloads {
		if f.Curated {
			c.addPublisher(w, v1alpha1.StrategyUnion, 0, c.productGrants(w))
		} else {
			c.addPublisher(w, v1alpha1.StrategyFirstMatch, len(f.workloads)-i, c.parentGrants(w))
		}
	}
	return c, c.check()
}

func typeMeta(kind string) metav1.TypeMeta {
	return metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: kind}
}

// given returns the options' value for a gap, or notes the gap.
func (c *Conversion) given(values map[string]string, gap Gap) string {
	if values[gap.Of] == "" && !slices.Contains(c.Gaps, gap) {
		c.Gaps = append(c.Gaps, gap)
	}
	c.asked = append(c.asked, gap)
	return values[gap.Of]
}

// Unused returns the keys of the options' IDs and Parents for which the file had no need.
func (c *Conversion) Unused() []string {
	ids, parents := maps.Clone(c.options.IDs), maps.Clone(c.options.Parents)
	for _, gap := range c.asked {
		if gap.Field == ParentField {
			delete(parents, gap.Of)
		} else {
			delete(ids, gap.Of)
		}
	}
	return append(slices.Sorted(maps.Keys(ids)), slices.Sorted(maps.Keys(parents))...)
}

func (c *Conversion) addDomain(wanted string, domain v1alpha1.Domain) string {
	domain.Name, domain.Namespaces = c.name("Domain", wanted), []string{c.options.Namespace}
	c.upstream.Spec.Domains = append(c.upstream.Spec.Domains, domain)
	return domain.Name
}

// parentGrants grants the names whose projects lie under the entry's parent in Dependency-Track, and the
// names that have no project yet.
func (c *Conversion) parentGrants(w workload) []v1alpha1.Grant {
	if c.domains[w.parentUUID] == "" {
		c.domains[w.parentUUID] = c.addDomain(w.projectID, v1alpha1.Domain{ParentUUID: w.parentUUID, ClaimUnownedNames: true})
	}
	return []v1alpha1.Grant{{Upstream: c.upstream.Name, Role: "publisher", Domain: c.domains[w.parentUUID]}}
}

func (c *Conversion) productGrants(w workload) []v1alpha1.Grant {
	var grants []v1alpha1.Grant
	for products := range slices.Chunk(w.products, maxNamesPerGrant) {
		grant := v1alpha1.Grant{Upstream: c.upstream.Name, Role: "publisher"}
		for _, name := range products {
			grant.Names = append(grant.Names, glob.Escape(name))
		}
		grants = append(grants, grant)
	}
	return grants
}

func (c *Conversion) addPublisher(w workload, strategy v1alpha1.Strategy, priority int, grants []v1alpha1.Grant) {
	spec := v1alpha1.TrustedPublisherSpec{
		Provider: c.provider(w, strategy), Claims: v1alpha1.Claims{}, Grants: grants,
		Priority: int32(priority), //nolint:gosec // A file is too small for that many entries.
	}
	for claim, value := range w.claims {
		spec.Claims[claim] = literal(value)
	}
	if w.unknownID != nil {
		spec.Claims[w.unknownID.Field] = literal(cmp.Or(c.given(c.options.IDs, *w.unknownID), UnknownID))
	}
	switch issuer := profile.ForIssuer(w.issuer); issuer.Name {
	case v1alpha1.ProfileGeneric:
		spec.Condition = triggerCondition(w)
	default:
		if trigger, named := w.claims[issuer.TriggerClaim]; named && !slices.Contains(issuer.Triggers, trigger) {
			spec.AdditionalTriggers = []string{trigger}
		}
	}
	meta := metav1.ObjectMeta{Namespace: c.options.Namespace, Name: c.name(v1alpha1.TrustedPublisherKind, w.projectID)}
	c.Objects.Publishers = append(c.Objects.Publishers,
		&v1alpha1.TrustedPublisher{TypeMeta: typeMeta(v1alpha1.TrustedPublisherKind), ObjectMeta: meta, Spec: spec})
	c.origins[policy.Ref{Kind: v1alpha1.TrustedPublisherKind, Namespace: meta.Namespace, Name: meta.Name}] = w.Position
}

// triggerCondition is for an issuer whose platform cannot be told from its address, such as a self-hosted
// GitLab. That gets the Generic profile, which checks no trigger. So the rule gets a condition: if a token
// has GitHub's or GitLab's trigger claim, its value must be a trusted one. Those two are the platforms with
// triggers that PIA knows.
func triggerCondition(w workload) string {
	var checks []string
	for _, name := range []v1alpha1.Profile{v1alpha1.ProfileGitHub, v1alpha1.ProfileGitLab} {
		known := profile.Named(name)
		if _, named := w.claims[known.TriggerClaim]; !named {
			checks = append(checks, fmt.Sprintf("(!has(claims.%[1]s) || claims.%[1]s in ['%s'])", known.TriggerClaim, strings.Join(known.Triggers, "', '")))
		}
	}
	return strings.Join(checks, " && ")
}

func literal(value string) apiextensionsv1.JSON {
	raw, _ := json.Marshal(glob.Escape(value))
	return apiextensionsv1.JSON{Raw: raw}
}

func (c *Conversion) provider(w workload, strategy v1alpha1.Strategy) string {
	if name, made := c.providers[w.issuer]; made {
		return name
	}
	wanted := strings.TrimSuffix(strings.TrimPrefix(w.issuer, "https://"), "/oidc")
	if w.issuer == gitHubIssuer {
		wanted = "github"
	}
	name := c.name(v1alpha1.OIDCProviderKind, wanted)
	c.Objects.Providers = append(c.Objects.Providers, &v1alpha1.OIDCProvider{
		TypeMeta:   typeMeta(v1alpha1.OIDCProviderKind),
		ObjectMeta: metav1.ObjectMeta{Name: name},
		Spec: v1alpha1.OIDCProviderSpec{
			Issuer: w.issuer, Audiences: []string{c.options.Audience}, Strategy: strategy, Dedicated: !profile.IsShared(w.issuer),
		},
	})
	c.providers[w.issuer], c.origins[policy.Ref{Kind: v1alpha1.OIDCProviderKind, Name: name}] = name, w.Position
	return name
}

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// name makes a DNS label from text, one that no other object of the kind has.
func (c *Conversion) name(kind, text string) string {
	const maxStem = 55
	stem := notInName.ReplaceAllString(strings.ToLower(text), "-")
	stem = cmp.Or(strings.Trim(stem[:min(len(stem), maxStem)], "-"), "project")
	name := stem
	for n := 2; c.taken[kind+"/"+name]; n++ {
		name = fmt.Sprintf("%s-%d", stem, n)
	}
	c.taken[kind+"/"+name] = true
	return name
}

// check compiles the objects, and words what is wrong in the terms of the file.
func (c *Conversion) check() error {
	var problems []error
	for _, finding := range policy.Compile(c.Objects, policy.Options{Files: true, SkipSecrets: true}).Findings() {
		origin, fromEntry := c.origins[finding.Ref]
		switch {
		case finding.Severity != policy.Error:
		case !fromEntry:
			problems = append(problems, fmt.Errorf("%s: %s", finding.Ref, finding))
		case finding.Reason == policy.ReasonUnanchored:
			problems = append(problems, origin.Errorf("the issuer gives tokens to strangers too, and no required claim names the owner, "+
				"so anyone's job could upload; %s", finding.Fix))
		default:
			problems = append(problems, origin.Errorf("%s", strings.NewReplacer("spec.claims", "required_claims", "spec.", "").Replace(finding.String())))
		}
	}
	return errors.Join(problems...)
}
