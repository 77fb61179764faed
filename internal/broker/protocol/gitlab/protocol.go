// Package gitlab serves the part of GitLab's REST API that takes a job token, with the same policies.
package gitlab

import (
	"encoding/json"
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/route"
)

var (
	keyHeaders   = []string{"Job-Token", "Private-Token", "X-Nuget-Apikey"}
	privateToken = upstream.InHeader("Private-Token", "")
)

// New returns the protocol.
func New() *gate.Protocol {
	known := newDirectory()
	return &gate.Protocol{
		Type:   v1alpha1.TypeGitLab,
		Serve:  func(c *gate.Call) error { return serve(c, known) },
		Refuse: refuse,
	}
}

func refuse(c *gate.Call, d *denial.Denial) {
	if d.Status() == http.StatusUnauthorized {
		// Maven and NuGet send their password only when asked for it.
		c.W.Header().Set("WWW-Authenticate", `Basic realm="postern"`)
	}
	// GitLab's clients show message, and npm shows error.
	reply := map[string]string{"message": d.Error(), "error": d.Error()}
	if !needsReason(c, d) {
		_ = c.JSON(d.Status(), reply)
		return
	}
	body, _ := json.Marshal(reply) // Strings always marshal.
	_ = c.ReplyWithReason(d.Status(), d.Error(), typeJSON, body)
}

// needsReason says whether a denial goes in the status line too. That costs the connection, so the
// routine challenge to a read goes without.
func needsReason(c *gate.Call, d *denial.Denial) bool {
	path, err := route.Parse(c.Path)
	if err != nil || (route.SafeMethod(c.Request.Method) && d.Code == denial.MissingCredential) {
		return false
	}
	match, err := find(c.Request.Method, path)
	return err == nil && match.Value.is(statusLine)
}

// call is a request for an endpoint of the table.
type call struct {
	*gate.Call
	endpoint
	template  route.Template
	vars      route.Vars
	directory *directory
	// version is what the call writes. Until a new release's body is read, anyVersion stands in for it.
	version    string
	anyVersion bool
	project    project
}

func serve(c *gate.Call, known *directory) error {
	c.KeyHeaders, c.Auth = keyHeaders, privateToken
	path, err := route.Parse(c.Path)
	if err != nil {
		return denial.New(denial.BadRequest, "%v", err)
	}
	match, err := find(c.Request.Method, path)
	if err == nil {
		err = checkHeaders(c.Request.Header)
	}
	if err != nil {
		// So that the audit record says who asked.
		_, _ = c.Authenticate()
		return err
	}
	k := &call{
		Call: c, endpoint: match.Value, template: match.Template, vars: match.Vars, directory: known,
		version: match.Vars["version"], anyVersion: match.Value.is(tagInBody),
	}
	if k.is(trigger) {
		return k.serveTrigger()
	}
	if err := k.admitProject(); err != nil {
		return err
	}
	if k.is(conanLogin) && !c.Passthrough() {
		return k.serveConanLogin()
	}
	request, err := k.rebuild()
	if err != nil {
		return err
	}
	return k.authorizeAndSend(request)
}

func (k *call) target(project, action string) policy.Target {
	return policy.Target{Name: project, Action: action, Version: k.version, AnyVersion: k.anyVersion, Unguarded: !k.is(download)}
}

func (k *call) reads() bool { return k.Upstream.IsRead(k.policies[0]) }

func (k *call) effect() gate.Effect {
	switch {
	case k.reads():
		return gate.Reads
	case k.Request.Method == http.MethodDelete || k.is(uncounted):
		return gate.Writes
	}
	return gate.Publishes
}

func (k *call) authorizeAndSend(request *http.Request) error {
	if k.is(basicLogin) && !k.Passthrough() {
		account, err := k.directory.account(k.Call)
		if err != nil {
			return err
		}
		k.Auth = upstream.AsPassword(account)
	}
	for _, action := range k.policies {
		target := k.target(k.project.Path, action)
		decision, err := k.Authorize(target, k.effect())
		if err != nil {
			return err
		}
		if redirected, err := k.RedirectToLink(decision, target); redirected || err != nil {
			return err
		}
	}
	response, err := k.Send(request) //nolint:bodyclose // relay closes it.
	if err != nil {
		return err
	}
	return k.relay(request, response)
}

// serveConanLogin answers with a session. GitLab's own answer would have Postern's access token inside.
func (k *call) serveConanLogin() error {
	ticket, err := k.Exchange(gate.Terms{Scope: policy.Scope{{Upstream: k.Upstream.Name}}})
	if err != nil {
		return err
	}
	token, err := ticket.Sign(nil)
	if err != nil {
		return err
	}
	k.W.Header().Set("Cache-Control", "no-store")
	return k.Reply(http.StatusOK, "text/plain", []byte(token))
}
