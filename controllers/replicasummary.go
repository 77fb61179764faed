package controllers

import (
	"encoding/json"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	"k8s.io/apimachinery/pkg/types"
)

// splitLingers covers the moment after an outage when one replica has renewed and another not yet.
const splitLingers = 2 * heartbeat

// roster is what the replicas' Leases say together.
type roster struct {
	replicas int
	// split says that several replicas run and do not share one store.
	split bool
	// splitEnds is set while split only lingers.
	splitEnds time.Time
	uses      map[types.UID]use
}

// nextRoster reads the Leases. It judges a replica's silence against the latest heartbeat of any, not
// against the clock, so that an outage of the API server does not make all of them absent.
func nextRoster(last roster, leases []coordinationv1.Lease, now time.Time) roster {
	var latest time.Time
	for i := range leases {
		if at := renewedAt(&leases[i]); at.After(latest) {
			latest = at
		}
	}
	r := roster{uses: map[types.UID]use{}}
	private := false
	for i := range leases {
		lease := &leases[i]
		r.addUses(lease.Annotations[usesAnnotation])
		if lease.Spec.HolderIdentity != nil && latest.Sub(renewedAt(lease)) < absentAfter {
			r.replicas++
			private = private || lease.Annotations[sharedStoreAnnotation] != "true"
		}
	}
	if r.split = private && r.replicas > 1; last.split && !r.split {
		if r.splitEnds = last.splitEnds; r.splitEnds.IsZero() {
			r.splitEnds = now.Add(splitLingers)
		}
		r.split = now.Before(r.splitEnds)
	}
	return r
}

func (r roster) addUses(report string) {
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
