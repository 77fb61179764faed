package manifest

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

const (
	providerYAML = `apiVersion: postern.dev/v1alpha1
kind: OIDCProvider
metadata: {name: github}
spec:
  issuer: https://token.actions.githubusercontent.com
  audiences: [postern.example.com]
`
	upstreamYAML = `apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: images}
spec:
  type: OCI
  url: https://registry.example.com
  hosts: [images.example.com]
  default: true
  domains:
    - {name: widgets, namespaces: [widgets], names: [widgets/**]}
`
	publisherYAML = `apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: release, namespace: widgets}
spec:
  provider: github
  claims:
    repository: acme/widget
    repository_owner_id: 4711
  grants:
    - upstream: images
      role: publisher
      names: [widgets/app]
`
)

var releaseRef = policy.Ref{Kind: v1alpha1.TrustedPublisherKind, Namespace: "widgets", Name: "release"}

func parse(documents ...string) *Set {
	return Parse("rules.yaml", []byte(strings.Join(documents, "---\n")))
}

func edit(text, old, with string) string {
	if !strings.Contains(text, old) {
		panic("no " + old)
	}
	return strings.Replace(text, old, with, 1)
}

func report(set *Set) string {
	var lines []string
	for _, problem := range set.Problems {
		lines = append(lines, problem.String())
	}
	return strings.Join(lines, "\n")
}

func TestDefaultsAreTheAPIServers(t *testing.T) {
	set := parse(providerYAML, "{apiVersion: postern.dev/v1alpha1, kind: ContentGuard, metadata: {name: g}, spec: {signedLinks: {}}}")
	provider, guard := set.Objects.Providers[0].Spec, set.Objects.Guards[0].Spec
	if provider.Strategy != "Union" || provider.ClockSkew != "30s" || !reflect.DeepEqual(provider.Algorithms, []string{"RS256"}) ||
		!*guard.InheritGrants || guard.SignedLinks.TTL != "5m" || len(set.Problems) > 0 {
		t.Errorf("provider %+v, guard %+v, problems %s", provider, guard, report(set))
	}
}

func TestEveryWrappingGivesTheSameObjects(t *testing.T) {
	want := parse(publisherYAML).Objects
	indented := "- " + strings.ReplaceAll(publisherYAML, "\n", "\n  ")
	const asJSON = `{"apiVersion": "postern.dev/v1alpha1", "kind": "TrustedPublisher", "metadata": {"name": "release", "namespace": "widgets"},
		"spec": {"provider": "github", "claims": {"repository": "acme\/widget", "repository_owner_id": 4711},
		"grants": [{"upstream": "images", "role": "publisher", "names": ["widgets/app"]}]}}`
	for name, text := range map[string]string{
		"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(publisherYAML, "\n", "\r\n"),
		"empty documents": "---\n# nothing\n---\n" + publisherYAML + "---\n",
		"List":            "apiVersion: v1\nkind: List\nitems:\n" + indented,
		"typed List":      "apiVersion: postern.dev/v1alpha1\nkind: TrustedPublisherList\nitems:\n" + indented,
		"bare list":       indented,
		"JSON":            asJSON,
		"JSON stream":     `{"apiVersion": "v1", "kind": "ConfigMap"}` + "\n" + asJSON,
		"anchors":         edit(edit(publisherYAML, "{name: release, namespace: widgets}", "{<<: {name: other, namespace: widgets}, name: release}"), "images", "&u images"),
		"other kinds":     "apiVersion: gloo.solo.io/v1\nkind: Upstream\nmetadata: {name: x}\n---\nreplicas: 2\n---\n" + publisherYAML,
		"exported":        edit(publisherYAML, "name: release,", `name: release, uid: abc, creationTimestamp: "2001-01-01T00:00:00Z",`) + "status: {observedGeneration: 3}\n",
	} {
		if set := parse(text); !reflect.DeepEqual(set.Objects, want) || len(set.Problems) > 0 {
			t.Errorf("%s: got %+v\n%s", name, set.Objects, report(set))
		}
	}
}

func TestAFaultRejectsItsObjectAlone(t *testing.T) {
	const id = "repository_owner_id: 4711"
	for _, c := range []struct{ old, with, want string }{
		{"names:", "version: [v1]\n      names:", `rules.yaml:12: TrustedPublisher widgets/release: spec.grants[0].version: unknown field "version"; did you mean "versions"?`},
		{"grants:", "grnats:", `rules.yaml:9: TrustedPublisher widgets/release: spec.grnats: unknown field "grnats"; did you mean "grants"?`},
		{"  provider: github\n", "", "rules.yaml:4: TrustedPublisher widgets/release: spec.provider: is required"},
		{"role: publisher", "role: publisher\n      actions: [read]", "rules.yaml:10: TrustedPublisher widgets/release: spec.grants[0]: set exactly one of role and actions"},
		{"[widgets/app]", "widgets/app", "spec.grants[0].names: must be a list, not text"},
		{"[widgets/app]", "[4711]", "spec.grants[0].names[0]: must be text, not an integer; put the value in quotes"},
		{"[widgets/app]", "[a]\n      versions: [~]", "spec.grants[0].versions[0]: must be text, not nothing"},
		{"[widgets/app]", "[a]\n      versions: []", "spec.grants[0].versions: should have at least 1 items"},
		{id, "version: 1.10", `rules.yaml:8: TrustedPublisher widgets/release: spec.claims[version]: YAML reads the unquoted 1.10 as 1.1; write "1.10"`},
		{id, "version: 1.5", `a claim is not compared with a decimal number; write "1.5"`},
		{id, "sha: [0123456]", `spec.claims[sha][0]: YAML reads the unquoted 0123456 as 42798`},
		{id, "sha: 1234e56", `write "1234e56"`},
		{id, "environment: no", `YAML reads the unquoted no as false`},
		{id, "on: push", `YAML reads the unquoted on as true`},
		{id, "repository: acme/*", `rules.yaml:8: TrustedPublisher widgets/release: duplicate key "repository", first set on line 7`},
		{"spec:", "spec:\n  suspend: 'true'", "spec.suspend: must be a boolean, not text"},
		{"spec:", "spec:\n  priority: 010", "YAML reads the unquoted 010 as 8"},
		{"spec:", "spec:\n  priority: 99999999999", "spec.priority: is too large"},
		{"spec:", "spec:\n  expiresAt: 2030-01-01", "spec.expiresAt: is not a date with a time and a zone"},
		{"spec:", "spec:\n  expiresAt: 2030-02-31T00:00:00Z", "spec.expiresAt: is not a date"},
		{"spec:", "spec:\n  rateLimit: {requests: 1, per: 1d}", "spec.rateLimit.per: is not a length of time"},
		{"v1alpha1", "v1", "apiVersion: is not a version of this kind"},
		{"postern.dev/", "postren.dev/", "apiVersion: is not a version of this kind"},
	} {
		set := parse(edit(publisherYAML, c.old, c.with), providerYAML)
		if got := report(set); len(set.Problems) != 1 || !strings.Contains(got, c.want) {
			t.Errorf("%q:\n got %s\nwant %s", c.with, got, c.want)
		}
		if objects := set.Objects; objects.Rejected[releaseRef] == "" || len(objects.Rejected) != 1 || len(objects.Providers) != 1 {
			t.Errorf("%q: rejected %v", c.with, objects.Rejected)
		}
	}
}

func TestWhatIsOnlyAWarning(t *testing.T) {
	commit := strings.Repeat("1234567890", 4)
	set := parse(edit(publisherYAML, "  grants:", "    sha: "+commit+"\n    ref_protected: True\n    ref:\n  expiresAt:\n  grants:"))
	got := set.Objects.Publishers[0].Spec.Claims
	if string(got["sha"].Raw) != `"`+commit+`"` || string(got["ref_protected"].Raw) != "true" || len(set.Objects.Rejected) > 0 {
		t.Errorf("claims %s, rejected %v", got, set.Objects.Rejected)
	}
	if _, kept := got["ref"]; !kept {
		t.Error("a null claim was pruned, which widens the rule")
	}
	for _, want := range []string{"kubectl would round it", "reads the unquoted True as true", "spec.expiresAt: has no value"} {
		if !strings.Contains(report(set), want) {
			t.Errorf("no %q in\n%s", want, report(set))
		}
	}
}

func TestARejectedUpstreamKeepsItsPlace(t *testing.T) {
	for old, with := range map[string]string{
		"url: https":           "url: http",
		"[images.example.com]": "images.example.com",
		"hosts:":               "host:",
		"default: true":        `default: "true"`,
		"type: OCI":            "type: OCI\n  maxUploadSize: 1GB",
	} {
		set := parse(edit(upstreamYAML, old, with))
		spec := set.Objects.Upstreams[0].Spec
		if len(set.Objects.Rejected) != 1 || !spec.Default || spec.Type != "OCI" || len(spec.Hosts) != 1 || len(spec.Domains) != 1 {
			t.Errorf("%q: %+v\n%s", with, spec, report(set))
		}
	}
}

func TestDuplicateObjectsBothDeny(t *testing.T) {
	set := parse(publisherYAML, publisherYAML)
	if got := report(set); set.Objects.Rejected[releaseRef] == "" || !strings.Contains(got, "rules.yaml:1: ") || !strings.Contains(got, "also defined at rules.yaml:14") {
		t.Errorf("rejected %v\n%s", set.Objects.Rejected, got)
	}
}

func TestWhatIsLeftOut(t *testing.T) {
	for text, want := range map[string]string{
		edit(publisherYAML, ", namespace: widgets", ""):             "a TrustedPublisher needs a namespace",
		edit(publisherYAML, "name: release, ", ""):                  "metadata.name: is required",
		edit(publisherYAML, "TrustedPublisher", "Trustedpublisher"): `did you mean "TrustedPublisher"?`,
		publisherYAML + publisherYAML:                               "put a line with --- between two objects",
		"just a sentence":                                           "",
	} {
		if set := parse(text); len(set.Objects.Publishers) > 0 || !strings.Contains(report(set), want) {
			t.Errorf("got %s, want %s", report(set), want)
		}
	}
}

func TestLocate(t *testing.T) {
	set := parse(edit(publisherYAML, "  grants:", "    a.b/c: x\n    a:\n      - y\n      - z\n  grants:"))
	for path, line := range map[string]int{
		"": 1, "spec": 4, "spec.claims[a.b/c]": 9, "spec.claims.a.b/c": 9, "spec.claims[a][1]": 12,
		"spec.grants[0].names[0]": 16, "spec.grants[0].versions": 14, "spec.grants[7]": 13,
	} {
		if got := set.Locate(releaseRef, path); got.Line != line || got.File != "rules.yaml" {
			t.Errorf("%q: got %v, want line %d", path, got, line)
		}
	}
}

// A team's file yields nothing but publishers of the team's namespace.
func FuzzTeamFile(f *testing.F) {
	for _, seed := range []string{publisherYAML, providerYAML, upstreamYAML, "kind: List\nitems: [{kind: Secret, metadata: {name: a}}]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		documents, _ := fileParser{team: "widgets", home: "widgets"}.parse("f", text)
		objects := newSet(documents, nil).Objects
		if len(objects.Providers)+len(objects.Upstreams)+len(objects.Guards)+len(objects.Secrets) > 0 {
			t.Fatalf("admitted %+v", objects)
		}
		for _, publisher := range objects.Publishers {
			if publisher.Namespace != "widgets" {
				t.Fatalf("admitted a publisher of %q", publisher.Namespace)
			}
		}
		for ref := range objects.Rejected {
			if ref.Kind != v1alpha1.TrustedPublisherKind || ref.Namespace != "widgets" {
				t.Fatalf("rejected %v", ref)
			}
		}
	})
}

func TestSecretsAndNamespaces(t *testing.T) {
	secret := func(metadata, body string) string {
		return "{apiVersion: v1, kind: Secret, metadata: {" + metadata + "}, " + body + "}\n"
	}
	set := parse(
		secret("name: both", "type: Opaque, data: {username: YWRh, password: b2xk}, stringData: {password: new}"),
		secret("name: foreign, namespace: other", "stringData: {token: x}"),
		secret("name: plain", "data: {token: hunter2!}"),
		secret("name: digits", "stringData: {token: 0123456}"),
		secret("name: twice", "stringData: {token: a}"),
		secret("name: twice, namespace: postern-system", "stringData: {token: b}"),
		secret("name: sealed", "stringData: {token: 'ENC[x]'}, sops: {}"),
		"{apiVersion: v1, kind: Namespace, metadata: {name: a, labels: {team: a, kubernetes.io/metadata.name: b}}}\n",
		"{apiVersion: v1, kind: Namespace, metadata: {name: b, lables: {untrusted: 'true'}}}\n",
	)
	if want := map[string]policy.Secret{"both": {"username": []byte("ada"), "password": []byte("new")}}; !reflect.DeepEqual(set.Objects.Secrets, want) {
		t.Errorf("secrets: %s", set.Objects.Secrets)
	}
	if want := map[string]map[string]string{"a": {"team": "a", "kubernetes.io/metadata.name": "a"}}; !reflect.DeepEqual(set.Objects.Namespaces, want) {
		t.Errorf("namespaces: %s", set.Objects.Namespaces)
	}
	if got := report(set); len(set.Problems) != 6 || strings.Contains(got, "hunter2") || strings.Contains(got, "123456") {
		t.Errorf("a problem is missing, or shows a Secret:\n%s", got)
	}
}

func TestAFloodOfWarningsHidesNoError(t *testing.T) {
	var flood strings.Builder
	flood.WriteString("    flags: [" + strings.Repeat("True, ", 1000) + "]\n")
	for i := range 1000 {
		fmt.Fprintf(&flood, "  grant%d: x\n", i)
	}
	set := parse(edit(publisherYAML, "  grants:", flood.String()+"  grants:"))
	if len(set.Problems) != 2*maxReported || set.Objects.Rejected[releaseRef] == "" {
		t.Errorf("%d problems, rejected %v", len(set.Problems), set.Objects.Rejected)
	}
}

func BenchmarkParseThousandPublishers(b *testing.B) {
	documents := make([]string, 1000)
	for i := range documents {
		documents[i] = edit(publisherYAML, "release", fmt.Sprint("rule-", i))
	}
	for b.Loop() {
		if set := parse(documents...); len(set.Problems) > 0 {
			b.Fatal(report(set))
		}
	}
}
