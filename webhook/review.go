package webhook

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/controllers"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

// liveReadTimeout leaves time to answer from the snapshot before the API server gives up on us.
const liveReadTimeout = 3 * time.Second

// review returns what the compiler would find in an object, if it were stored.
//
// One kubectl apply may write a provider and then its rule before the watch has delivered the provider. So
// the objects that could change the verdict are read from the API server itself. If that read fails, the
// snapshot is used. That is safe, because the object is compiled again before it grants anything.
func (v *validator) review(ctx context.Context, snapshot *controllers.Snapshot, object client.Object) []policy.Finding {
	ctx, cancel := context.WithTimeout(ctx, liveReadTimeout)
	defer cancel()
	ref := cluster.RefOf(object)
	relevant := relevantObjects(snapshot, ref)
	compile := func() *policy.Index { return policy.Compile(relevant.ByKind(), snapshot.Options) }

	switch object := object.(type) {
	case *v1alpha1.OIDCProvider:
		v.refreshKind(ctx, relevant, ref.Kind, &v1alpha1.OIDCProviderList{})
	case *v1alpha1.Upstream:
		v.refreshKind(ctx, relevant, ref.Kind, &v1alpha1.UpstreamList{})
	case *v1alpha1.TrustedPublisher:
		relevant[ref] = object
		// Most rules have at most warnings, and need no read from the API server. Findings come gravest first.
		if findings := compile().FindingsFor(ref); len(findings) == 0 || findings[0].Severity == policy.Warning {
			return findings
		}
		v.refreshReferents(ctx, relevant, object)
		return compile().FindingsFor(ref)
	}
	before := compile()
	relevant[ref] = object
	after := compile()
	return append(conflictsCaused(before, after, ref), after.FindingsFor(ref)...)
}

// relevantObjects returns the objects that bear on the one under review. No rule of another namespace
// is among them, so no answer can tell of one.
func relevantObjects(snapshot *controllers.Snapshot, subject policy.Ref) cluster.Objects {
	relevant, siblings := cluster.Objects{}, cluster.Objects{}
	for ref, object := range snapshot.Objects {
		switch {
		case ref.Kind != v1alpha1.TrustedPublisherKind:
			relevant[ref] = object
		case ref.Namespace == subject.Namespace:
			siblings[ref] = object
		}
	}
	// The other rules of the namespace matter only if this one could exceed the limit on their number.
	if len(siblings) >= cmp.Or(snapshot.Options.MaxRulesPerNamespace, policy.DefaultMaxRulesPerNamespace) {
		maps.Copy(relevant, siblings)
	}
	return relevant
}

func (v *validator) refreshKind(ctx context.Context, relevant cluster.Objects, kind string, list client.ObjectList) {
	if err := v.api.List(ctx, list); err != nil {
		ctrllog.FromContext(ctx).Error(err, "cannot list; judging by the index")
		return
	}
	maps.DeleteFunc(relevant, func(ref policy.Ref, _ client.Object) bool { return ref.Kind == kind })
	_ = meta.EachListItem(list, func(item runtime.Object) error { // It fails only if this function does.
		if object, ok := item.(client.Object); ok {
			addAsWatched(relevant, object)
		}
		return nil
	})
}

func (v *validator) refreshReferents(ctx context.Context, relevant cluster.Objects, publisher *v1alpha1.TrustedPublisher) {
	refs := map[policy.Ref]bool{{Kind: v1alpha1.OIDCProviderKind, Name: publisher.Spec.Provider}: true}
	for _, grant := range publisher.Spec.Grants {
		refs[policy.Ref{Kind: v1alpha1.UpstreamKind, Name: grant.Upstream}] = true
	}
	for ref := range refs {
		if object := cluster.Kinds[ref.Kind](); v.api.Get(ctx, client.ObjectKey{Name: ref.Name}, object) == nil {
			addAsWatched(relevant, object)
		}
	}
}

// addAsWatched adds an object as the feed would: not if it is being deleted, and with its null claims
// restored.
func addAsWatched(relevant cluster.Objects, object client.Object) {
	if object.GetDeletionTimestamp() == nil {
		cluster.RestoreNullClaims(object)
		relevant[cluster.RefOf(object)] = object
	}
}

// conflictsCaused finds the conflicts that an edit would cause in other objects. Say an old provider is
// edited to have the issuer of a newer one. The older object wins, so it has no finding itself and the
// newer one breaks. That is reported here as a fault of the edit.
func conflictsCaused(before, after *policy.Index, subject policy.Ref) []policy.Finding {
	var caused []policy.Finding
	for _, f := range after.Findings() {
		if f.Reason != policy.ReasonConflict || f.Ref.Kind != subject.Kind || f.Ref == subject || slices.Contains(before.FindingsFor(f.Ref), f) {
			continue
		}
		// Count only a conflict with the edited object. One that was lost to it before, and is now lost to a
		// third object, is not new.
		if strings.Contains(f.Message, subject.String()+" ") {
			f.Ref, f.Message = subject, fmt.Sprintf("would break %s: %s", f.Ref, f.Message)
			caused = append(caused, f)
		}
	}
	return caused
}
