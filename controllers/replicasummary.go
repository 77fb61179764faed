package controllers

import (
	"encoding/json"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	"k8s.io/apimachinery/pkg/types"
)

// splitStoreLinger is how long the warning about unshared stores stays after its cause seems gone. After an
// outage one replica renews its Lease before the others, and for a moment seems to be alone.
const splitStoreLinger = 2 * heartbeat

// replicaSummary is what the replicas' Leases say together.
type replicaSummary struct {
	replicas int
	// splitStore says that several replicas run and do not share one store.
	splitStore bool
	// splitStoreEnds is when splitStore will be cleared. It is set only during splitStoreLinger.
	splitStoreEnds time.Time
	// uses holds the latest use of each publisher on any replica.
	uses map[types.UID]use
}

// summariseReplicas reads the Leases. A replica is absent if its heartbeat is absentAfter older than the
// newest of all. Comparing with the clock instead would make every replica absent whenever the API server
// is down.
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
