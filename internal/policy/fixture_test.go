package policy_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// fixture builds objects with no schema in the way, as the compiler must be safe by itself.
// Each object is younger than the one before it.
type fixture struct {
	t testing.TB
	policy.Objects
	made int
}

const (
	fixtureProvider = `issuer: "https://ci.example", audiences: [postern], profile: GitHub`
	fixtureUpstream = `type: OCI, url: "https://registry.example", adminNamespaces: [platform], `
	fixtureDomains  = `domains: [{name: widgets, namespaces: [widgets], names: [widget, "widget/**"]}, {name: gadgets, namespaces: [gadgets], names: ["gadget*"]}]`
	widgetClaims    = `provider: ci, claims: {repository: acme/widget, repository_owner_id: 4711}, `
	widgetGrant     = `grants: [{upstream: images, role: publisher, names: [widget]}]`
)

// usualFixture has the provider ci, and the upstream images with the domains widgets and gadgets.
func usualFixture(t testing.TB) *fixture {
	return (&fixture{t: t}).provider("ci", fixtureProvider).upstream("images", fixtureUpstream+fixtureDomains)
}

func (f *fixture) decode(name, spec string, meta *metav1.ObjectMeta, into any) {
	f.t.Helper()
	f.made++
	meta.Name, meta.CreationTimestamp = name, metav1.NewTime(noon.Add(time.Duration(f.made-1000)*time.Minute))
	if namespace, rest, ok := strings.Cut(name, "/"); ok {
		meta.Namespace, meta.Name = namespace, rest
	}
	testkit.Must(f.t, yaml.UnmarshalStrict([]byte("{"+spec+"}"), into))
}

func (f *fixture) provider(name, spec string) *fixture {
	object := &v1alpha1.OIDCProvider{}
	f.decode(name, spec, &object.ObjectMeta, &object.Spec)
	f.Providers = append(f.Providers, object)
	return f
}

func (f *fixture) upstream(name, spec string) *fixture {
	object := &v1alpha1.Upstream{}
	f.decode(name, spec, &object.ObjectMeta, &object.Spec)
	f.Upstreams = append(f.Upstreams, object)
	return f
}

func (f *fixture) publisher(name, spec string) *fixture {
	object := &v1alpha1.TrustedPublisher{}
	f.decode(name, spec, &object.ObjectMeta, &object.Spec)
	f.Publishers = append(f.Publishers, object)
	return f
}

func (f *fixture) guard(name, spec string) *fixture {
	object := &v1alpha1.ContentGuard{}
	f.decode(name, spec, &object.ObjectMeta, &object.Spec)
	f.Guards = append(f.Guards, object)
	return f
}

func (f *fixture) compile() *policy.Index {
	return policy.Compile(f.Objects, policy.Options{Now: noon})
}

func claimSet(t testing.TB, payload issuer.Claims) *claims.Set {
	text, err := json.Marshal(payload)
	testkit.Must(t, err)
	set, err := claims.Parse(text)
	testkit.Must(t, err)
	return set
}

// jobOf returns the caller with these claims of the provider ci.
func jobOf(t testing.TB, index *policy.Index, payload issuer.Claims) *policy.Principal {
	return index.Identify(index.Providers["ci"], claimSet(t, payload))
}

func widgetJob() issuer.Claims { return issuer.GitHub("acme/widget") }

// expect checks the decision on "ACTION NAME" or "ACTION NAME VERSION" at the upstream images. An empty code is an allow.
func expect(t *testing.T, caller *policy.Principal, request string, code denial.Code, texts ...string) policy.Decision {
	t.Helper()
	words := append(strings.Fields(request), "")
	target, u := policy.Target{Action: words[0], Name: words[1], Version: words[2]}, caller.Index().Upstreams["images"]
	d := caller.Decide(noon, u, target)
	got := denial.Denial{}
	if !d.Allowed() {
		got = *d.Denial
	}
	if got.Code != code || caller.Allows(noon, u, target) != d.Allowed() {
		t.Errorf("%s: got %q, want %q", request, got.Error(), code)
	}
	for _, text := range texts {
		if absent, negated := strings.CutPrefix(text, "!"); strings.Contains(got.Message, absent) == negated {
			t.Errorf("%s: want %q in: %s", request, text, got.Message)
		}
	}
	return d
}
