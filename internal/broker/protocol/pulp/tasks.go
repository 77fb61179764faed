package pulp

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
)

// Pulp says that Postern's account started every task, so Postern must work out whose a task is. Mostly its
// locks tell: a task that locks a repository belongs to those who hold that repository. But a task that creates
// or deletes something has no exclusive lock on an object that exists.
//
// For those, Postern sends a mark as the request's correlation id, which Pulp stores with the task. A mark is
// markPrefix and then a digest of the job's identity. When a job asks for the task, its mark is worked out
// again and compared.
// https://github.com/pulp/pulpcore/blob/3.116.0/docs/user/guides/correlation-id.md
const (
	correlationHeader = "Correlation-Id"
	markPrefix        = "9057e120"
)

var correlationID = regexp.MustCompile(`^[0-9a-f]{32}$`)

// isCallersOwn reports whether a caller's correlation id may go upstream. One that looks like a mark may not,
// or a caller could pass a task off as another job's.
func isCallersOwn(id string) bool {
	return correlationID.MatchString(id) && !strings.HasPrefix(id, markPrefix)
}

// mark returns the caller's mark under a publisher. It differs by the publisher's namespace, the provider and
// the token's sub.
func (r *request) mark(publisher *policy.Publisher) string {
	digest := sha256.Sum256(toJSON([]string{publisher.Namespace, r.Principal().Provider.Name, r.Principal().Claims.Text("sub")}))
	return markPrefix + hex.EncodeToString(digest[:12])
}

// marks returns the caller's mark for each team that gives it an action somewhere in the site.
func (r *request) marks(action string) []string {
	var marks []string
	for _, publisher := range r.grantingSomeName("", action)(r.Principal()) {
		marks = append(marks, r.mark(publisher))
	}
	return slices.Compact(marks)
}

// locked is the repositories and distributions that a task has reserved.
type locked struct {
	exclusive, shared []*object
	// foreign says that the task also has an exclusive lock on something that no grant can name, such as a
	// remote or an exporter.
	foreign bool
}

// locksOf looks up what a task has locked. Each lock is a PRN, after "shared:" if the task only reads the
// object.
// https://github.com/pulp/pulpcore/blob/3.116.0/pulpcore/tasking/tasks.py#L499
func (r *request) locksOf(task *object) (locked, error) {
	var l locked
	for _, lock := range task.Locks {
		prn, shared := strings.CutPrefix(lock, "shared:")
		ref, ok := pulpref.Parse(prn)
		if !ok || !ref.Kind.Named() {
			l.foreign = l.foreign || (!shared && !isIncidental(prn))
			continue
		}
		o, err := r.find(ref)
		switch {
		case err != nil:
			return l, err
		case o == nil:
			l.foreign = l.foreign || !shared
		case shared:
			l.shared = append(l.shared, o)
		default:
			l.exclusive = append(l.exclusive, o)
		}
	}
	return l, nil
}

// isIncidental recognises the locks that an ordinary upload or change of a distribution takes besides its own.
// https://github.com/pulp/pulpcore/blob/3.116.0/pulpcore/app/viewsets/publication.py#L529-L555
func isIncidental(lock string) bool {
	return strings.HasPrefix(lock, uploadPRN) || strings.HasPrefix(lock, "prn:core.artifact:") ||
		(strings.HasPrefix(lock, "pdrn:") && strings.Contains(lock, ":distribution"))
}

// taskHolders finds who may view or cancel a task:
//   - Whoever holds the action on the whole Pulp domain may do it to any task.
//   - With exclusive locks, viewing takes the action on one of the locked objects, and cancelling on all of
//     them.
//   - With none, the task belongs to the job whose mark it has. Those who hold an object that it reads may view
//     it too.
func (r *request) taskHolders(task *object, action string) (holders, error) {
	l, err := r.locksOf(task)
	if err != nil {
		return nil, err
	}
	return func(p *policy.Principal) []*policy.Publisher {
		if all := r.grantingEveryName("", action)(p); len(all) > 0 {
			return all
		}
		subjects := l.exclusive
		if len(subjects) == 0 {
			own := slices.DeleteFunc(r.grantingSomeName("", action)(p), func(publisher *policy.Publisher) bool {
				return r.mark(publisher) != task.CorrelationID
			})
			// A shared lock on the caller's object is reason enough to see the task, but not to cancel it.
			if len(own) > 0 || action != pulpref.ViewTask || l.foreign {
				return own
			}
			subjects = l.shared
		}
		var publishers []*policy.Publisher
		for _, o := range subjects {
			d := p.Decide(r.Now(), r.Upstream, r.target(o, action))
			if action != pulpref.ViewTask && (!d.Allowed() || l.foreign) {
				return nil
			}
			publishers = append(publishers, d.Publishers...)
		}
		return slices.Compact(publishers)
	}, nil
}

// task returns the task that the path points at, and who may do the route's action to it.
func (a *apiRequest) task() (*object, holders, error) {
	ref := a.subject
	a.NoteTarget(a.taskTarget())
	task, err := a.find(ref)
	if err != nil {
		return nil, nil, err
	}
	if task == nil {
		return nil, nil, a.absent("", a.action, ref.Href())
	}
	allowing, err := a.taskHolders(task, a.action)
	if err == nil && len(allowing(a.Principal())) == 0 {
		err = a.outside(ref.Href())
	}
	return task, allowing, err
}

func (a *apiRequest) taskTarget() policy.Target {
	return policy.Target{Name: a.name("tasks", a.vars["id"]), Action: a.action}
}

func (a *apiRequest) showTask() error {
	_, allowing, err := a.task()
	if err != nil {
		return err
	}
	permit, err := a.AuthorizeBy(gate.Follows, a.taskTarget(), allowing)
	if err != nil {
		return err
	}
	return a.forward(permit, a.only("fields", "exclude_fields"))
}

func (a *apiRequest) cancelTask() error {
	_, allowing, err := a.task()
	if err != nil {
		return err
	}
	b, err := a.readBody(a.fields)
	if err != nil {
		return err
	}
	p, err := b.encode()
	if err != nil {
		return err
	}
	permit, err := a.AuthorizeBy(gate.Writes, a.taskTarget(), allowing)
	if err != nil {
		return err
	}
	return a.relay(permit, a.apiCall(http.MethodPatch, a.path.Escaped(), nil, p))
}

func (a *apiRequest) myTaskPermissions() error {
	task, viewers, err := a.task()
	if err != nil {
		return err
	}
	cancellers, err := a.taskHolders(task, pulpref.ChangeTask)
	if err != nil {
		return err
	}
	if _, err := a.AuthorizeBy(gate.Reads, a.taskTarget(), viewers); err != nil {
		return err
	}
	held := []string{pulpref.ViewTask}
	if len(cancellers(a.Principal())) > 0 {
		held = append(held, pulpref.ChangeTask)
	}
	return a.permissions(held)
}
