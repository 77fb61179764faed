package controllers

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

const (
	statusWorkers = 4
	writeTimeout  = 30 * time.Second
	// bulkChange is how many objects may change at once before they queue behind single edits.
	bulkChange = 100
)

// reporter is the one controller for the status and Events of all four kinds. It is idle unless
// this replica leads.
type reporter struct {
	log      *slog.Logger
	client   client.Client
	events   events.EventRecorder
	writes   *prometheus.CounterVec
	feed     *Feed
	election *election
	// outdated is raised when any part of the view may have changed.
	outdated signal
	view     atomic.Pointer[view]
}

func (r *reporter) setUp(ctx context.Context, mgr manager.Manager) error {
	r.view.Store(&view{})
	if _, err := listen(ctx, mgr.GetCache(), &coordinationv1.Lease{}, r.outdated.onAnyEvent()); err != nil {
		return err
	}
	start := func(ctx context.Context, queue workqueue.TypedRateLimitingInterface[policy.Ref]) error {
		// Changes to a spec arrive through the feed. This handler catches the other updates: someone else
		// overwrote the status, or our own write failed on a conflict and must be repeated.
		sameSpec := toolscache.ResourceEventHandlerFuncs{UpdateFunc: func(_, item any) {
			if object, ok := item.(client.Object); ok && r.view.Load().covers(object) {
				queue.Add(cluster.RefOf(object))
			}
		}}
		for _, example := range cluster.Kinds {
			if _, err := listen(ctx, mgr.GetCache(), example(), sameSpec); err != nil {
				return err
			}
		}
		go r.follow(ctx, queue)
		return nil
	}
	return builder.TypedControllerManagedBy[policy.Ref](mgr).
		Named("status").
		WithOptions(controller.TypedOptions[policy.Ref]{
			MaxConcurrentReconciles: statusWorkers,
			RateLimiter:             workqueue.NewTypedItemExponentialFailureRateLimiter[policy.Ref](100*time.Millisecond, 30*time.Second),
		}).
		WatchesRawSource(source.TypedFunc[policy.Ref](start)).
		Complete(r)
}

// follow keeps the view current, and queues the objects whose status it may alter.
func (r *reporter) follow(ctx context.Context, queue workqueue.TypedRateLimitingInterface[policy.Ref]) {
	for {
		select {
		case <-r.outdated:
		case <-ctx.Done():
			return
		}
		var leases coordinationv1.LeaseList
		if err := r.client.List(ctx, &leases); err != nil && ctx.Err() == nil {
			r.log.Error("cannot read the replicas' Leases", "error", err)
		}
		last := r.view.Load()
		next := &view{term: r.election.term(), snapshot: r.feed.Snapshot(), summary: summariseReplicas(last.summary, leases.Items, time.Now())}
		r.view.Store(next)

		enqueue(queue, next.changedSince(last))
	}
}

// enqueue queues objects for a status write. When many change at once, the publishers among them get a low
// priority. So after an edit to an Upstream that affects 10,000 publishers, the Upstream's own status is
// written first, and so is that of any rule edited meanwhile.
func enqueue(queue workqueue.TypedRateLimitingInterface[policy.Ref], refs []policy.Ref) {
	ranked, ranks := queue.(priorityqueue.PriorityQueue[policy.Ref])
	for _, ref := range refs {
		if ranks && len(refs) > bulkChange && ref.Kind == v1alpha1.TrustedPublisherKind {
			ranked.AddWithOpts(priorityqueue.AddOpts{Priority: new(handler.LowPriority)}, ref)
		} else {
			queue.Add(ref)
		}
	}
}

// Reconcile writes one object's status, if it differs.
func (r *reporter) Reconcile(ctx context.Context, ref policy.Ref) (reconcile.Result, error) {
	v, current := r.view.Load(), cluster.Kinds[ref.Kind]()
	err := r.client.Get(ctx, client.ObjectKey{Namespace: ref.Namespace, Name: ref.Name}, current, client.UnsafeDisableDeepCopy)
	if err != nil || !v.covers(current) {
		return reconcile.Result{}, client.IgnoreNotFound(err)
	}
	wanted, findings := v.withStatus(current)
	if equality.Semantic.DeepEqual(current, wanted) {
		return reconcile.Result{}, nil
	}

	writeCtx, cancel := context.WithTimeout(v.term, writeTimeout)
	defer cancel()
	// The patch carries the resourceVersion that was read, and fails if the object has changed since. So a
	// stale cache, or a former leader, can write neither an old verdict nor a second Event:
	// https://github.com/kubernetes/community/blob/ef59b1b88fcf/contributors/devel/sig-architecture/api-conventions.md#concurrency-control-and-consistency
	if err := r.client.Status().Patch(writeCtx, wanted, client.MergeFromWithOptions(current, client.MergeFromWithOptimisticLock{})); err != nil {
		if apierrors.IsConflict(err) || v.term.Err() != nil {
			return reconcile.Result{}, nil
		}
		return reconcile.Result{}, client.IgnoreNotFound(err)
	}
	r.writes.WithLabelValues(ref.Kind).Inc()
	r.announce(wanted, cluster.StatusOf(current), findings)
	return reconcile.Result{}, nil
}

// announce emits an Event for a new verdict, and one for each new warning.
func (r *reporter) announce(object client.Object, before *v1alpha1.Status, findings []policy.Finding) {
	const action = "Compile"
	after := cluster.StatusOf(object)
	was, is := meta.FindStatusCondition(before.Conditions, v1alpha1.ReadyCondition), meta.FindStatusCondition(after.Conditions, v1alpha1.ReadyCondition)
	if is != nil && (was == nil || was.Reason != is.Reason || was.Message != is.Message) {
		kind := corev1.EventTypeWarning
		if is.Status == metav1.ConditionTrue {
			kind = corev1.EventTypeNormal
		}
		r.events.Eventf(object, nil, kind, is.Reason, action, "%s", policy.OneLine(is.Message))
	}
	for _, finding := range findings {
		if line := policy.OneLine(finding.String()); slices.Contains(after.Warnings, line) && !slices.Contains(before.Warnings, line) {
			r.events.Eventf(object, nil, corev1.EventTypeWarning, string(finding.Reason), action, "%s", line)
		}
	}
}
