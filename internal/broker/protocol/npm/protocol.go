// Package npm speaks the npm registry's protocol, with the exchange that is built into npm publish.
package npm

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/route"
)

const (
	exchangePath = "/-/npm/v1/oidc/"
	hint         = "it forwards install, search, publish, dist-tag, deprecate and unpublish"
	typeJSON     = "application/json"
)

// packageHandler serves a route of one package, whose name is valid.
type packageHandler func(c *gate.Call, name string, vars route.Vars) error

// New returns the protocol.
func New() *gate.Protocol {
	routes := route.Table[packages.Handler]{
		route.New[packages.Handler]("GET", "/-/ping", ping),
		route.New[packages.Handler]("GET", "/-/whoami", whoami),
		route.New[packages.Handler]("GET", "/-/v1/search", search),
	}
	// Clients write a scope's slash both encoded and not.
	for _, name := range []string{"@{scope}/{name}", "{name/}"} {
		on := func(methods, template string, serve packageHandler) {
			routes = append(routes, route.New(methods, strings.Replace(template, "NAME", name, 1), withName(serve)))
		}
		on("POST", exchangePath+"token/exchange/package/NAME", exchange)
		on("GET", "/-/package/NAME/visibility", visibility)
		on("GET", "/-/package/NAME/dist-tags", listTags)
		on("PUT POST", "/-/package/NAME/dist-tags/{tag}", addTag)
		on("DELETE", "/-/package/NAME/dist-tags/{tag}", removeTag)
		on("GET HEAD", "/NAME", getPackument)
		on("PUT", "/NAME", publishOrDeprecate)
		on("PUT", "/NAME/-rev/{rev}", unpublishVersions)
		on("DELETE", "/NAME/-rev/{rev}", unpublishPackage)
		on("GET HEAD", "/NAME/-/{file...}", getTarball)
		on("DELETE", "/NAME/-/{file...}", deleteTarball)
		on("GET HEAD", "/NAME/{version}", getManifest)
	}
	return packages.Protocol{
		Type: v1alpha1.TypeNPM, RootPaths: []string{exchangePath}, Auth: upstream.Bearer, Routes: routes, Hint: hint, Fail: fail,
	}.Gate()
}

func withName(serve packageHandler) packages.Handler {
	return func(c *gate.Call, vars route.Vars) error {
		name := vars["name"]
		if scope := vars["scope"]; scope != "" {
			name = "@" + scope + "/" + name
		}
		if name == "-" {
			return packages.NoRoute(c, hint)
		}
		if _, err := c.Upstream.Ecosystem.Name(name); err != nil {
			return packages.Malformed(err)
		}
		return serve(c, name, vars)
	}
}

// fail sends no challenge with a 401, as npm would print that in place of the reason.
func fail(c *gate.Call, f *packages.Failure) error {
	// npm hides the body of a failed exchange, and of some 401s, but always prints this header.
	if f.Status == http.StatusUnauthorized || strings.HasPrefix(c.Path, exchangePath) {
		c.W.Header().Set("Npm-Notice", "Postern: "+f.Error())
	}
	return packages.ReplyJSON(c, f.Status, map[string]string{"error": f.Error(), "message": f.Error()})
}

func exchange(c *gate.Call, name string, _ route.Vars) error {
	for _, base := range c.ExternalBases() {
		c.Audiences = append(c.Audiences, "npm:"+strings.TrimSuffix(base.Host, ":"+base.Port()))
	}
	c.NoteTarget(policy.Target{Name: name})
	// These are all of npm's actions. A refusal explains the first.
	actions := []string{ecosystem.Publish, ecosystem.Read, ecosystem.Deprecate, ecosystem.Delete}
	token, _, err := packages.Exchange(c, policy.ScopeEntry{Name: glob.Escape(name), Actions: actions})
	if err != nil {
		return err
	}
	return c.JSON(http.StatusCreated, map[string]string{"token_type": "oidc", "token": token})
}

// visibility never asks the upstream. For a package that is called public, npm signs provenance
// unasked, and writes the package's name and repository to Sigstore's public log.
func visibility(c *gate.Call, _ string, _ route.Vars) error {
	c.Quiet()
	return c.JSON(http.StatusOK, map[string]bool{"public": false})
}

func ping(c *gate.Call, _ route.Vars) error {
	c.Quiet()
	return c.JSON(http.StatusOK, struct{}{})
}

func whoami(c *gate.Call, _ route.Vars) error {
	if err := c.Admit(""); err != nil {
		return err
	}
	if c.Passthrough() {
		return packages.Pass(c, packages.Under(c.Upstream.URL, "-", "whoami"))
	}
	principal, err := c.Authenticate()
	if err != nil {
		return err
	}
	if d := principal.Recognise(c.Now()); d != nil {
		return d
	}
	return packages.ReplyJSON(c, http.StatusOK, map[string]string{"username": principal.Claims.Text("sub")})
}

// packageURL is a package's document at the upstream, or something below it. A scope's slash is encoded.
func packageURL(c *gate.Call, name string, below ...string) *url.URL {
	return packages.Under(c.Upstream.URL, append([]string{name}, below...)...)
}

// tarballURL leaves a scope's slash as it is, as registries do in their own links.
func tarballURL(c *gate.Call, name, file string, below ...string) *url.URL {
	return packages.Under(c.Upstream.URL, append(strings.Split(name+"/-/"+file, "/"), below...)...)
}

func tagsURL(c *gate.Call, name string, tag ...string) *url.URL {
	return packages.Under(c.Upstream.URL, append([]string{"-", "package", name, "dist-tags"}, tag...)...)
}
