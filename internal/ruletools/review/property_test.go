package review

import (
	"encoding/json"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
)

var worlds = flag.Uint64("worlds", 27, "how many random rule sets each property test tries")

func (w *world) compile() *policy.Index {
	return policy.Compile(w.Objects, policy.Options{Now: today, Files: true, SkipSecrets: true})
}

func (t token) parse(tb testing.TB) *claims.Set {
	if t == nil {
		return nil
	}
	payload, _ := json.Marshal(t)
	set, err := claims.Parse(payload)
	if err != nil {
		tb.Fatal(err)
	}
	return set
}

func (r request) target() Target {
	return Target{Upstream: "up", Name: r.name, Action: r.action, Version: r.version}
}

// seenEnough fails a property that held only because the worlds never put it to the test.
func seenEnough[K comparable](t *testing.T, seen map[K]int, kinds ...K) {
	t.Helper()
	t.Log(seen)
	for _, kind := range kinds {
		if seen[kind] < 10 {
			t.Errorf("only %d cases of %v", seen[kind], kind)
		}
	}
}

func TestTheBrokerAgreesWithTheNaiveEvaluator(t *testing.T) {
	seen := map[Verdict]int{}
	for seed := range *worlds * 2 {
		w := newWorld(seed, nil)
		index := w.compile()
		for _, token := range w.tokens() {
			caller, principal := w.identify(token), index.Anonymous()
			if set := token.parse(t); set != nil {
				principal = index.Identify(index.ProviderOf(set.Text("iss")), set)
			}
			for _, r := range w.requests(today, later) {
				want := caller.decide(r)
				decision := principal.Decide(r.now, index.Upstreams["up"], policy.Target{Name: r.name, Action: r.action, Version: r.version})
				var got Answer
				got.add(decision.Publishers, decision.Guard)
				if got.Verdict = verdictIf(decision.Allowed()); len(decision.Claimable) > 0 {
					got.Verdict = DependsOnUpstream
				}
				if seen[want.verdict]++; got.Verdict != want.verdict ||
					want.verdict == Allow && (got.Guard != want.guard || want.guard == "" && !slices.Equal(got.Publishers, want.by)) {
					t.Fatalf("world %d, %v, %v:\nbroker %+v\nnaive  %+v\n%v", seed, token, r, got, want, w)
				}
			}
		}
	}
	seenEnough(t, seen, Allow, Deny, DependsOnUpstream)
}

// earned reads off a rule's own checks whether it should allow the request.
func (r Rule) earned() bool {
	return r.Inactive == "" && all(r.Claims, func(c Check) bool { return c.Met }) && (r.Condition == nil || r.Condition.Met) &&
		slices.ContainsFunc(r.Grants, func(g GrantCheck) bool { return g.Covers })
}

func TestExplainAgreesWithTheNaiveEvaluator(t *testing.T) {
	seen := map[Outcome]int{}
	for seed := range *worlds {
		w, random := newWorld(seed, nil), rand.New(rand.NewPCG(seed, 1))
		index, requests := w.compile(), w.requests(today, later)
		for _, token := range w.tokens() {
			caller, set := w.identify(token), token.parse(t)
			for range 10 {
				r := requests[random.IntN(len(requests))]
				got, err := Explain(index, Question{Claims: set, Target: r.target(), Now: r.now})
				if err != nil {
					t.Fatal(err)
				}
				var allowing, earning []string
				for _, rule := range got.Rules {
					key := rule.Ref.Namespace + "/" + rule.Ref.Name
					if seen[rule.Outcome]++; rule.Outcome == Allows {
						allowing = append(allowing, key)
					}
					if rule.earned() {
						earning = append(earning, key)
					}
				}
				slices.Sort(allowing)
				slices.Sort(earning)
				want := caller.decide(r)
				if got.Verdict != want.verdict || want.by != nil && (!slices.Equal(allowing, want.by) || !slices.Equal(earning, want.by)) ||
					want.verdict == Deny && (allowing != nil || earning != nil && r.action != "read") {
					t.Fatalf("world %d, %v, %v:\nexplain %+v\nnaive   %+v\n%v", seed, token, r, got, want, w)
				}
			}
		}
	}
	seenEnough(t, seen, outcomes...)
}

func TestWhoCanAgreesWithTheNaiveEvaluator(t *testing.T) {
	seen := map[string]int{}
	for seed := range *worlds {
		w := newWorld(seed, nil)
		index := w.compile()
		var callers []naiveCaller
		for _, token := range w.tokens() {
			callers = append(callers, w.identify(token))
		}
		for _, r := range w.requests(today) {
			reach, err := WhoCan(index, r.target(), r.now)
			if err != nil {
				t.Fatal(err)
			}
			// It lists whoever is allowed.
			for _, caller := range callers {
				want := caller.decide(r)
				listed := all(want.by, func(key string) bool {
					seen["publisher"]++
					return slices.ContainsFunc(reach.Publishers, func(h Holder) bool { return h.Ref.Namespace+"/"+h.Ref.Name == key })
				})
				if want.guard != "" {
					seen["guard"]++
					listed = len(reach.Guards) == 1 && reach.Guards[0].Name == want.guard
				}
				if !listed {
					t.Fatalf("world %d, %v: %+v leaves out %+v\n%v", seed, r, reach, want, w)
				}
			}
			// Whoever it lists without an "if" is allowed, given a token that matches.
			for _, holder := range reach.Publishers {
				if len(reach.Guards) > 0 || !slices.ContainsFunc(holder.Grants, func(h Holding) bool { return h.If == nil && (h.Versions == nil || r.version != "") }) {
					continue
				}
				caller := naiveCaller{world: w}
				caller.matched = append(caller.matched, index.Publisher(holder.Ref.Namespace, holder.Ref.Name).Object)
				if seen["listed"]++; caller.decide(r).verdict != Allow || caller.matched[0].Spec.Suspend {
					t.Fatalf("world %d, %v: %+v cannot\n%v", seed, r, holder, w)
				}
			}
		}
	}
	seenEnough(t, seen, "publisher", "guard", "listed")
}

// gain looks for a caller and a request that fare better in one world than in another.
func gain(before, after *world) (token, request, bool) {
	requests, nobody := before.requests(today, later), before.identify(nil)
	for _, token := range before.tokens() {
		was, is := before.identify(token), after.identify(token)
		for _, r := range requests {
			verdict := is.decide(r).verdict
			if verdict == Deny {
				continue
			}
			if earlier := was.decide(r).verdict; earlier != Allow && earlier != verdict && nobody.decide(r).verdict != Allow {
				return token, r, true
			}
		}
	}
	return nil, request{}, false
}

func TestDiffNeverMissesAWidening(t *testing.T) {
	seen := map[string]int{}
	for seed := range *worlds {
		random := rand.New(rand.NewPCG(seed, 2))
		before := newWorld(seed, nil)
		if same := Diff(before.Objects, newWorld(seed, nil).Objects, today); len(same.Changes) > 0 {
			t.Fatalf("world %d differs from itself: %+v\n%v", seed, same, before)
		}
		for range 16 {
			after := before.mutated(random)
			if after.String() == before.String() {
				continue
			}
			// In every other round the files do not show the namespaces' labels, which then stay as they are.
			old, changed := before.Objects, after.Objects
			if random.IntN(2) == 0 {
				after.Namespaces, old.Namespaces, changed.Namespaces = before.Namespaces, nil, nil
			}
			difference := Diff(old, changed, today)
			switch token, r, gained := gain(before, after); {
			case gained && !difference.Widens:
				t.Fatalf("world %d, rerolls %v: %v gains %v, but the diff is %+v\n%v\n%v", seed, after.rerolls, token, r, difference, before, after)
			case gained:
				seen["widens"]++
			case difference.Widens:
				seen["said to widen, with no witness among the tokens"]++
			case len(difference.Changes) > 0:
				seen["narrows"]++
			default:
				seen["same access"]++
			}
			before = after
		}
	}
	seenEnough(t, seen, "widens", "narrows", "same access")
}
