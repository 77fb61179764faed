package controllers

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

func conditions(status *v1alpha1.Status) string {
	var all []string
	for _, c := range status.Conditions {
		all = append(all, fmt.Sprintf("%s=%s/%s", c.Type, c.Status, c.Reason))
	}
	return strings.Join(all, " ")
}

func TestStatusFollowsFindings(t *testing.T) {
	for name, test := range map[string]struct {
		spec, want string
		splitStore bool
		warning    string
	}{
		"sound":     {want: "Ready=True/Compiled"},
		"suspended": {spec: "suspend: true", want: "Ready=True/Suspended"},
		"risky":     {spec: "claims: {repository: acme/widget}", want: "Ready=True/Compiled", warning: "repository_owner_id"},
		"broken":    {spec: "claims: {ref: main}", want: "Ready=False/Unanchored Stalled=True/Unanchored"},
		"expired":   {spec: `expiresAt: "2020-01-01T00:00:00Z"`, want: "Ready=False/Expired Stalled=True/Expired"},
		"waiting":   {spec: "provider: later", want: "Ready=False/ProviderNotFound Reconciling=True/ProviderNotFound"},
		"waiting and overreaching": {
			spec: "provider: later, grants: [{upstream: sbom, role: publisher, names: [gadget]}]",
			want: "Ready=False/OutsideDomain Stalled=True/OutsideDomain",
		},
		"single use, one store":  {spec: "singleUse: true", want: "Ready=True/Compiled"},
		"single use, two stores": {spec: "singleUse: true", splitStore: true, want: "Ready=True/Compiled", warning: "--store-url"},
		"rate limit, two stores": {spec: "rateLimit: {requests: 1, per: 1m}", splitStore: true, want: "Ready=True/Compiled", warning: "--store-url"},
		"no limit, two stores":   {splitStore: true, want: "Ready=True/Compiled"},
	} {
		t.Run(name, func(t *testing.T) {
			publisher := rule(t, "release", test.spec)
			// What an earlier generation left behind must go.
			publisher.Status.Warnings = []string{"old"}
			publisher.Status.Conditions = []metav1.Condition{{Type: "Ready"}, {Type: "Stalled"}, {Type: "Reconciling"}}
			v := &view{snapshot: feedOf(t, publisher).Snapshot(), summary: replicaSummary{splitStore: test.splitStore}}

			wanted, _ := v.withStatus(publisher)
			status := cluster.StatusOf(wanted)
			if got := conditions(status); got != test.want || status.ObservedGeneration != 1 {
				t.Errorf("got %s at generation %d, want %s", got, status.ObservedGeneration, test.want)
			}
			if got := strings.Join(status.Warnings, "\n"); !strings.Contains(got, test.warning) || (got == "") != (test.warning == "") {
				t.Errorf("warnings are %q, want %q", got, test.warning)
			}
			if again, _ := v.withStatus(wanted); !reflect.DeepEqual(again, wanted) {
				t.Errorf("a second pass changed %+v to %+v", status, cluster.StatusOf(again))
			}
		})
	}
}

func TestStatusFitsItsSchemaWhateverTheAuthorWrote(t *testing.T) {
	var findings []policy.Finding
	for range 500 {
		for _, severity := range []policy.Severity{policy.Error, policy.Warning} {
			findings = append(findings, policy.Finding{Severity: severity, Field: "spec.claims[\x1b\r\n]", Message: strings.Repeat("é", 5000)})
		}
	}
	publisher := rule(t, "release", "")
	setStatus(publisher, findings)

	warnings := publisher.Status.Warnings
	if len(warnings) != maxWarnings || !strings.HasPrefix(warnings[maxWarnings-1], "and 485 more") {
		t.Errorf("got %d warnings, the last %.40q", len(warnings), warnings[len(warnings)-1])
	}
	if line := warnings[0]; len(line) > policy.MaxLineBytes || !utf8.ValidString(line) || strings.ContainsAny(line, "\x1b\r\n") {
		t.Errorf("unfit line of %d bytes: %.40q", len(line), line)
	}
	if size := len(publisher.Status.Conditions[0].Message); size > 32768 {
		t.Errorf("the message has %d bytes", size)
	}
}

func TestLastUsedMovesOnlyByAWholeStep(t *testing.T) {
	written := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	for name, test := range map[string]struct {
		uid   types.UID
		after time.Duration
		moves bool
	}{
		"within the hour": {"uid-release", 59 * time.Minute, false},
		"an hour later":   {"uid-release", time.Hour, true},
		"earlier":         {"uid-release", -2 * time.Hour, false},
		"a namesake":      {"uid-deleted", time.Hour, false},
	} {
		publisher := rule(t, "release", "")
		publisher.Status.LastUsedAt = new(metav1.NewTime(written))
		u := use{"team", "release", test.uid, metav1.NewTime(written.Add(test.after))}
		v := &view{snapshot: feedOf(t, publisher).Snapshot(), summary: replicaSummary{uses: map[types.UID]use{u.UID: u}}}
		wanted, _ := v.withStatus(publisher)
		if got := wanted.(*v1alpha1.TrustedPublisher).Status.LastUsedAt; got.Equal(&u.At) != test.moves {
			t.Errorf("%s: lastUsedAt is %v", name, got)
		}
	}
}

func TestOnlyTheAffectedAreQueued(t *testing.T) {
	feed := feedOf(t, rule(t, "a", ""), rule(t, "b", ""))
	last := &view{term: t.Context(), snapshot: feed.Snapshot()}
	queued := func(change func(*view)) (names []string) {
		feed.compile()
		next := &view{term: last.term, snapshot: feed.Snapshot()}
		change(next)
		for _, ref := range next.changedSince(last) {
			names = append(names, ref.Name)
		}
		last = next
		return slices.Sorted(slices.Values(names))
	}
	expect := func(when string, got []string, want ...string) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("%s: queued %v, want %v", when, got, want)
		}
	}

	edited := rule(t, "a", "suspend: true")
	edited.Generation++
	feed.OnUpdate(nil, edited)
	expect("one edit", queued(func(*view) {}), "a")
	feed.OnDelete(platform(t)[2])
	expect("the Secret went", queued(func(*view) {}), "sbom")
	feed.OnDelete(platform(t)[0])
	expect("the provider went", queued(func(*view) {}), "a", "b")
	expect("deposed", queued(func(v *view) { v.term = nil }))
	expect("elected", queued(func(v *view) { v.term = t.Context() }), "a", "b", "sbom")
}
