package pulp

import (
	"slices"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
	"github.com/postern-dev/postern/internal/route"
)

// operation is what a route of the REST API does.
type operation struct {
	access
	serve func(*apiRequest) error
	// kind is nil for a list across plugins.
	kind   *pulpref.Kind
	class  pulpref.Class
	fields fields
}

// access is what a caller must hold before a route's body is read, or Pulp is asked which object the
// request is about. The handler then authorises the action on that object.
type access struct {
	action string
	// anywhere says that the action may be held outside the route's plugin and Pulp domain.
	anywhere bool
}

// inPlugin needs the action on some name of the route's plugin, in the Pulp domain of the path.
func inPlugin(action string) access { return access{action: action} }

// onSomeName needs the action on any name. It is for lists, which are empty where the caller holds nothing.
func onSomeName(action string) access { return access{action: action, anywhere: true} }

// anyGrant needs any action on any name. It is for routes that any of several actions opens.
var anyGrant = onSomeName("")

// admit makes the check that the operation's access declares.
func (o operation) admit(c *gate.Call, path route.Path, s site) (*request, error) {
	r, err := admit(c, path, o.action)
	if r.site = s; err != nil || o.anywhere {
		return r, err
	}
	target := r.everyName(o.plugin(), o.action)
	if r.NoteTarget(target); len(r.grantingSomeName(o.plugin(), o.action)(r.Principal())) == 0 {
		return nil, denial.New(denial.NotGranted, "no grant gives %s on any name in %s", denial.Quote(o.action), denial.Quote(target.Name))
	}
	return r, nil
}

// plugin is empty for a list across plugins, and for tasks and uploads, which belong to none.
func (o operation) plugin() string {
	if o.kind == nil || !slices.Contains(pulpref.Plugins, o.kind.Plugin) {
		return ""
	}
	return o.kind.Plugin
}

// subjectIn returns the object that a path's variables point at.
func (o operation) subjectIn(s site, vars route.Vars) (pulpref.Ref, bool) {
	if o.kind == nil {
		return pulpref.Ref{}, false
	}
	return pulpref.Parse(pulpref.Ref{Root: s.root, Kind: o.kind, ID: vars["id"], Version: vars["number"]}.Href())
}
