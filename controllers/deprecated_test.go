package controllers

import (
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

func TestDeprecatedNamesWorkAsReleased(t *testing.T) {
	publisher := Kinds[v1alpha1.TrustedPublisherKind]()
	publisher.SetAnnotations(map[string]string{corev1.LastAppliedConfigAnnotation: `{"spec":{"claims":{"ref":null}}}`})
	RestoreNullClaims(publisher)

	snapshot := Snapshot{Objects: Objects{RefOf(publisher): publisher}}
	if got := RefOf(publisher).Kind; got != v1alpha1.TrustedPublisherKind {
		t.Errorf("got the kind %q", got)
	}
	if _, restored := snapshot.Objects.ByKind().Publishers[0].Spec.Claims["ref"]; !restored {
		t.Error("the null claim was not restored")
	}

	finding := policy.Finding{Field: "spec", Message: OneLine("two\nlines")}
	want := []string{"spec: two lines", "and 2 more; postern check lists them all"}
	if got := Lines([]policy.Finding{finding, finding, finding}, 2); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
