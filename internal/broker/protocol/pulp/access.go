package pulp

import (
	"net/http"
	"slices"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
)

// target is an action on a repository or distribution. A grant that limits versions may still cancel tasks.
func (r *request) target(o *object, action string) policy.Target {
	return policy.Target{
		Name:       r.name(o.kind().Plugin, o.Name),
		Alias:      o.PRN,
		Action:     action,
		AnyVersion: action == pulpref.ChangeTask,
	}
}

// granted is Allows by the rules alone: a login that passes through is granted nothing.
func (r *request) granted(target policy.Target) bool {
	return r.Principal().Allows(r.Now(), r.Upstream, target)
}

// holdsAll reports whether the caller holds an action on every name of a plugin, or with none, of the site.
func (r *request) holdsAll(plugin, action string) bool {
	return len(r.grantingEveryName(plugin, action)(r.Principal())) > 0
}

// holders finds the publishers that allow a request that is about no single name.
type holders func(*policy.Principal) []*policy.Publisher

func (r *request) grantingEveryName(plugin, action string) holders {
	return func(p *policy.Principal) []*policy.Publisher {
		return p.GrantingEveryName(r.Now(), r.Upstream, action, r.namePattern(plugin))
	}
}

func (r *request) grantingSomeName(plugin string, actions ...string) holders {
	return func(p *policy.Principal) []*policy.Publisher {
		var all []*policy.Publisher
		for _, action := range actions {
			for _, publisher := range p.GrantingSomeName(r.Now(), r.Upstream, action, r.namePattern(plugin)) {
				if !slices.Contains(all, publisher) {
					all = append(all, publisher)
				}
			}
		}
		return all
	}
}

// everyName describes a request about a plugin's names, or the site's, for the audit log.
func (r *request) everyName(plugin, action string) policy.Target {
	return policy.Target{Name: r.namePattern(plugin).String(), Action: action}
}

// check decides a target whose name Postern looked up. shown is the href or path that the caller wrote. The
// usual denial names the object, so a caller who holds nothing on it gets outside instead.
func (r *request) check(target policy.Target, shown string) error {
	d := r.Check(target)
	if d.Allowed() {
		return nil
	}
	r.NoteTarget(target)
	// A person's own login has shown them the object already.
	if r.Passthrough() || slices.ContainsFunc(r.Upstream.Ecosystem.Actions, func(action string) bool {
		return r.granted(policy.Target{Name: target.Name, Alias: target.Alias, Action: action, AnyVersion: true, Unguarded: true})
	}) {
		return d.Denial
	}
	return r.outside(shown).Because(d.Denial)
}

// outside is the denial both for an object that does not exist and for one that the caller may not know of, so
// that the two cannot be told apart.
func (r *request) outside(shown string) *denial.Denial {
	if !r.Passthrough() {
		if stranger := r.Principal().Recognise(r.Now()); stranger != nil {
			return stranger
		}
	}
	return denial.New(denial.NotGranted, "%s does not exist, or no grant or content guard opens it to this caller", denial.Quote(shown))
}

// absent is the denial for an object that does not exist. It is a 404 for a caller who holds the action on
// every name, and so has nothing to learn from it. Any other gets outside.
func (r *request) absent(plugin, action, shown string) error {
	if r.holdsAll(plugin, action) {
		return denial.New(denial.BadRequest, "%s does not exist", denial.Quote(shown)).WithStatus(http.StatusNotFound)
	}
	return r.outside(shown)
}

// need checks a further right that the request takes, and keeps it for authorize to record. For example, adding
// content to repository A from repository B has the target "modify A", and needs "view B".
func (r *request) need(target policy.Target, shown string) error {
	if err := r.check(target, shown); err != nil {
		return err
	}
	if !slices.Contains(r.needs, target) {
		r.needs = append(r.needs, target)
	}
	return nil
}

// needNamed is need for a name that the caller wrote.
func (r *request) needNamed(target policy.Target) error {
	if _, err := r.Precheck(target); err != nil {
		return err
	}
	return r.need(target, target.Name)
}

// authorize is the last step before a request goes upstream. The request's own target comes last,
// so that a token is spent only if all else holds.
func (r *request) authorize(effect gate.Effect, target policy.Target) (gate.Permit, error) {
	for _, further := range r.needs {
		if further == target {
			continue
		}
		if _, err := r.Authorize(gate.Reads, further); err != nil {
			return gate.Permit{}, err
		}
	}
	return r.Authorize(effect, target)
}

// authorizeNeeds is authorize for a read that has no target but its needs.
func (r *request) authorizeNeeds() (gate.Permit, error) { return r.authorize(gate.Reads, r.needs[0]) }

// toTake lists what the caller must hold to take content out of a repository: to list it, or to copy or serve
// it under the names in into. That is view, and if a content guard covers the repository, download too.
// Otherwise a copy to an unguarded name would get round the guard.
//
// A caller who may modify the repository does without download if one of into lies behind the same guard.
func (r *request) toTake(repository *object, view string, into ...string) []policy.Target {
	targets := []policy.Target{r.target(repository, view)}
	guard := r.Upstream.GuardOf(targets[0].Name)
	if guard == "" || (r.behind(guard, into) && r.granted(r.target(repository, repository.kind().Permission("modify")))) {
		return targets
	}
	return append(targets, r.target(repository, pulpref.Download))
}

func (r *request) behind(guard string, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return r.Upstream.GuardOf(name) == guard })
}

func (r *request) mayTake(repository *object, into ...string) bool {
	targets := r.toTake(repository, repository.kind().Permission("view"), into...)
	return !slices.ContainsFunc(targets, func(target policy.Target) bool { return !r.granted(target) })
}

func (r *request) needToTake(repository *object, view, shown string, into ...string) error {
	for _, target := range r.toTake(repository, view, into...) {
		if err := r.need(target, shown); err != nil {
			return err
		}
	}
	return nil
}
