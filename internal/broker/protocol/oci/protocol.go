// Package oci is a Docker token server, and a proxy for the OCI distribution API. The gate hands it the calls
// to an OCI upstream.
//
// A client first trades its CI token for a registry token (token.go, exchange.go). For each request that
// follows, route.go reads the path, operations.go finds the handler, and authorize.go checks both the token and
// the policy. A push uploads its blobs (upload.go) and then its manifest (manifest.go). Each is sent with a
// permit, and signed in to the registry by package registryauth.
//
// https://github.com/opencontainers/distribution-spec/blob/v1.1.1/spec.md
// https://github.com/distribution/distribution/blob/v3.0.0/docs/content/spec/auth/token.md
package oci

import (
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/oci/registryauth"
	"github.com/postern-dev/postern/internal/denial"
)

const (
	tokenPath       = "/token"
	certificatePath = "/token/certificate"
)

// New returns the protocol.
func New() *gate.Protocol {
	registries := registryauth.NewClient()
	return &gate.Protocol{
		Type:      v1alpha1.TypeOCI,
		RootPaths: []string{"/v2", "/v2/", tokenPath, certificatePath},
		Login:     loginFor,
		Serve:     func(c *gate.Call) error { return (&call{Call: c, registries: registries}).serve() },
		Refuse:    refuse,
	}
}

// loginFor has the proxy take the token server's tokens, besides what every route takes.
func loginFor(r gate.Route) gate.Login {
	if r.Path == tokenPath {
		return gate.Login{}
	}
	return gate.Login{Use: serviceOf(r.Upstream)}
}

// call is a request to the token server or the proxy.
type call struct {
	*gate.Call
	registries *registryauth.Client
	route      route
	query      query
	// token is set if the caller showed one from the token server.
	token *registryToken
	// pushing says that the client asked the token server for a push, with success or without.
	pushing bool
}

func (c *call) serve() error {
	switch c.Path {
	case tokenPath:
		return c.serveToken()
	case certificatePath:
		return c.serveCertificate()
	}
	c.W.Header().Set("Docker-Distribution-Api-Version", "registry/2.0")
	if c.Upstream.DirectTokens() {
		return withCode(codeUnsupported, denial.New(denial.BadRequest,
			"Postern only issues tokens for the upstream %q; push and pull at the registry itself", c.Upstream.Name).WithStatus(http.StatusNotFound))
	}
	var err error
	if c.route, err = parseRoute(c.Request.Method, c.Path); err != nil {
		return err
	}
	if c.query, err = parseQuery(c.route.endpoint, c.Request.Method, c.Request.URL.RawQuery); err != nil {
		return err
	}
	if err = c.identify(); err == nil {
		err = operationFor(c.route.endpoint, c.Request.Method).serve(c)
	}
	if err == nil {
		return nil
	}
	if d := denial.From(err); d.Status() == http.StatusUnauthorized {
		return c.challenge(d)
	}
	return err
}

func (c *call) ping() error {
	principal, err := c.Authenticate()
	switch {
	case err != nil:
		return err
	case c.Passthrough():
		err = c.checkLogin()
	case c.token != nil:
	case principal.IsAnonymous():
		// Every client starts with this request, to learn where to get a token. So the 401 is kept out of the
		// audit log.
		d := denial.New(denial.MissingCredential, "get a token from the realm in WWW-Authenticate")
		c.Quiet()
		c.W.Header().Set(denial.Header, string(d.Code))
		return c.Refuse(refuse(c.Call, c.challenge(d)))
	default:
		if d := principal.Recognise(c.Now()); d != nil {
			return d
		}
	}
	if err != nil {
		return err
	}
	c.Quiet()
	return c.JSON(http.StatusOK, struct{}{})
}
