// Package pypi speaks PyPI's upload API, its trusted-publishing exchange, and the simple index.
package pypi

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

// New returns the protocol.
func New() *gate.Protocol {
	on := route.New[packages.Handler]
	return packages.Protocol{
		Type:      v1alpha1.TypePyPI,
		RootPaths: []string{"/_/oidc/"},
		Auth:      upstream.AsPassword("__token__"),
		Routes: route.Table[packages.Handler]{
			on("POST", "/", upload),
			on("POST", "/legacy", upload),
			on("POST", "/legacy/", upload),
			on("GET HEAD", "/simple", listProjects),
			on("GET HEAD", "/simple/", listProjects),
			on("GET HEAD", "/simple/{project}", listFiles),
			on("GET HEAD", "/simple/{project}/", listFiles),
			on("GET HEAD", "/packages/{project}/{file}", download),
			on("GET HEAD", "/packages/{file}", download),
			on("GET", "/_/oidc/audience", audience),
			on("POST", "/_/oidc/mint-token", mintToken),
			on("POST", "/_/oidc/github/mint-token", mintToken),
			on("POST", "/_/oidc/burn-token", burnToken),
		},
		Hint: "upload to the upstream's own address, and install from simple/ under it",
		Fail: fail,
	}.Gate()
}

// fail suits every client at once: uv reads the problem, the PyPA action the errors, and twine the status line.
func fail(c *gate.Call, f *packages.Failure) error {
	type entry struct {
		Code        denial.Code `json:"code"`
		Description string      `json:"description"`
	}
	body, err := json.Marshal(struct {
		gate.Problem
		Message string  `json:"message"`
		Errors  []entry `json:"errors"`
	}{f.Problem(), http.StatusText(f.Status), []entry{{f.Code, f.Message}}})
	if err != nil {
		return err
	}
	return packages.FailInStatusLine(c, f, body)
}

func upload(c *gate.Call, _ route.Vars) error {
	if err := c.Admit(ecosystem.Publish); err != nil && c.Admit(ecosystem.Delete) != nil {
		return err
	}
	body, err := c.Body(c.Upstream.MaxUpload)
	if err != nil {
		return err
	}
	form, err := readForm(c.Request.Header.Get("Content-Type"), body, packages.Receive(c))
	if err == nil && form.content != nil {
		err = packages.Inspect(c, func() error { return form.checkContents(form.content) })
	}
	if err != nil {
		return packages.Malformed(err)
	}
	// As it was written: some indexes need a final slash, and others refuse one.
	to, err := url.Parse(c.Upstream.Spec.URL)
	if err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodPost, URL: to, Body: form.rebuild(), Effect: gate.Publishes}
	target := policy.Target{Name: form.project, Version: form.version, Action: ecosystem.Publish}
	if form.content == nil {
		write.Effect, target.Action = gate.Writes, ecosystem.Delete
	}
	return write.Forward(c, target)
}

func audience(c *gate.Call, _ route.Vars) error {
	if c.Audience() == "" {
		return denial.New(denial.NotReady, "Postern has no one audience to offer; start it with --audience or --external-url")
	}
	c.Quiet()
	return c.JSON(http.StatusOK, map[string]string{"audience": c.Audience()})
}

func mintToken(c *gate.Call, _ route.Vars) error {
	if err := packages.UseTokenIn(c, "token"); err != nil {
		return err
	}
	token, ticket, err := packages.Exchange(c, policy.ScopeEntry{})
	if err != nil {
		return err
	}
	return c.JSON(http.StatusOK, struct {
		Success bool   `json:"success"`
		Token   string `json:"token"`
		Expires int64  `json:"expires"`
	}{true, token, ticket.Expires.Unix()})
}

// burnToken, like PyPI's, also accepts a token that is of no use already.
func burnToken(c *gate.Call, _ route.Vars) error {
	if err := packages.UseTokenIn(c, "token"); err != nil {
		return err
	}
	if err := c.Revoke(); err != nil && denial.From(err).Status() != http.StatusUnauthorized {
		return err
	}
	return c.JSON(http.StatusAccepted, struct{}{})
}
