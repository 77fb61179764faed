// Package packages holds what the PyPI, npm, Maven and Cargo protocols share. It lies between their handlers
// and the gate.
//
// In an upload, [Receive] checks the name before it spools the file, [Inspect] looks inside the file, and
// [Write.Forward] gets the gate's permit and sends the rebuilt request. reply.go passes the upstream's answer
// on.
package packages

import (
	"errors"
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/mux"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/route"
)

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
	// Auth says how the upstream's credential is sent.
	Auth   upstream.Auth
	Routes mux.Table
	// Hint ends the message for a request that fits no route.
	Hint string
	// Refuse words a failure as the protocol's clients show it. Default: InStatusLine, with the failure's Problem.
	Refuse func(*gate.Call, *Failure) gate.Refusal
}

// Gate returns the protocol as the gate serves it.
func (p Protocol) Gate() *gate.Protocol {
	if p.Refuse == nil {
		p.Refuse = func(c *gate.Call, f *Failure) gate.Refusal { return InStatusLine(c, f, f.Problem()) }
	}
	return &gate.Protocol{
		Type:      p.Type,
		RootPaths: p.RootPaths,
		Login:     gate.Login{Auth: p.Auth}.Always,
		Serve: func(c *gate.Call) error {
			err := p.serve(c)
			if failure, ok := errors.AsType[*Failure](err); ok {
				c.W.Header().Set("Cache-Control", "no-store")
				return c.Refuse(p.Refuse(c, failure))
			}
			return err
		},
		Refuse: func(c *gate.Call, d *denial.Denial) gate.Refusal {
			return p.Refuse(c, &Failure{d.Status(), d.Code, d.Message})
		},
	}
}

func (p Protocol) serve(c *gate.Call) error {
	if c.Upstream.Broken {
		return denial.New(denial.NotGranted, "the upstream %q is broken; its status says why", c.Upstream.Name)
	}
	return mux.Serve(c, p.Routes, func(c *gate.Call, _ route.Path) error { return mux.NotFound(c, p.Hint) })
}

// Problem is a failure as RFC 9457 writes it.
// https://www.rfc-editor.org/rfc/rfc9457#section-3
func (f *Failure) Problem() gate.Problem {
	return gate.Problem{Title: http.StatusText(f.Status), Status: f.Status, Detail: f.Error(), Code: f.Code}
}

// InStatusLine is the refusal of a protocol whose clients log in with Basic, and of which some print only
// the status line. problem is the body: the failure's Problem, perhaps with more members.
func InStatusLine[T any](c *gate.Call, f *Failure, problem T) gate.Refusal {
	refusal := gate.JSONRefusal(f.Status, problem)
	refusal.Challenge = gate.BasicChallenge
	// A 404 keeps the plain JSON type. Maven 3.9 takes any problem document for a failed transfer, even where a
	// missing file is fine:
	// https://github.com/apache/maven-resolver/blob/maven-resolver-1.9.24/maven-resolver-transport-http/src/main/java/org/eclipse/aether/transport/http/HttpTransporter.java#L633-L641
	if f.Status != http.StatusNotFound {
		refusal.ContentType = "application/problem+json"
	}
	// Sending a Reason closes the connection, so a read's 404 has none: clients ask for many files that are not
	// there.
	if f.Status != http.StatusNotFound || !route.SafeMethod(c.Request.Method) {
		refusal.Reason = f.Error()
	}
	return refusal
}

// Exchange trades the caller's CI token for a session that is bound to the call's upstream. The token may
// have one of the audiences in place of its provider's.
func Exchange(c *gate.Call, within policy.ScopeEntry, audiences ...string) (token string, ticket *gate.Ticket, err error) {
	within.Upstream = c.Upstream.Name
	if ticket, err = c.Exchange(gate.Terms{Scope: policy.Scope{within}, Audiences: audiences}); err != nil {
		return "", nil, err
	}
	c.W.Header().Set("Cache-Control", "no-store")
	token, err = ticket.Sign(nil)
	return token, ticket, err
}

// UseTokenIn makes the call authenticate with a member of its small JSON body.
func UseTokenIn(c *gate.Call, key string) error {
	text, err := c.ReadSmallBody()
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
