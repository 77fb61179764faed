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

// Pulp keeps a request's correlation id with the task that it starts. Where a task's locks will not
// say whose it is, Postern sends a mark as that id: markPrefix, then a digest of the job's identity.
const (
	correlationHeader = "Correlation-Id"
	markPrefix        = "9057e120"
)

var correlationID = regexp.MustCompile(`^[0-9a-f]{32}$`)

// isCallersOwn reports whether a caller's correlation id may go upstream. A mark may not.
func isCallersOwn(id string) bool {
	return correlationID.MatchString(id) && !strings.HasPrefix(id, markPrefix)
}

// mark stands for the caller as one team's rules see it.
func (r *request) mark(publisher *policy.Publisher) string {
	digest := sha256.Sum256(toJSON([]string{publisher.Namespace, r.Principal().Provider.Name, r.Principal().Claims.Text("sub")}))
	return markPrefix + hex.EncodeToString(digest[:12])
}

// marks returns the caller's mark for each team that gives it an action somewhere in the site.
func (r *request) marks(action string) []string {
	var marks []string
	for _, publisher := range r.holdingSome("", action)(r.Principal()) {
		marks = append(marks, r.mark(publisher))
	}
	return slices.Compact(marks)
}

// locked is the repositories and distributions that a task has reserved.
type locked struct {
	exclusive, shared []*object
	// foreign says that it also has something to itself that no grant can name, such as a remote or an exporter.
	foreign bool
}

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
func isIncidental(lock string) bool {
	return strings.HasPrefix(lock, uploadPRN) || strings.HasPrefix(lock, "prn:core.artifact:") ||
		(strings.HasPrefix(lock, "pdrn:") && strings.Contains(lock, ":distribution"))
}

// taskHolders finds who may view or cancel a task.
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
			own := slices.DeleteFunc(r.holdingSome("", action)(p), func(publisher *policy.Publisher) bool {
				return r.mark(publisher) != task.CorrelationID
			})
			// To be read by a task is reason enough to see it, but not to cancel it.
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
