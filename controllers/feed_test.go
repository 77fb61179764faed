package controllers

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	corev1 "k8s.io/api/core/v1"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	toolscache "k8s.io/client-go/tools/cache"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

type gate chan struct{}

func (g gate) Name() string          { return "test" }
func (g gate) Done() <-chan struct{} { return g }

func TestFeedCompilesOnlyWhenItMust(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		compiles, listed := new(atomic.Int64), make(gate)
		feed := newFeed(quiet, policy.Options{}, func(*policy.Index) { compiles.Add(1) })
		feed.synced = []toolscache.DoneChecker{listed}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go func() { _ = feed.Start(ctx) }()
		expect := func(when string, want int64) {
			t.Helper()
			synctest.Wait()
			if compiles.Load() != want {
				t.Fatalf("%s: %d compiles, want %d", when, compiles.Load(), want)
			}
		}

		publisher := rule(t, "release", "")
		publisher.Spec.ExpiresAt = new(metav1.NewTime(time.Now().Add(time.Hour)))
		for _, object := range append(platform(t), publisher) {
			feed.OnAdd(object, true)
		}
		expect("before the lists are complete", 0)
		close(listed)
		expect("once they are", 1)

		reported := publisher.DeepCopy()
		reported.ResourceVersion, reported.Status.ObservedGeneration = "2", 1
		feed.OnUpdate(publisher, reported)
		expect("after a status write", 1)

		feed.OnUpdate(nil, parse[corev1.Secret](t, `{metadata: {name: sbom}, data: {token: bmV3}}`))
		expect("after a rotated Secret", 2)

		time.Sleep(time.Hour) //nolint:forbidigo // synctest's clock is not real.
		expect("at expiry", 3)
		if findings := feed.Snapshot().Index.FindingsFor(cluster.RefOf(publisher)); len(findings) != 1 || findings[0].Reason != policy.ReasonExpired {
			t.Errorf("findings at expiry: %v", findings)
		}
	})
}

func TestDeletionsThatAreEasyToMiss(t *testing.T) {
	for name, remove := range map[string]func(*Feed, *v1alpha1.TrustedPublisher){
		"held by a finalizer": func(f *Feed, p *v1alpha1.TrustedPublisher) {
			p.DeletionTimestamp = new(metav1.Now())
			f.OnUpdate(nil, p)
		},
		"while the watch was down": func(f *Feed, p *v1alpha1.TrustedPublisher) {
			f.OnDelete(toolscache.DeletedFinalStateUnknown{Obj: p})
		},
		"and made again, narrower, while the watch was down": func(f *Feed, p *v1alpha1.TrustedPublisher) {
			p.UID, p.Spec.Suspend = "another", true
			f.OnUpdate(nil, p)
		},
	} {
		feed := feedOf(t, rule(t, "release", ""))
		remove(feed, rule(t, "release", ""))
		index, _ := feed.compile()
		if p := index.Publisher("team", "release"); p != nil && p.Active(time.Now()) {
			t.Errorf("a rule deleted %s still grants", name)
		}
	}
}

func FuzzRestoreNullClaims(f *testing.F) {
	f.Add(`{"spec":{"claims":{"ref":null,"repository":null}}}`)
	f.Add(`{"spec":{"claims":{"ref":"main"},"condition":null}}`)
	f.Add(`{"spec":{"claims":null}}`)
	f.Fuzz(func(t *testing.T, applied string) {
		original := rule(t, "release", "")
		publisher := original.DeepCopy()
		publisher.Annotations = map[string]string{corev1.LastAppliedConfigAnnotation: applied}
		cluster.RestoreNullClaims(publisher)
		// An annotation can break its rule, but neither drop a claim nor give one a value.
		for claim := range original.Spec.Claims {
			if _, kept := publisher.Spec.Claims[claim]; !kept {
				t.Errorf("%q went", claim)
			}
		}
		for claim, value := range publisher.Spec.Claims {
			if string(value.Raw) != string(original.Spec.Claims[claim].Raw) {
				t.Errorf("%q became %s", claim, value.Raw)
			}
		}
	})
}

// BenchmarkOneEdit is the operator's share of the time that an edit takes among 10,000 rules.
func BenchmarkOneEdit(b *testing.B) {
	template := rule(b, "release", "")
	feed := feedOf(b)
	for i := range 10_000 {
		publisher := template.DeepCopy()
		publisher.Name = fmt.Sprint("rule", i)
		publisher.Spec.Claims["repository"] = apiextensionsv1.JSON{Raw: fmt.Appendf(nil, `"acme/%d"`, i)}
		feed.OnAdd(publisher, true)
	}
	feed.compile()
	b.ReportAllocs()
	for b.Loop() {
		last := &view{term: b.Context(), snapshot: feed.Snapshot()}
		template = template.DeepCopy()
		template.Generation++
		feed.OnUpdate(nil, template)
		feed.compile()
		if refs := (&view{term: last.term, snapshot: feed.Snapshot()}).changedSince(last); len(refs) != 1 {
			b.Fatalf("%d objects were queued", len(refs))
		}
	}
}
