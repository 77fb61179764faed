package review

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

// settings gathers the changes of one object that lie outside its grants and matches.
type settings struct {
	ref     policy.Ref
	changes []Change
}

func settingChanges(before, after *policy.Index) []Change {
	var changes []Change
	compare := func(kind, name string, with func(*settings)) {
		s := &settings{ref: policy.Ref{Kind: kind, Name: name}}
		with(s)
		changes = append(changes, s.changes...)
	}
	for _, name := range sortedKeys(after.Providers) {
		is := after.Providers[name]
		if was := before.ProviderOf(is.Spec.Issuer); was != nil && !was.Broken && !is.Broken {
			compare(v1alpha1.OIDCProviderKind, name, func(s *settings) { s.provider(was, is) })
		}
	}
	for _, name := range sortedKeys(after.Upstreams) {
		if is := after.Upstreams[name]; !is.Broken {
			compare(v1alpha1.UpstreamKind, name, func(s *settings) { s.upstream(before.Upstreams[name], is) })
		}
	}
	for _, name := range sortedKeys(after.Guards) {
		is, was := after.Guards[name], cmp.Or(before.Guards[name], &policy.Guard{})
		if !is.Broken && was.LinkTTL != is.LinkTTL {
			compare(v1alpha1.ContentGuardKind, name, func(s *settings) {
				s.note(direction(is.LinkTTL > was.LinkTTL), "changes the life of signed links from %s to %s", was.LinkTTL, is.LinkTTL)
			})
		}
	}
	return changes
}

func direction(wider bool) Effect {
	if wider {
		return Widens
	}
	return Narrows
}

func (s *settings) note(effect Effect, format string, args ...any) {
	i := slices.IndexFunc(s.changes, func(c Change) bool { return c.Effect == effect })
	if i < 0 {
		i, s.changes = len(s.changes), append(s.changes, Change{Effect: effect, Ref: s.ref})
	}
	s.changes[i].Why = append(s.changes[i].Why, fmt.Sprintf(format, args...))
}

// list notes the entries that a list gains and loses.
func (s *settings) list(field string, was, is []string, moreIsWider bool) {
	for _, entry := range is {
		if !slices.Contains(was, entry) {
			s.note(direction(moreIsWider), "adds %s to %s", entry, field)
		}
	}
	for _, entry := range was {
		if !slices.Contains(is, entry) {
			s.note(direction(!moreIsWider), "drops %s from %s", entry, field)
		}
	}
}

// others notes, as unclear, every field that differs and is not named as understood.
// A field that a later version adds is thus reported until someone gives it a meaning here.
func (s *settings) others(was, is map[string]json.RawMessage, understood ...string) {
	both := maps.Clone(was)
	maps.Copy(both, is)
	for _, field := range sortedKeys(both) {
		switch old, value := string(was[field]), string(is[field]); {
		case old == value || slices.Contains(understood, field):
		case len(old)+len(value) > 200:
			s.note(Unclear, "changes %s", field)
		default:
			s.note(Unclear, "changes %s from %s to %s", field, cmp.Or(old, "unset"), cmp.Or(value, "unset"))
		}
	}
}

func fields[Spec v1alpha1.OIDCProviderSpec | v1alpha1.UpstreamSpec](spec *Spec) map[string]json.RawMessage {
	byName := map[string]json.RawMessage{}
	// A spec that compiled marshals, and to an object.
	text, _ := json.Marshal(spec)
	_ = json.Unmarshal(text, &byName)
	return byName
}

func (s *settings) provider(was, is *policy.Provider) {
	s.list("audiences", was.Spec.Audiences, is.Spec.Audiences, true)
	s.list("algorithms", was.Algorithms, is.Algorithms, true)
	if was.ClockSkew != is.ClockSkew {
		s.note(direction(is.ClockSkew > was.ClockSkew), "changes clockSkew from %s to %s", was.ClockSkew, is.ClockSkew)
	}
	if was.MaxTokenAge != is.MaxTokenAge {
		s.note(direction(is.MaxTokenAge == 0 || was.MaxTokenAge != 0 && is.MaxTokenAge > was.MaxTokenAge),
			"changes maxTokenAge from %s to %s", cmp.Or(was.Spec.MaxTokenAge, "unset"), cmp.Or(is.Spec.MaxTokenAge, "unset"))
	}
	if was.Profile.Name != is.Profile.Name {
		s.note(Unclear, "changes profile from %s to %s", was.Profile.Name, is.Profile.Name)
	}
	s.others(fields(was.Spec), fields(is.Spec), "audiences", "algorithms", "clockSkew", "maxTokenAge", "profile",
		// These show in what the rules allow.
		"strategy", "dedicated", "anchorClaims", "requiredClaims", "allowedNamespaces", "singleUse")
}

func (s *settings) upstream(was, is *policy.Upstream) {
	existed := was != nil && !was.Broken
	if passed := existed && was.Spec.Passthrough; passed != is.Spec.Passthrough {
		s.note(direction(!passed), "sets passthrough to %t, which lets the upstream's own accounts through", !passed)
	}
	if !existed {
		return
	}
	s.list("oci.immutableTags", texts(was.ImmutableTags), texts(is.ImmutableTags), false)
	if was.MaxUpload != is.MaxUpload {
		s.note(direction(is.MaxUpload == 0 || was.MaxUpload != 0 && is.MaxUpload > was.MaxUpload), "changes maxUploadSize")
	}
	if is.Ecosystem.ClientsChooseAudience {
		s.list("hosts, from which the exchange makes its audiences", was.Spec.Hosts, is.Spec.Hosts, true)
	}
	parents := map[string]string{}
	for _, d := range was.Domains {
		parents[d.Name] = d.ParentUUID
	}
	for _, d := range is.Domains {
		if parent, ok := parents[d.Name]; ok && parent != d.ParentUUID {
			s.note(Unclear, "changes the parentUUID of the domain %s", d.Name)
		}
	}
	s.others(fields(withoutImmutableTags(was.Spec)), fields(withoutImmutableTags(is.Spec)), "passthrough", "maxUploadSize",
		// These only lead to what /u/NAME does.
		"hosts", "default",
		// These show in what the rules allow.
		"adminNamespaces", "domains", "roles", "baselineActions")
}

func withoutImmutableTags(spec *v1alpha1.UpstreamSpec) *v1alpha1.UpstreamSpec {
	rest := *spec
	rest.OCI = cmp.Or(spec.OCI, &v1alpha1.OCISettings{}).DeepCopy()
	rest.OCI.ImmutableTags = nil
	return &rest
}
