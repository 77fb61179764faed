package controllers

import (
	"fmt"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/postern-dev/postern/api/v1alpha1"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func replica(silentFor time.Duration, shared bool) coordinationv1.Lease {
	return coordinationv1.Lease{
		ObjectMeta: metav1.ObjectMeta{Annotations: map[string]string{sharedStoreAnnotation: fmt.Sprint(shared)}},
		Spec:       coordinationv1.LeaseSpec{HolderIdentity: new("a"), RenewTime: new(metav1.NewMicroTime(noon.Add(-silentFor)))},
	}
}

func TestRosterTellsWhenTheStoreIsSplit(t *testing.T) {
	left := replica(0, false)
	left.Spec.HolderIdentity = nil
	for name, test := range map[string]struct {
		leases     []coordinationv1.Lease
		splitStore bool
	}{
		"alone":                  {[]coordinationv1.Lease{replica(0, false)}, false},
		"two in memory":          {[]coordinationv1.Lease{replica(0, false), replica(heartbeat, false)}, true},
		"two on one store":       {[]coordinationv1.Lease{replica(0, true), replica(0, true)}, false},
		"halfway to one store":   {[]coordinationv1.Lease{replica(0, true), replica(0, false)}, true},
		"one crashed":            {[]coordinationv1.Lease{replica(0, false), replica(absentAfter, false)}, false},
		"one left":               {[]coordinationv1.Lease{replica(0, false), left}, false},
		"the API server is down": {[]coordinationv1.Lease{replica(time.Hour, false), replica(time.Hour, false)}, true},
	} {
		if got := summariseReplicas(replicaSummary{}, test.leases, noon).splitStore; got != test.splitStore {
			t.Errorf("%s: split is %t", name, got)
		}
	}
}

func TestSplitLingersBriefly(t *testing.T) {
	alone := []coordinationv1.Lease{replica(0, false)}
	r := replicaSummary{splitStore: true}
	for after := time.Duration(0); after <= 2*splitStoreLinger; after += heartbeat {
		if r = summariseReplicas(r, alone, noon.Add(after)); r.splitStore != (after < splitStoreLinger) {
			t.Errorf("after %s, split is %t", after, r.splitStore)
		}
	}
}

func TestRosterKeepsTheLatestUseOfAnyReplica(t *testing.T) {
	var leases []coordinationv1.Lease
	for _, report := range []string{`[{"uid":"a","at":"2026-01-01T12:00:00Z"}]`, `[{"uid":"a","at":"2026-01-01T11:00:00Z"}]`, `rubbish`} {
		lease := replica(0, true)
		lease.Annotations[usesAnnotation] = report
		leases = append(leases, lease)
	}
	if got := summariseReplicas(replicaSummary{}, leases, noon).uses["a"].At; !got.Time.Equal(noon) {
		t.Errorf("got %v", got)
	}
}

func TestUsageIsReportedUntilStatusShowsIt(t *testing.T) {
	u, publisher := &usage{uses: map[types.UID]use{}}, rule(t, "release", "")
	find := func(use) *v1alpha1.TrustedPublisher { return publisher }
	u.record(publisher, noon)
	if first, second := u.pending(find), u.pending(find); len(first) != 1 || len(second) != 1 {
		t.Errorf("before the write: %v, then %v", first, second)
	}
	publisher.Status.LastUsedAt = new(metav1.NewTime(noon))
	u.record(publisher, noon.Add(time.Minute))
	if got := u.pending(find); len(got) != 0 || len(u.uses) != 0 {
		t.Errorf("after the write: %v, holding %v", got, u.uses)
	}
}
