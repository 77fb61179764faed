package docs

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/profile"
	"github.com/postern-dev/postern/internal/ruletools/review"
	"github.com/postern-dev/postern/internal/source/manifest"
)

var (
	ownManifest  = regexp.MustCompile(`(?m)apiVersion"?: *"?postern\.dev/|^kind: (OIDCProvider|Upstream|TrustedPublisher|ContentGuard)\b`)
	hereDocument = regexp.MustCompile(`(?ms)<<-?['"]?EOF['"]?[^\n]*\n(.*?)^EOF$`)
)

// manifests returns the page's YAML blocks and here-documents that hold Postern's objects, at their own lines.
func (p page) manifests() (sets []*manifest.Set) {
	add := func(line int, text string) {
		if ownManifest.MatchString(text) {
			sets = append(sets, manifest.Parse(p.path, []byte(strings.Repeat("\n", line)+text)))
		}
	}
	for _, b := range p.blocks {
		if b.language == "yaml" || b.language == "yml" {
			add(b.line, b.text)
			continue
		}
		for _, at := range hereDocument.FindAllStringSubmatchIndex(b.text, -1) {
			add(b.line+strings.Count(b.text[:at[2]], "\n"), b.text[at[2]:at[3]])
		}
	}
	return sets
}

// borrow adds those of another block's objects whose names are still free.
func borrow[T metav1.Object](own, others []T, clash func(a, b T) bool) []T {
	for _, other := range others {
		if !slices.ContainsFunc(own, func(o T) bool { return o.GetName() == other.GetName() || clash(o, other) }) {
			own = append(slices.Clip(own), other)
		}
	}
	return own
}

// inContext gives a block what it refers to: from the rest of its page, or else a provider named after its profile.
func inContext(objects policy.Objects, page []*manifest.Set) policy.Objects {
	var usual []*v1alpha1.OIDCProvider
	for _, p := range profile.All {
		name := strings.ToLower(string(p.Name))
		usual = append(usual, &v1alpha1.OIDCProvider{
			ObjectMeta: metav1.ObjectMeta{Name: name},
			Spec:       v1alpha1.OIDCProviderSpec{Issuer: "https://" + name + ".invalid", Audiences: []string{"postern"}, Profile: p.Name},
		})
	}
	sameIssuer := func(a, b *v1alpha1.OIDCProvider) bool { return a.Spec.Issuer == b.Spec.Issuer }
	for _, set := range page {
		objects.Providers = borrow(objects.Providers, set.Objects.Providers, sameIssuer)
		objects.Upstreams = borrow(objects.Upstreams, set.Objects.Upstreams, func(a, b *v1alpha1.Upstream) bool { return a.Spec.Type == b.Spec.Type })
	}
	objects.Providers = borrow(objects.Providers, usual, sameIssuer)
	return objects
}

// tolerated lists what an example may leave to other pages, or risk on purpose.
var tolerated = []policy.Reason{
	policy.ReasonProviderNotFound, policy.ReasonUpstreamNotFound, policy.ReasonGuardNotFound, review.ReasonLabelsUnknown,
	policy.ReasonRisky, policy.ReasonNameWithoutID, policy.ReasonExpired,
}

func (p page) faults() (faults []string, blocks int) {
	sets := p.manifests()
	for i, set := range sets {
		// The nearest block above comes first.
		above := slices.Clone(sets[:i])
		slices.Reverse(above)
		objects := inContext(set.Objects, append(above, sets[i+1:]...))
		index := policy.Compile(objects, policy.Options{Files: true, SkipSecrets: true})
		for _, problem := range set.Report(review.Lint(objects, index)) {
			if problem.File != "" && (problem.IsError() || !slices.Contains(tolerated, problem.Reason)) {
				faults = append(faults, fmt.Sprint(problem))
			}
		}
	}
	return faults, len(sets)
}

func TestEveryManifestCompiles(t *testing.T) {
	total := 0
	for _, p := range pages(t) {
		faults, blocks := p.faults()
		for _, fault := range faults {
			t.Error(fault)
		}
		total += blocks
	}
	if t.Logf("compiled %d blocks", total); total == 0 {
		t.Error("the manual has no manifest")
	}
}

func TestFaultyManifestsAreFound(t *testing.T) {
	const rule = "apiVersion: postern.dev/v1alpha1\nkind: TrustedPublisher\nmetadata: {name: a, namespace: a}\n" +
		"spec: {provider: github, claims: {ref: refs/heads/main}, grants: [{upstream: u, role: reader, global: true}]}\n"
	faults, _ := splitPage("p.md", "```yaml\n"+rule+"```\n```sh\nkubectl apply -f - <<'EOF'\n"+rule+"EOF\n```").faults()
	if len(faults) != 2 || !strings.HasPrefix(faults[0], "p.md:5: ") || !strings.HasPrefix(faults[1], "p.md:12: ") || !strings.Contains(faults[0], "names the owner") {
		t.Errorf("got %q", faults)
	}
}
