// Package packages holds what the PyPI, npm, Maven and Cargo protocols share.
package packages

import (
	"errors"
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/route"
)

// Handler serves one route.
type Handler func(*gate.Call, route.Vars) error

// Failure is what a client is told in place of what it asked for: a denial, or the upstream's own no.
type Failure struct {
	Status int
	// Code is empty unless it is a denial.
	Code    denial.Code
	Message string
}

// Error is the one line that a client should print.
func (f *Failure) Error() string {
	if f.Code == "" {
		return f.Message
	}
	return string(f.Code) + ": " + f.Message
}

// Protocol describes a package protocol.
type Protocol struct {
	Type      v1alpha1.UpstreamType
	RootPaths []string
	Auth      upstream.Auth
	Routes    route.Table[Handler]
	// Hint ends the message for a request that fits no route.
	Hint string
	// Fail writes a failure as the protocol's clients show it.
	Fail func(*gate.Call, *Failure) error
}

// Gate returns the protocol as the gate serves it.
func (p Protocol) Gate() *gate.Protocol {
	return &gate.Protocol{
		Type:      p.Type,
		RootPaths: p.RootPaths,
		Serve: func(c *gate.Call) error {
			err := p.serve(c)
			if failure, ok := errors.AsType[*Failure](err); ok {
				c.W.Header().Set("Cache-Control", "no-store")
				return p.Fail(c, failure)
			}
			return err
		},
		Refuse: func(c *gate.Call, d *denial.Denial) { _ = p.Fail(c, &Failure{d.Status(), d.Code, d.Message}) },
	}
}

func (p Protocol) serve(c *gate.Call) error {
	if c.Upstream.Broken {
		return denial.New(denial.NotGranted, "the upstream %q is broken; its status says why", c.Upstream.Name)
	}
	c.Auth = p.Auth
	path, err := route.Parse(c.Path)
	if err != nil {
		return Malformed(err)
	}
	match, ok := p.Routes.Find(c.Request.Method, path)
	if !ok {
		return NoRoute(c, p.Hint)
	}
	return match.Value(c, match.Vars)
}

// NoRoute refuses a request that Postern does not forward.
func NoRoute(c *gate.Call, hint string) error {
	return denial.New(denial.BadRequest, "Postern does not serve %s here; %s", denial.Quote(c.Request.Method+" "+c.Path), hint).
		WithStatus(http.StatusNotFound)
}

// Problem is a failure as RFC 9457 writes it.
func (f *Failure) Problem() gate.Problem {
	return gate.Problem{Title: http.StatusText(f.Status), Status: f.Status, Detail: f.Error(), Code: f.Code}
}

// FailInStatusLine is the Fail of a protocol whose clients log in with Basic, and of which some print
// only the status line. That costs the connection, so routine answers to reads go without.
func FailInStatusLine(c *gate.Call, f *Failure, problem []byte) error {
	if f.Status == http.StatusUnauthorized {
		c.W.Header().Set("WWW-Authenticate", `Basic realm="postern"`)
	}
	contentType := "application/problem+json"
	if f.Status == http.StatusNotFound {
		// Maven 3.9 takes any problem document for a failed transfer, even where a missing file is fine.
		contentType = "application/json"
	}
	if route.SafeMethod(c.Request.Method) && (f.Code == denial.MissingCredential || f.Status == http.StatusNotFound) {
		return c.Reply(f.Status, contentType, problem)
	}
	return c.ReplyWithReason(f.Status, f.Error(), contentType, problem)
}

// Exchange trades the caller's CI token for a session that is bound to the call's upstream.
func Exchange(c *gate.Call, within policy.ScopeEntry) (token string, ticket *gate.Ticket, err error) {
	within.Upstream = c.Upstream.Name
	if ticket, err = c.Exchange(gate.Terms{Scope: policy.Scope{within}}); err != nil {
		return "", nil, err
	}
	c.W.Header().Set("Cache-Control", "no-store")
	token, err = ticket.Sign(nil)
	return token, ticket, err
}

// UseTokenIn makes the call authenticate with a member of its small JSON body.
func UseTokenIn(c *gate.Call, key string) error {
	text, err := c.ReadBody(gate.SmallBody)
	if err != nil {
		return err
	}
	document, err := ParseDocument(text, key)
	if err != nil || document.Text(key) == "" {
		return denial.New(denial.BadRequest, "the body must be a JSON object with the token in %q", key)
	}
	c.UseToken(document.Text(key))
	return nil
}
