package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/spelling"
)

// Actions is a sorted set of actions.
type Actions []string

// Has reports whether action is in the set.
func (a Actions) Has(action string) bool {
	_, found := slices.BinarySearch(a, action)
	return found
}

func (a Actions) where(keep func(action string) bool) Actions {
	return slices.DeleteFunc(slices.Clone(a), func(action string) bool { return !keep(action) })
}

func newActions(lists ...[]string) Actions {
	actions := slices.Concat(lists...)
	slices.Sort(actions)
	return slices.Compact(actions)
}

// Expand returns the actions that a word stands for; none if the upstream does not know it.
func (u *Upstream) Expand(word string) []string {
	if actions, ok := u.Ecosystem.Shorthands[word]; ok {
		return actions
	}
	if at := slices.Index(u.Ecosystem.Actions, word); at >= 0 {
		return u.Ecosystem.Actions[at : at+1 : at+1]
	}
	return nil
}

// IsRead reports whether an action changes nothing.
func (u *Upstream) IsRead(action string) bool { return slices.Contains(u.Ecosystem.Reads, action) }

// IsDownload reports whether guards decide an action.
func (u *Upstream) IsDownload(action string) bool {
	return slices.Contains(u.Ecosystem.Downloads, action)
}

func (u *Upstream) compileActions(r *report, severity Severity, field string, words []string) Actions {
	var lists [][]string
	for i, word := range words {
		actions := u.Expand(word)
		if len(actions) == 0 {
			r.add(severity, ReasonUnknownAction, item(field, i), fmt.Sprintf("the upstream %q has no action %q", u.Name, word), suggest(word, u.Ecosystem.Actions))
		}
		lists = append(lists, actions)
	}
	return newActions(lists...)
}

// suggest words the fix for an unknown word.
func suggest(word string, known []string) string {
	if nearest, ok := spelling.Nearest(word, known); ok {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	const shown = 20
	if len(known) > shown {
		known = append(known[:shown:shown], "...")
	}
	return "use one of " + strings.Join(known, ", ")
}

func (u *Upstream) compileRoles(r *report, own []v1alpha1.Role) {
	read, publish := u.Expand(ecosystem.Read), u.Expand(ecosystem.Publish)
	u.Roles = map[string]Actions{
		"reader":     newActions(read),
		"publisher":  newActions(read, publish),
		"maintainer": newActions(u.Ecosystem.Actions),
	}
	for name, actions := range u.Ecosystem.Roles {
		u.Roles[name] = newActions(actions)
	}
	for i, role := range own {
		field := item("spec.roles", i)
		if _, taken := u.Roles[role.Name]; taken {
			r.add(Error, ReasonConflict, field+".name", fmt.Sprintf("there is a role %q already", role.Name), "choose another name")
			continue
		}
		u.Roles[role.Name] = u.compileActions(r, Error, field+".actions", role.Actions)
	}
}
