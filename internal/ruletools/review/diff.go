package review

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

// Effect is what a change does to access.
type Effect string

// The effects.
const (
	Widens Effect = "widens"
	// Unclear counts as widening.
	Unclear Effect = "unclear"
	Narrows Effect = "narrows"
)

var effects = []Effect{Widens, Unclear, Narrows}

// Change is access that one object gains or loses, wholly or in part.
type Change struct {
	Effect Effect     `json:"effect"`
	Ref    policy.Ref `json:"object"`
	// Access is empty for a change of settings.
	Access []Access `json:"access,omitempty"`
	// Terms is what the callers must meet: afterwards, or for lost access, before.
	Terms []Term `json:"terms,omitempty"`
	// Why lists the differences that lead to it.
	Why []string `json:"why,omitempty"`
}

// Access is some actions on some names.
type Access struct {
	Upstream string   `json:"upstream"`
	Names    string   `json:"names"`
	Actions  []string `json:"actions"`
	// Versions limits the actions; empty for all.
	Versions []string `json:"versions,omitempty"`
}

// Difference is all that a change of rules does to access.
type Difference struct {
	// Widens is false only if nothing is allowed afterwards that was denied before.
	Widens  bool     `json:"widens"`
	Changes []Change `json:"changes"`
}

// Diff compares two sets of objects from files, by what they allow from now on. Names of rules and
// their order do not count. What it cannot prove to be no wider, it reports.
func Diff(before, after policy.Objects, now time.Time) Difference {
	was, is := newSide(before, now), newSide(after, now)
	changes := slices.Concat(
		is.accessBeyond(was, map[certainty]Effect{no: Widens, ifConditionsAgree: Unclear}),
		was.accessBeyond(is, map[certainty]Effect{no: Narrows}),
		settingChanges(was.index, is.index),
	)
	if unknown := unlabelled(after); len(unknown) > 0 && slices.ContainsFunc(after.Upstreams, selectsByLabel) {
		changes = append(changes, labelChanges(before, after, changes, now)...)
	}
	slices.SortStableFunc(changes, func(a, b Change) int {
		return cmp.Or(cmp.Compare(slices.Index(effects, a.Effect), slices.Index(effects, b.Effect)), cmp.Compare(a.Ref.String(), b.Ref.String()))
	})
	return Difference{Widens: len(changes) > 0 && changes[0].Effect != Narrows, Changes: append([]Change{}, changes...)}
}

// side is the rules before a change, or after it.
type side struct {
	index       *policy.Index
	now         time.Time
	all         []*access
	byOperation map[operation][]*access
	// byKey is a shortcut. Most rules do not change, and their accesses have the same key on both sides.
	byKey   map[accessKey][]*access
	callers map[subject]*callers
}

type subject struct {
	ref    policy.Ref
	member string
}

type accessKey struct {
	subject
	operation
	label string
}

func (a *access) accessKey() accessKey {
	return accessKey{subject{a.who.ref, a.who.member}, a.operation, a.label}
}

func newSide(objects policy.Objects, now time.Time) *side {
	s := &side{
		index: policy.Compile(objects, policy.Options{Now: now, Files: true, SkipSecrets: true}), now: now,
		byOperation: map[operation][]*access{}, byKey: map[accessKey][]*access{}, callers: map[subject]*callers{},
	}
	for _, a := range listAccess(s.index, now) {
		key := a.accessKey()
		s.all, s.byOperation[a.operation], s.byKey[key] = append(s.all, &a), append(s.byOperation[a.operation], &a), append(s.byKey[key], &a)
		if s.callers[key.subject] == nil {
			s.callers[key.subject] = a.who
		}
	}
	return s
}

// allows says whether this side allows all of an access of the other.
func (s *side) allows(inner *access) certainty {
	best := no
	for _, candidates := range [][]*access{s.byKey[inner.accessKey()], s.byOperation[inner.operation]} {
		for _, a := range candidates {
			if len(a.versions) > 0 && (len(inner.versions) == 0 || !coverAll(a.versions, inner.versions)) {
				continue
			}
			if a.names.covers(inner.names, s.index.Upstreams[a.upstream].Ecosystem) {
				if best = max(best, a.who.covers(inner.who)); best == yes {
					return yes
				}
			}
		}
	}
	return best
}

// accessBeyond lists what this side allows and the other may not, one change for each set of callers.
func (s *side) accessBeyond(other *side, report map[certainty]Effect) []Change {
	var changes []Change
	found := map[string]int{}
	for _, a := range s.all {
		effect := report[other.allows(a)]
		if effect == "" {
			continue
		}
		key := fmt.Sprint(effect, a.who.ref, a.who.terms)
		if _, ok := found[key]; !ok {
			found[key] = len(changes)
			changes = append(changes, Change{Effect: effect, Ref: a.who.ref, Terms: a.who.terms, Why: other.why(a, effect)})
		}
		changes[found[key]].add(a)
	}
	return changes
}

func (c *Change) add(a *access) {
	entry := Access{Upstream: a.upstream, Names: a.label, Versions: texts(a.versions)}
	i := slices.IndexFunc(c.Access, func(e Access) bool {
		return e.Upstream == entry.Upstream && e.Names == entry.Names && slices.Equal(e.Versions, entry.Versions)
	})
	if i < 0 {
		i, c.Access = len(c.Access), append(c.Access, entry)
	}
	if !slices.Contains(c.Access[i].Actions, a.action) {
		c.Access[i].Actions = append(c.Access[i].Actions, a.action)
	}
}

// why explains an access that the other side has and this side lacks. It compares the access's callers with
// those of the rule of the same name on this side, if there is one.
func (s *side) why(a *access, effect Effect) []string {
	namesake := s.callers[a.accessKey().subject]
	for _, same := range s.byKey[a.accessKey()] {
		namesake = same.who
	}
	var why []string
	when := "until now, "
	if effect == Narrows {
		when = "from now on, "
	}
	switch p := s.index.Publisher(a.who.ref.Namespace, a.who.ref.Name); {
	case namesake != nil && effect == Narrows:
		why = termChanges(a.who.terms, namesake.terms)
	case namesake != nil:
		why = termChanges(namesake.terms, a.who.terms)
	case a.who.ref.Kind != v1alpha1.TrustedPublisherKind:
	case p == nil && effect == Narrows:
		why = []string{"the rule is removed"}
	case p == nil:
		why = []string{"the rule is new"}
	case !p.Active(s.now):
		why = []string{when + inactive(s.index, p, s.now)}
	}
	if namesake != nil && namesake.provider != nil && a.who.provider != nil && namesake.provider.Spec.Issuer != a.who.provider.Spec.Issuer {
		why = append(why, "for tokens of "+a.who.provider.Spec.Issuer+", not of "+namesake.provider.Spec.Issuer)
	}
	if effect == Unclear {
		why = append(why, "one CEL condition cannot be compared with another")
	}
	return why
}

func termChanges(before, after []Term) []string {
	values := func(list []Term) map[string]string {
		byName := map[string]string{}
		for _, term := range list {
			byName[term.Name] = term.Value
		}
		return byName
	}
	was, is := values(before), values(after)
	var changes []string
	for _, name := range sortedKeys(values(slices.Concat(before, after))) {
		old, had := was[name]
		switch value, has := is[name]; {
		case !had:
			changes = append(changes, fmt.Sprintf("adds %s: %s", name, value))
		case !has:
			changes = append(changes, fmt.Sprintf("drops %s: %s", name, old))
		case old != value:
			changes = append(changes, fmt.Sprintf("changes %s from %s to %s", name, old, value))
		}
	}
	return changes
}
