package review

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

const (
	gitHubIssuer  = "https://token.actions.githubusercontent.com"
	genericIssuer = "https://login.example.com"
)

var (
	today = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	later = today.Add(48 * time.Hour)
)

var conditions = map[string]func(token) bool{
	"":                         func(token) bool { return true },
	`claims.actor == "a"`:      func(t token) bool { return t["actor"] == "a" },
	`!("actor" in claims)`:     func(t token) bool { return t["actor"] == nil },
	`claims.ref.endsWith("1")`: func(t token) bool { return t["ref"] == "refs/tags/v1" },
}

// nameSpace is what the worlds of one type of upstream are made of.
type nameSpace struct {
	kind v1alpha1.UpstreamType
	// domains holds, for each of two domains, choices of names that never overlap the other's.
	domains  [2][][]string
	patterns []string
	names    []string
}

var nameSpaces = []nameSpace{
	{
		v1alpha1.TypeOCI,
		[2][][]string{{{"w/**"}, {"w/*"}, {"w", "w/a"}}, {{"g/**"}, {"g/a"}, {"g*"}}},
		[]string{"w/a", "w/*", "w/**", "**", "*/a", "g/a", "g/**", "w/${actor}", "${actor}/a", "free"},
		[]string{"w", "w/a", "w/g", "w/a/b", "g", "g/a", "g/b", "a/a", "free"},
	},
	{
		v1alpha1.TypeDependencyTrack,
		[2][][]string{{{"w*"}, {"w-a"}, {"w-a", "W-a"}}, {{"g*"}, {"g-a", "g-b"}, {"G*"}}},
		[]string{"w-a", "w-*", "W-a", "*", "*-a", "g-a", "g*", "w-${actor}", "${actor}-a", "free"},
		[]string{"w-a", "W-a", "w-A", "w-g", "w-*", "w/b", "g-a", "G-a", "g-b", "free"},
	},
	{
		v1alpha1.TypePyPI,
		[2][][]string{{{"w*"}, {"W_a"}, {"w-*"}}, {{"g*"}, {"g.a", "g-b"}, {"g"}}},
		[]string{"w-a", "w_*", "W.A", "*", "*-a", "g-a", "g*", "w-${actor}", "${actor}-a", "free"},
		[]string{"w", "w-a", "W_A", "w-g", "g", "g-a", "g.b", "free"},
	},
}

// world is a set of random rules. Each choice has a label, so that one can be made again while the rest stay.
type world struct {
	policy.Objects
	space   nameSpace
	seed    uint64
	rerolls map[string]uint64
	labels  []string
	fits    map[[2]string]bool
}

func newWorld(seed uint64, rerolls map[string]uint64) *world {
	w := &world{space: nameSpaces[seed%uint64(len(nameSpaces))], seed: seed, rerolls: rerolls, fits: map[[2]string]bool{}}
	w.Namespaces = map[string]map[string]string{}
	for _, namespace := range []string{"a", "b"} {
		w.Namespaces[namespace] = map[string]string{"tier": pick(w, namespace+" tier", "gold", "tin")}
	}
	w.addProviders()
	w.addUpstream()
	for _, name := range []string{"staff", "open"} {
		w.addGuard(name)
	}
	for i := range 6 {
		if label := fmt.Sprint("rule ", i); pick(w, label, true, true, true, false) {
			w.addPublisher(label, i)
		}
	}
	return w
}

// mutated returns the world with one or two choices made again.
func (w *world) mutated(random *rand.Rand) *world {
	rerolls := map[string]uint64{}
	maps.Copy(rerolls, w.rerolls)
	for range 1 + random.IntN(2) {
		rerolls[w.labels[random.IntN(len(w.labels))]] = random.Uint64()
	}
	return newWorld(w.seed, rerolls)
}

func pick[T any](w *world, label string, choices ...T) T {
	w.labels = append(w.labels, label)
	hash := fnv.New64a()
	fmt.Fprint(hash, w.seed, label)
	return choices[rand.New(rand.NewPCG(hash.Sum64(), w.rerolls[label])).IntN(len(choices))]
}

type words = []string

func (w *world) upstream() *v1alpha1.UpstreamSpec { return &w.Upstreams[0].Spec }

func (w *world) String() string {
	text, _ := json.Marshal([]any{w.Providers, w.Upstreams, w.Guards, w.Publishers, w.Namespaces})
	return string(text)
}

func ruleClaims(values map[string]any) v1alpha1.Claims {
	wanted := v1alpha1.Claims{}
	for claim, value := range values {
		if raw, _ := json.Marshal(value); value != nil {
			wanted[claim] = apiextensionsv1.JSON{Raw: raw}
		}
	}
	return wanted
}

func (w *world) addProviders() {
	for _, name := range []string{"github", "generic"} {
		spec := v1alpha1.OIDCProviderSpec{
			Issuer: gitHubIssuer, Audiences: words{"postern"},
			Strategy:          pick(w, name+" strategy", v1alpha1.StrategyUnion, v1alpha1.StrategyFirstMatch),
			AllowedNamespaces: pick(w, name+" namespaces", nil, nil, nil, words{"a"}),
			RequiredClaims:    ruleClaims(map[string]any{"ref": pick[any](w, name+" required", nil, nil, nil, "refs/heads/**")}),
		}
		if name == "generic" {
			spec.Issuer, spec.Dedicated = genericIssuer, pick(w, "dedicated", false, true)
		}
		w.Providers = append(w.Providers, &v1alpha1.OIDCProvider{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: spec})
	}
}

func (w *world) addUpstream() {
	spec := v1alpha1.UpstreamSpec{
		Type: w.space.kind, URL: "https://upstream.example.com",
		AdminNamespaces: pick(w, "admins", nil, words{"a"}, words{"b"}),
		BaselineActions: pick(w, "baseline", nil, nil, words{"read"}, words{"delete"}),
		Roles:           []v1alpha1.Role{{Name: "own", Actions: pick(w, "role", words{"delete"}, words{"publish"})}},
	}
	for i, name := range []string{"w", "g"} {
		if !pick(w, name+" exists", true, true, true, true, false) {
			continue
		}
		d := v1alpha1.Domain{
			Name: name, Names: pick(w, name+" names", w.space.domains[i]...),
			Namespaces:       pick(w, name+" owners", words{"a"}, words{"b"}, words{"a", "b"}),
			ReaderNamespaces: pick(w, name+" readers", nil, words{"a", "b"}),
			AllowedActions:   pick(w, name+" ceiling", nil, nil, words{"read", "publish"}, words{"publish", "delete"}),
		}
		if tier := pick(w, name+" selector", "", "", "gold", "tin"); tier != "" {
			d.NamespaceSelector = &metav1.LabelSelector{MatchLabels: map[string]string{"tier": tier}}
		}
		if w.space.kind == v1alpha1.TypeDependencyTrack && i == 0 && pick(w, "claims names", false, true) {
			d.ClaimUnownedNames, d.ParentUUID = true, "12345678-1234-1234-1234-123456789abc"
		}
		for _, label := range []string{name + " first guard", name + " second guard"} {
			if guard := pick(w, label, "", "", "", "", "staff", "open", "open", "missing"); guard != "" && !d.ClaimUnownedNames {
				some := w.space.patterns
				d.Guards = append(d.Guards, v1alpha1.DomainGuard{Guard: guard, Names: pick(w, label+" names", nil, some[:1], some[1:2], some[4:6])})
			}
		}
		spec.Domains = append(spec.Domains, d)
	}
	w.Upstreams = []*v1alpha1.Upstream{{ObjectMeta: metav1.ObjectMeta{Name: "up"}, Spec: spec}}
}

func (w *world) condition(label string) string {
	return pick(w, label+" condition", append(make(words, 6), sortedKeys(conditions)...)...)
}

func (w *world) addGuard(name string) {
	w.Guards = append(w.Guards, &v1alpha1.ContentGuard{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: v1alpha1.ContentGuardSpec{
		Anonymous:       pick(w, name+" anonymous", false, false, name == "open"),
		InheritGrants:   new(pick(w, name+" inherits", true, true, false)),
		Condition:       w.condition(name),
		RequiredActions: pick(w, name+" requires", nil, nil, nil, words{"publish"}),
		Readers: []v1alpha1.Reader{{
			Provider: pick(w, name+" provider", "generic", "generic", "github"),
			Users:    pick(w, name+" users", words{"ada"}, words{"bob"}, words{"ada", "bob"}),
			Groups:   pick(w, name+" groups", nil, words{"x"}, words{"y"}),
		}},
	}})
}

func (w *world) addPublisher(label string, i int) {
	wanted := map[string]any{"ref": pick[any](w, label+" ref", nil, nil, "refs/heads/main", "refs/heads/*", "refs/**", words{"refs/tags/v*", "refs/heads/main"})}
	spec := v1alpha1.TrustedPublisherSpec{
		Provider:           pick(w, label+" provider", "github", "github", "generic"),
		Condition:          w.condition(label),
		Priority:           pick[int32](w, label+" priority", 0, 0, 1, 2),
		Suspend:            pick(w, label+" suspend", false, false, false, false, false, true),
		ExpiresAt:          pick(w, label+" expiry", nil, nil, nil, nil, &metav1.Time{Time: today}, &metav1.Time{Time: today.Add(time.Hour)}),
		AdditionalTriggers: pick(w, label+" triggers", nil, nil, words{"pull_request"}, words{""}),
	}
	if spec.Provider == "github" {
		wanted["repository"] = pick[any](w, label+" repository", "acme/w", "ACME/w", "acme/*", words{"acme/w", "acme/g"}, "*/w")
		wanted["repository_owner_id"] = pick[any](w, label+" owner", nil, 1, "1")
	} else {
		wanted["sub"] = pick[any](w, label+" sub", "ada", "ada", words{"ada", "bob"}, "*")
		wanted["groups"] = pick[any](w, label+" groups", nil, "x", "y", words{"x", "y"})
	}
	spec.Claims = ruleClaims(wanted)
	for j := range pick(w, label+" grants", 1, 1, 2) {
		label := fmt.Sprint(label, " grant ", j)
		g := v1alpha1.Grant{
			Upstream: "up", Role: pick(w, label+" role", "reader", "publisher", "publisher", "maintainer", "own", ""),
			Versions: pick(w, label+" versions", nil, nil, words{"v*"}, words{"v1"}),
		}
		if g.Role == "" {
			g.Actions = pick(w, label+" actions", words{"publish"}, words{"read", "delete"})
		}
		switch scope := pick(w, label+" scope", "", "", "", "w", "g", "global"); scope {
		case "":
			g.Names = slices.Compact(words{pick(w, label+" name", w.space.patterns...), pick(w, label+" other name", w.space.patterns...)})
		case "global":
			g.Global = true
		default:
			g.Domain = scope
		}
		spec.Grants = append(spec.Grants, g)
	}
	w.Publishers = append(w.Publishers, &v1alpha1.TrustedPublisher{Spec: spec, ObjectMeta: metav1.ObjectMeta{
		Namespace: pick(w, label+" namespace", "a", "a", "b"), Name: fmt.Sprint(pick(w, label+" name", "m", "z"), i),
	}})
}

// tokens returns callers for the world. The first has no credential.
func (w *world) tokens() []token {
	random := rand.New(rand.NewPCG(w.seed, 0))
	one := func(choices ...any) any { return choices[random.IntN(len(choices))] }
	tokens := []token{nil}
	for i := range 24 {
		t := token{
			"sub": one("ada", "ada", "bob", "eve"), "actor": one(nil, "a", "a", "g", "w", "*"),
			"ref": one("refs/heads/main", "refs/heads/main", "refs/heads/dev", "refs/heads/a/b", "refs/tags/v1"),
		}
		if i%3 == 0 {
			t["iss"], t["groups"] = genericIssuer, one(nil, "x", []any{"y"}, []any{"x", "y"})
		} else {
			t["iss"], t["repository"] = gitHubIssuer, one("acme/w", "acme/w", "Acme/W", "acme/g", "acme/z", "evil/w")
			t["repository_owner_id"], t["event_name"] = one("1", "1", 1, "2"), one("push", "push", "push", "pull_request", nil)
		}
		maps.DeleteFunc(t, func(_ string, value any) bool { return value == nil })
		tokens = append(tokens, t)
	}
	return tokens
}

func (w *world) requests(times ...time.Time) (requests []request) {
	for _, now := range times {
		for _, name := range w.space.names {
			requests = append(requests,
				request{name, "read", "", now}, request{name, "delete", "v1", now},
				request{name, "publish", "", now}, request{name, "publish", "v2", now})
		}
	}
	return requests
}
