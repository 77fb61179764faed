package webhook

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"

	admissionv1 "k8s.io/api/admission/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"
	"sigs.k8s.io/yaml"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/controllers"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

const (
	older = `{kind: OIDCProvider, metadata: {name: older, creationTimestamp: "2026-01-01T00:00:00Z"}, spec: {issuer: "https://a.test", profile: GitHub, audiences: [p]}}`
	newer = `{kind: OIDCProvider, metadata: {name: newer, creationTimestamp: "2026-01-02T00:00:00Z"}, spec: {issuer: "https://b.test", audiences: [p]}}`
	sbom  = `{kind: Upstream, metadata: {name: sbom}, spec: {type: DependencyTrack, url: "https://sbom.test",
		domains: [{name: widgets, namespaces: [team], names: [widget]}, {name: gadgets, namespaces: [rivals], names: [gadget]}]}}`
	sound = `{kind: TrustedPublisher, metadata: {namespace: team, name: release, creationTimestamp: "2026-01-03T00:00:00Z"}, spec: {provider: older,
		claims: {repository: acme/widget, repository_owner_id: 1}, grants: [{upstream: sbom, role: publisher, names: [widget]}]}}`
)

var unanchored = edit(sound, "repository: acme/widget, repository_owner_id: 1", "ref: main")

func edit(manifest string, pairs ...string) string {
	return strings.NewReplacer(pairs...).Replace(manifest)
}

func request(t *testing.T, manifest, old string) admission.Request {
	t.Helper()
	raw := func(text string) runtime.RawExtension {
		data, err := yaml.YAMLToJSON([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return runtime.RawExtension{Raw: data}
	}
	var kind metav1.TypeMeta
	if err := yaml.Unmarshal([]byte(manifest), &kind); err != nil {
		t.Fatal(err)
	}
	r := admissionv1.AdmissionRequest{Operation: admissionv1.Create, Kind: metav1.GroupVersionKind{Group: "postern.dev", Kind: kind.Kind}, Object: raw(manifest)}
	if old != "" {
		r.Operation, r.OldObject = admissionv1.Update, raw(old)
	}
	return admission.Request{AdmissionRequest: r}
}

func objects(t *testing.T, manifests ...string) cluster.Objects {
	t.Helper()
	all := cluster.Objects{}
	for _, manifest := range manifests {
		r := request(t, manifest, "")
		object, err := decode(r.Kind, r.Object.Raw)
		if err != nil {
			t.Fatal(err)
		}
		all[cluster.RefOf(object)] = object
	}
	return all
}

// providers is an API server that has only these, and fails every other read.
type providers cluster.Objects

var errDown = errors.New("down")

func (p providers) Get(_ context.Context, key client.ObjectKey, into client.Object, _ ...client.GetOption) error {
	found := p[policy.Ref{Kind: cluster.RefOf(into).Kind, Name: key.Name}]
	if found == nil {
		return errDown
	}
	found.(*v1alpha1.OIDCProvider).DeepCopyInto(into.(*v1alpha1.OIDCProvider))
	return nil
}

func (p providers) List(_ context.Context, into client.ObjectList, _ ...client.ListOption) error {
	list, ok := into.(*v1alpha1.OIDCProviderList)
	if !ok || len(p) == 0 {
		return errDown
	}
	for _, object := range p {
		list.Items = append(list.Items, *object.(*v1alpha1.OIDCProvider))
	}
	return nil
}

func validatorOf(watched, live cluster.Objects) *validator {
	snapshot := &controllers.Snapshot{Objects: watched, Options: policy.Options{MaxRulesPerNamespace: 2}}
	return &validator{snapshot: func() *controllers.Snapshot { return snapshot }, api: providers(live)}
}

func TestVerdicts(t *testing.T) {
	twin := edit(newer, "b.test", "a.test")
	two := []string{older, sbom, sound, edit(sound, "release", "second")}
	for name, test := range map[string]struct {
		watched, live []string
		object, old   string
		// refusal is a part of the message; empty if the object is admitted.
		refusal string
	}{
		"sound":                         {watched: []string{older, sbom}, object: sound},
		"unanchored":                    {watched: []string{older, sbom}, object: unanchored, refusal: "spec.claims: no claim names the owner"},
		"before its provider":           {object: unanchored},
		"provider not yet in the index": {live: []string{older}, object: unanchored, refusal: "no claim names the owner"},
		"provider just made dedicated":  {watched: []string{older}, live: []string{edit(older, "profile: GitHub", "dedicated: true")}, object: unanchored},

		"labelling a broken rule":  {watched: []string{older}, old: unanchored, object: edit(unanchored, "name: release", "name: release, labels: {a: b}")},
		"suspending a broken rule": {watched: []string{older}, old: unanchored, object: edit(unanchored, "spec: {", "spec: {suspend: true, ")},
		"resuming a broken rule":   {watched: []string{older}, old: edit(unanchored, "spec: {", "spec: {suspend: true, "), object: unanchored, refusal: "owner"},
		"breaking and suspending":  {watched: []string{older}, old: sound, object: edit(unanchored, "spec: {", "spec: {suspend: true, "), refusal: "owner"},

		"second provider of an issuer":      {watched: []string{older}, object: twin, refusal: "belongs to OIDCProvider older"},
		"the first not yet in the index":    {live: []string{older}, object: twin, refusal: "belongs to OIDCProvider older"},
		"the second within the same second": {watched: []string{older}, object: edit(twin, "01-02", "01-01"), refusal: "belongs to OIDCProvider older"},
		"the older takes an issuer":         {watched: []string{older, newer}, old: older, object: edit(older, "a.test", "b.test"), refusal: "would break OIDCProvider newer"},
		"editing a conflict's winner":       {watched: []string{older, twin}, old: older, object: edit(older, "[p]", "[q]")},

		"one rule too many":       {watched: two, object: edit(sound, "release", "another"), refusal: "more than 2"},
		"an edit at the limit":    {watched: two, old: sound, object: edit(sound, "acme/widget", "acme/other")},
		"another team at a limit": {watched: two, object: edit(sound, "namespace: team", "namespace: rivals")},
	} {
		t.Run(name, func(t *testing.T) {
			got := validatorOf(objects(t, test.watched...), objects(t, test.live...)).Handle(t.Context(), request(t, test.object, test.old))
			if got.Allowed != (test.refusal == "") || !strings.Contains(got.Result.Message, test.refusal) {
				t.Errorf("allowed: %t, message: %q; want the refusal %q", got.Allowed, got.Result.Message, test.refusal)
			}
		})
	}
}

func TestAnotherNamespacesRulesDoNotAlterAnyAnswer(t *testing.T) {
	rival := edit(sound, "namespace: team", "namespace: rivals", "[widget]", "[gadget]")
	without := validatorOf(objects(t, older, sbom), nil)
	with := validatorOf(objects(t, older, sbom, rival, edit(unanchored, "namespace: team", "namespace: rivals", "release", "broken")), nil)
	for _, manifest := range []string{sound, unanchored, edit(sound, "[widget]", "[gadget]")} {
		a, b := without.Handle(t.Context(), request(t, manifest, "")), with.Handle(t.Context(), request(t, manifest, ""))
		if !reflect.DeepEqual(a, b) || strings.Contains(b.String(), "rivals") {
			t.Errorf("got %v and %v", a, b)
		}
	}
}

func TestBeforeTheFirstIndex(t *testing.T) {
	v := &validator{snapshot: func() *controllers.Snapshot { return nil }}
	if got := v.Handle(t.Context(), request(t, sound, "")); got.Allowed || got.Result.Code != http.StatusServiceUnavailable {
		t.Errorf("a create got %v", got)
	}
	deletion, status := request(t, unanchored, ""), request(t, unanchored, sound)
	deletion.Operation, status.SubResource = admissionv1.Delete, "status"
	for _, r := range []admission.Request{deletion, status, request(t, unanchored, unanchored)} {
		if got := v.Handle(t.Context(), r); !got.Allowed {
			t.Errorf("%s %s got %v", r.Operation, r.SubResource, got)
		}
	}
}
