package controllers

import (
	"context"
	"slices"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

// view is all that status is worked out from, at one moment.
type view struct {
	// term is nil unless this replica leads.
	term     context.Context
	snapshot *Snapshot
	summary  replicaSummary
}

func (v *view) reports() bool { return v.term != nil && v.term.Err() == nil && v.snapshot != nil }

// covers reports whether this replica is to write the object's status, and has compiled that very spec.
func (v *view) covers(object client.Object) bool {
	return v.reports() && compilesAlike(v.snapshot.Objects[cluster.RefOf(object)], object)
}

// withStatus returns a copy of a covered object with the status that it should have, and the findings behind it.
func (v *view) withStatus(object client.Object) (client.Object, []policy.Finding) {
	var findings []policy.Finding
	if v.summary.splitStore {
		findings = storeFindings(object, v.snapshot.Index)
	}
	findings = append(v.snapshot.Index.FindingsFor(cluster.RefOf(object)), findings...)
	wanted := object.DeepCopyObject().(client.Object)
	setStatus(wanted, findings)
	if publisher, ok := wanted.(*v1alpha1.TrustedPublisher); ok {
		if u, used := v.summary.uses[publisher.UID]; used && u.isNewsTo(publisher) {
			publisher.Status.LastUsedAt = &u.At
		}
	}
	return wanted, findings
}

// changedSince lists the objects whose status may differ between two views.
func (v *view) changedSince(last *view) []policy.Ref {
	if !v.reports() {
		return nil
	}
	var refs []policy.Ref
	for uid, u := range v.summary.uses {
		if before := last.summary.uses[uid]; !before.At.Equal(&u.At) {
			refs = append(refs, u.ref())
		}
	}
	all := !last.reports() || last.term != v.term || last.summary.splitStore != v.summary.splitStore
	if !all && last.snapshot == v.snapshot {
		return refs
	}
	for ref := range v.snapshot.Objects {
		if cluster.Kinds[ref.Kind] != nil && (all || !sameVerdict(ref, last.snapshot, v.snapshot)) {
			refs = append(refs, ref)
		}
	}
	return refs
}

// sameVerdict reports whether an object's findings are the same in two snapshots. For a publisher it
// compares pointers: the compiler reuses the same *Publisher when nothing that affects it has changed.
func sameVerdict(ref policy.Ref, was, is *Snapshot) bool {
	if was.Objects[ref] != is.Objects[ref] {
		return false
	}
	if ref.Kind != v1alpha1.TrustedPublisherKind {
		return slices.Equal(was.Index.FindingsFor(ref), is.Index.FindingsFor(ref))
	}
	publisher := is.Index.Publisher(ref.Namespace, ref.Name)
	return publisher == was.Index.Publisher(ref.Namespace, ref.Name) &&
		publisher.Expired(was.Index.CompiledAt) == publisher.Expired(is.Index.CompiledAt)
}
