package review

import (
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/manifest"
)

const corners = `
{apiVersion: postern.dev/v1alpha1, kind: OIDCProvider, metadata: {name: p},
  spec: {issuer: 'https://login.example.com', audiences: [a], strategy: FirstMatch}}
---
{apiVersion: postern.dev/v1alpha1, kind: ContentGuard, metadata: {name: open}, spec: {anonymous: true}}
---
{apiVersion: postern.dev/v1alpha1, kind: Upstream, metadata: {name: u}, spec: {type: DependencyTrack, url: 'https://u.example.com',
  domains: [
    {name: w, namespaces: [a], names: [w-*], guards: [{guard: missing, names: [w-secret]}, {guard: open}]},
    {name: claim, namespaces: [a], claimUnownedNames: true, parentUUID: 12345678-1234-1234-1234-123456789abc}]}}
---
{apiVersion: postern.dev/v1alpha1, kind: TrustedPublisher, metadata: {name: first, namespace: a},
  spec: {provider: p, suspend: true, claims: {sub: ada, groups: interns}, grants: [{upstream: u, role: reader, domain: w}]}}
---
{apiVersion: postern.dev/v1alpha1, kind: TrustedPublisher, metadata: {name: second, namespace: a},
  spec: {provider: p, claims: {sub: ada, groups: staff}, grants: [{upstream: u, actions: [publish], names: ['w-${actor}', free]}]}}
`

// These widenings are too rare for a quick run of the random worlds to meet.
func TestDiffSeesRareWidenings(t *testing.T) {
	objects := func(text string) policy.Objects {
		set := manifest.Parse("corners", []byte(text))
		if len(set.Problems) > 0 {
			t.Fatal(set.Problems)
		}
		return set.Objects
	}
	for name, change := range map[string][2]string{
		"a template becomes a pattern":           {"w-${actor}", "w-*"},
		"a template takes another claim":         {"w-${actor}", "w-${title}"},
		"a claimable name becomes owned":         {"names: [w-*]", "names: [w-*, free]"},
		"names are claimed under another parent": {"parentUUID: 12345678", "parentUUID: 87654321"},
		"a rival lets go of a list claim":        {"{sub: ada, groups: interns}", "{sub: bob, groups: interns}"},
		"an earlier guard no longer comes first": {"{guard: missing, names: [w-secret]}, {guard: open}", "{guard: open}, {guard: missing, names: [w-secret]}"},
	} {
		before, after := objects(corners), objects(strings.Replace(corners, change[0], change[1], 1))
		if difference := Diff(before, after, today); !difference.Widens || difference.Changes[0].Effect != Widens {
			t.Errorf("%s: got %+v", name, difference)
		}
	}
}
