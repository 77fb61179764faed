package review

import (
	"reflect"
	"slices"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

func selectsByLabel(u *v1alpha1.Upstream) bool {
	return slices.ContainsFunc(u.Spec.Domains, func(d v1alpha1.Domain) bool { return d.NamespaceSelector != nil })
}

// labelChanges reports the access that a change could add through a namespaceSelector, when the files do
// not hold a namespace's labels. It assumes the worst: after the change every selector takes the namespace,
// and before it only the selectors did that the change leaves alone.
func labelChanges(before, after policy.Objects, reported []Change, now time.Time) []Change {
	unknown := unlabelled(after)
	unchanged := func(upstream string, d *v1alpha1.Domain) bool {
		return slices.ContainsFunc(after.Upstreams, func(u *v1alpha1.Upstream) bool {
			return u.Name == upstream && slices.ContainsFunc(u.Spec.Domains, func(later v1alpha1.Domain) bool {
				return later.Name == d.Name && reflect.DeepEqual(later.NamespaceSelector, d.NamespaceSelector)
			})
		})
	}
	unknownBefore := slices.DeleteFunc(slices.Clone(unknown), func(name string) bool { return before.Namespaces[name] != nil })
	was := newSide(selected(before, unknownBefore, unchanged), now)
	is := newSide(selected(after, unknown, func(string, *v1alpha1.Domain) bool { return true }), now)

	var changes []Change
	for _, change := range is.accessBeyond(was, map[certainty]Effect{no: Unclear, ifConditionsAgree: Unclear}) {
		if !slices.ContainsFunc(reported, func(c Change) bool {
			return c.Effect != Narrows && c.Ref == change.Ref && reflect.DeepEqual(c.Access, change.Access)
		}) {
			change.Why = []string{"it depends on the labels of the namespace " + change.Ref.Namespace + ", for which the files hold no Namespace"}
			changes = append(changes, change)
		}
	}
	return changes
}

// selected returns the objects as if some domains' selectors took the namespaces.
func selected(objects policy.Objects, namespaces []string, takes func(upstream string, d *v1alpha1.Domain) bool) policy.Objects {
	objects.Upstreams = slices.Clone(objects.Upstreams)
	for i, u := range objects.Upstreams {
		u = u.DeepCopy()
		for j := range u.Spec.Domains {
			if d := &u.Spec.Domains[j]; d.NamespaceSelector != nil && takes(u.Name, d) {
				d.Namespaces = append(d.Namespaces, namespaces...)
			}
		}
		objects.Upstreams[i] = u
	}
	return objects
}

// LabelNotes says what an answer from files about an upstream cannot know, for lack of Namespace objects.
func LabelNotes(objects policy.Objects, upstream string) []string {
	var l linter
	l.selectors(objects)
	var notes []string
	for _, finding := range l.findings {
		if finding.Ref.Name == upstream {
			notes = append(notes, "in a cluster more may be allowed: "+finding.Field+" "+finding.Message)
		}
	}
	return notes
}
