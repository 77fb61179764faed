package review

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

// Term is one thing that a rule or guard asks of a caller, in words.
type Term struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func (t Term) String() string { return t.Name + ": " + t.Value }

// terms lists all that a publisher asks of a job. rivals are the rules that may take its tokens.
func terms(provider *policy.Provider, p *policy.Publisher, rivals []*policy.Publisher) []Term {
	list := providerTerms(provider)
	add := func(name, value string) {
		if value != "" {
			list = append(list, Term{name, value})
		}
	}
	for _, q := range p.Requirements {
		list = append(list, Term{q.Claim, or(texts(q.Patterns))})
	}
	add("condition", p.Condition())
	if additional := p.Object.Spec.AdditionalTriggers; len(additional) > 0 {
		add("additionalTriggers", fmt.Sprintf("%q", additional))
	}
	if p.Object.Spec.ExpiresAt != nil {
		add("expiresAt", timestamp(p.ExpiresAt))
	}
	if p.SingleUse {
		add("singleUse", "true")
	}
	if limit := p.Object.Spec.RateLimit; limit != nil {
		add("rateLimit", fmt.Sprintf("%d per %s", limit.Requests, limit.Per))
	}
	var keys []string
	for _, rival := range rivals {
		keys = append(keys, rival.Key)
	}
	add("unless first matched by", or(keys))
	return list
}

func providerTerms(provider *policy.Provider) []Term {
	list := []Term{{"provider", provider.Name}}
	for _, q := range provider.Required() {
		list = append(list, Term{q.Claim + " (requiredClaims)", or(texts(q.Patterns))})
	}
	return list
}

func guardTerms(spec *v1alpha1.ContentGuardSpec) []Term {
	var list []Term
	if spec.Condition != "" {
		list = append(list, Term{"guard's condition", spec.Condition})
	}
	if len(spec.RequiredActions) > 0 {
		list = append(list, Term{"guard's requiredActions", strings.Join(spec.RequiredActions, ", ")})
	}
	return list
}

func describeGrant(spec *v1alpha1.Grant) string {
	scope := strings.Join(spec.Names, ", ")
	switch {
	case spec.Global:
		scope = "every name"
	case spec.Domain != "":
		scope = "the domain " + spec.Domain
	}
	text := cmp.Or(spec.Role, strings.Join(spec.Actions, ", ")) + " on " + scope
	if len(spec.Versions) > 0 {
		text += ", versions " + strings.Join(spec.Versions, ", ")
	}
	return text
}

// GuardAccess is whom a ContentGuard lets download.
type GuardAccess struct {
	Name string `json:"name"`
	// Unusable says that the guard is missing or broken, so that nobody may download.
	Unusable      bool              `json:"unusable,omitempty"`
	Anonymous     bool              `json:"anonymous"`
	InheritGrants bool              `json:"inheritGrants"`
	Readers       []v1alpha1.Reader `json:"readers,omitempty"`
	// Terms must hold for every download.
	Terms []Term `json:"terms,omitempty"`
}

func guardAccess(entry *policy.DomainGuard) *GuardAccess {
	if entry.Guard == nil {
		return &GuardAccess{Name: entry.Name, Unusable: true}
	}
	spec := entry.Guard.Spec
	return &GuardAccess{
		Name: entry.Name, Anonymous: spec.Anonymous, InheritGrants: entry.Guard.InheritGrants,
		Readers: slices.Clone(spec.Readers), Terms: guardTerms(spec),
	}
}

// Admits lists, in words, those whom the guard lets in.
func (g *GuardAccess) Admits() []string {
	if g.Anonymous {
		return []string{"anyone"}
	}
	var admitted []string
	for _, reader := range g.Readers {
		if len(reader.Users) > 0 {
			admitted = append(admitted, fmt.Sprintf("users of %s: %s", reader.Provider, strings.Join(reader.Users, ", ")))
		}
		if len(reader.Groups) > 0 {
			admitted = append(admitted, fmt.Sprintf("groups of %s: %s", reader.Provider, strings.Join(reader.Groups, ", ")))
		}
	}
	if g.InheritGrants {
		admitted = append(admitted, "jobs with a grant to read")
	}
	if len(admitted) == 0 {
		return []string{"nobody"}
	}
	return admitted
}

func (g *GuardAccess) String() string {
	if g.Unusable {
		return "it is missing or broken, and admits nobody"
	}
	text := "it admits " + strings.Join(g.Admits(), "; ")
	for _, term := range g.Terms {
		text += "; " + term.String()
	}
	return text
}
