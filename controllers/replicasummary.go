package controllers

import (
	"encoding/json"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	"k8s.io/apimachinery/pkg/types"
)

// splitStoreLinger covers the moment after an outage when one replica has renewed and another not yet.
const splitStoreLinger = 2 * heartbeat

// replicaSummary is what the replicas' Leases say together.
type replicaSummary struct {
	replicas int
	// splitStore says that several replicas run and do not share one store.
	splitStore bool
	// splitStoreEnds is set while split only lingers.
	splitStoreEnds time.Time
	uses           map[types.UID]use
}

// summariseReplicas reads the Leases. It judges a replica's silence against the latest heartbeat of any, not
// against the clock, so that an outage of the API server does not make all of them absent.
func summariseReplicas(last replicaSummary, leases []coordinationv1.Lease, now time.Time) replicaSummary {
	var latest time.Time
	for i := range leases {
		if at := renewedAt(&leases[i]); at.After(latest) {
			latest = at
		}
	}
	r := replicaSummary{uses: map[types.UID]use{}}
	private := false
	for i := range leases {
		lease := &leases[i]
		r.addUses(lease.Annotations[usesAnnotation])
		if lease.Spec.HolderIdentity != nil && latest.Sub(renewedAt(lease)) < absentAfter {
			r.replicas++
			private = private || lease.Annotations[sharedStoreAnnotation] != "true"
		}
	}
	if r.splitStore = private && r.replicas > 1; last.splitStore && !r.splitStore {
		if r.splitStoreEnds = last.splitStoreEnds; r.splitStoreEnds.IsZero() {
			r.splitStoreEnds = now.Add(splitStoreLinger)
		}
		r.splitStore = now.Before(r.splitStoreEnds)
	}
	return r
}

func (r replicaSummary) addUses(report string) {
	var uses []use
	if json.Unmarshal([]byte(report), &uses) != nil {
		return
	}
	for _, u := range uses {
		if u.At.After(r.uses[u.UID].At.Time) {
			r.uses[u.UID] = u
		}
	}
}
