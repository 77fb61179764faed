package controllers

import (
	"context"
	"encoding/json"
	"log/slog"
	"strconv"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// What a replica's own Lease says.
const (
	replicaOfLabel        = "postern.dev/replica-of"
	sharedStoreAnnotation = "postern.dev/shared-store"
	usesAnnotation        = "postern.dev/uses"
)

const (
	heartbeat = 5 * time.Second
	// absentAfter is when a silent replica stops counting, and sweepAfter when its Lease is deleted.
	absentAfter = 30 * time.Second
	sweepAfter  = 10 * time.Minute
)

// replicaLease keeps a Lease for this replica. Through it the leader learns what only this replica
// knows: that it runs, which store it has, and which publishers it has seen in use.
type replicaLease struct {
	log      *slog.Logger
	cache    client.Reader
	api      client.Client
	key      client.ObjectKey
	identity string
	options  Options
	usage    *usage
}

// Start keeps the Lease until ctx ends.
func (r *replicaLease) Start(ctx context.Context) error {
	failing := false
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, heartbeat)
		defer cancel()
		err := r.write(ctx, &r.identity, r.pendingUses(ctx))
		if err == nil {
			r.sweep(ctx)
		} else if !failing {
			r.log.Warn("cannot renew this replica's Lease, so lastUsedAt may lag", "error", err)
		}
		failing = err != nil
	}, heartbeat)

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if err := r.leave(ctx); err != nil {
		r.log.Warn("cannot give up this replica's Lease", "error", err)
	}
	return nil
}

// leave deletes the Lease at shutdown. If it lists uses that the leader has not yet written to status, it
// stays, without a holder, so that the leader can still read them.
func (r *replicaLease) leave(ctx context.Context) error {
	if uses := r.pendingUses(ctx); len(uses) > 0 {
		return r.write(ctx, nil, uses)
	}
	return client.IgnoreNotFound(r.api.Delete(ctx, r.emptyLease()))
}

func (r *replicaLease) emptyLease() *coordinationv1.Lease {
	return &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: r.key.Namespace, Name: r.key.Name}}
}

func (r *replicaLease) pendingUses(ctx context.Context) []use {
	return r.usage.pending(func(u use) *v1alpha1.TrustedPublisher {
		var publisher v1alpha1.TrustedPublisher
		if r.cache.Get(ctx, client.ObjectKey{Namespace: u.Namespace, Name: u.Name}, &publisher, client.UnsafeDisableDeepCopy) != nil {
			return nil
		}
		return &publisher
	})
}

func (r *replicaLease) write(ctx context.Context, holder *string, uses []use) error {
	report, err := json.Marshal(append([]use{}, uses...))
	if err != nil {
		return err
	}
	lease := r.emptyLease()
	_, err = controllerutil.CreateOrUpdate(ctx, r.api, lease, func() error {
		metav1.SetMetaDataLabel(&lease.ObjectMeta, replicaOfLabel, r.options.LeaseName)
		metav1.SetMetaDataAnnotation(&lease.ObjectMeta, sharedStoreAnnotation, strconv.FormatBool(r.options.SharedStore))
		metav1.SetMetaDataAnnotation(&lease.ObjectMeta, usesAnnotation, string(report))
		lease.Spec = coordinationv1.LeaseSpec{
			HolderIdentity:       holder,
			LeaseDurationSeconds: new(int32(absentAfter / time.Second)),
			RenewTime:            new(metav1.NowMicro()),
		}
		return nil
	})
	return err
}

// sweep deletes the Leases of replicas that are long gone. What fails is tried at the next heartbeat.
func (r *replicaLease) sweep(ctx context.Context) {
	var leases coordinationv1.LeaseList
	if r.cache.List(ctx, &leases) != nil {
		return
	}
	for i := range leases.Items {
		if lease := &leases.Items[i]; time.Since(renewedAt(lease)) > sweepAfter {
			_ = r.api.Delete(ctx, lease, client.Preconditions{ResourceVersion: &lease.ResourceVersion})
		}
	}
}

func renewedAt(lease *coordinationv1.Lease) time.Time {
	if lease.Spec.RenewTime == nil {
		return time.Time{}
	}
	return lease.Spec.RenewTime.Time
}
