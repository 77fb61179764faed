// Package dtrack takes SBOMs to Dependency-Track, through PIA's route and through Dependency-Track's own API.
//
// Dependency-Track finds a project by name across its whole portfolio, and reads an upload's parent
// only when it creates one. So it is always the name that is authorised: a UUID is looked up to learn
// its name, and a name that no domain lists is checked against all its versions upstream.
package dtrack

import (
	"context"
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

const keyHeader = "X-Api-Key"

var (
	keyHeaders = []string{keyHeader}
	sendKey    = upstream.InHeader(keyHeader, "")
)

// call is a request to one Dependency-Track.
type call struct {
	*gate.Call
	vars route.Vars
	// locked replaces the caller's context while the call holds the lock on a first claim.
	locked context.Context
	cancel context.CancelFunc
	// homes remembers what home found.
	homes map[string]string
}

type handler func(*call) error

// New returns the protocol.
func New() *gate.Protocol {
	routes := route.Table[handler]{
		route.New[handler]("PUT POST", "/api/v1/bom", uploadOf(bom)),
		route.New[handler]("PUT POST", "/api/v1/vex", uploadOf(vex)),
		route.New[handler]("GET", "/api/v1/bom/token/{token}", pollAt("bom")),
		route.New[handler]("GET", "/api/v1/event/token/{token}", pollAt("event")),
		route.New[handler]("GET", "/api/v1/project", (*call).listProjects),
		route.New[handler]("GET", "/api/v1/project/lookup", (*call).lookupProject),
		route.New[handler]("GET", "/api/v1/project/{uuid}", (*call).getProject),
		route.New[handler]("PATCH", "/api/v1/project/{uuid}", (*call).patchProject),
		route.New[handler]("DELETE", "/api/v1/project/{uuid}", (*call).deleteProject),
		route.New[handler]("GET", "/api/v1/metrics/project/{uuid}/refresh", (*call).refreshMetrics),
		report("/api/v1/metrics/project/{uuid}/current", viewPortfolio),
		report("/api/v1/finding/project/{uuid}", "VIEW_VULNERABILITY"),
		report("/api/v1/violation/project/{uuid}", "VIEW_POLICY_VIOLATION"),
		route.New[handler]("GET", "/api/v1/team/self", (*call).describeTeam),
		route.New[handler]("GET", "/api/version", newVersions().serve),
	}
	return &gate.Protocol{
		Type:      v1alpha1.TypeDependencyTrack,
		RootPaths: []string{piaPath, "/api/v1/", "/api/version"},
		Serve:     func(c *gate.Call) error { return serve(&call{Call: c}, routes) },
		Refuse:    refuse,
	}
}

func serve(c *call, routes route.Table[handler]) error {
	defer func() {
		if c.cancel != nil {
			c.cancel()
		}
	}()
	c.Auth = sendKey
	if c.Path == piaPath {
		return c.uploadAsPIA()
	}
	c.KeyHeaders = keyHeaders
	path, err := route.Parse(c.Path)
	if err != nil {
		return denial.New(denial.BadRequest, "%v", err)
	}
	match, found := routes.Find(c.Request.Method, path)
	if !found {
		if err := c.Admit(""); err != nil {
			return err
		}
		return denial.New(denial.NotGranted, "Postern does not pass on %s; it serves the routes with which CI jobs upload and follow their own projects",
			denial.Quote(c.Request.Method+" "+c.Path))
	}
	c.vars = match.Vars
	return match.Value(c)
}

func refuse(c *gate.Call, d *denial.Denial) {
	if c.Path == piaPath {
		refuseAsPIA(c, d)
		return
	}
	// Dependency-Track words its own refusals as problems too.
	gate.RefuseWithProblem(c, d)
}

func uploadOf(kind documentKind) handler {
	return func(c *call) error {
		if err := c.Admit(ecosystem.Publish); err != nil {
			return err
		}
		s := &submission{kind: kind}
		body, err := c.parseUpload(s)
		if err != nil {
			return err
		}
		response, err := c.upload(s, body)
		if err != nil {
			return err
		}
		return c.relay(response, kind.permissions)
	}
}

// admitFollower admits any job that may upload, to a request that the audit log must not take for an upload.
func (c *call) admitFollower() error {
	c.NoteTarget(lookup)
	return c.Admit(ecosystem.Publish)
}

// pollAt checks no name: only the uploader knows the token, and the answer is one bit.
func pollAt(resource string) handler {
	return func(c *call) error {
		if err := c.admitFollower(); err != nil {
			return err
		}
		if !isToken(c.vars["token"]) {
			return denial.New(denial.BadRequest, "%s is not the token of an upload", denial.Quote(c.vars["token"]))
		}
		return c.forward(c.request(http.MethodGet, "/api/v1/"+resource+"/token/"+c.vars["token"], nil), "BOM_UPLOAD")
	}
}
