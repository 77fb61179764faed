// Package cargo speaks Cargo's registry API and sparse index, and the exchange of crates.io's action.
package cargo

import (
	"net/http"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

// New returns the protocol.
func New() *gate.Protocol {
	on := route.New[packages.Handler]
	return packages.Protocol{
		Type: v1alpha1.TypeCargo,
		Auth: upstream.InHeader("Authorization", ""),
		Routes: route.Table[packages.Handler]{
			on("GET HEAD", "/index/config.json", config(true)),
			on("GET HEAD", "/index/{path...}", indexEntry),
			// Cargo either always sends a token to an index or never does, so anonymous readers need their own.
			on("GET HEAD", "/public/config.json", config(false)),
			on("GET HEAD", "/public/{path...}", indexEntry),
			on("GET", "/api/v1/crates", search),
			on("PUT", "/api/v1/crates/new", publish),
			on("DELETE", "/api/v1/crates/{name}", deleteCrate),
			on("GET HEAD", "/api/v1/crates/{name}/{version}/download", download),
			on("DELETE", "/api/v1/crates/{name}/{version}/yank", setYanked("yank")),
			on("PUT", "/api/v1/crates/{name}/{version}/unyank", setYanked("unyank")),
			on("POST", "/api/v1/trusted_publishing/tokens", exchange),
			on("DELETE", "/api/v1/trusted_publishing/tokens", revoke),
		},
		Hint: "the sparse index is at index/, and owners are managed on the upstream itself",
		Fail: fail,
	}.Gate()
}

func fail(c *gate.Call, f *packages.Failure) error {
	if f.Status == http.StatusUnauthorized {
		c.W.Header().Set("WWW-Authenticate", "Cargo")
	}
	return packages.ReplyJSON(c, f.Status, map[string][]map[string]string{"errors": {{"detail": f.Error()}}})
}

func publish(c *gate.Call, _ route.Vars) error {
	if err := c.Admit(ecosystem.Publish); err != nil {
		return err
	}
	body, err := c.Body(c.Upstream.MaxUpload)
	if err != nil {
		return err
	}
	crate, err := readCrate(body, packages.Receive(c))
	if err == nil {
		err = packages.Inspect(c, crate.checkContents)
	}
	if err != nil {
		return packages.Malformed(err)
	}
	write := packages.Write{Method: http.MethodPut, URL: api(c, "new"), Body: crate.rebuild(), Effect: gate.Publishes}
	return write.Forward(c, policy.Target{Name: crate.name, Version: crate.version, Action: ecosystem.Publish})
}

func setYanked(verb string) packages.Handler {
	return func(c *gate.Call, vars route.Vars) error {
		name, version := vars["name"], vars["version"]
		if err := checkRelease(name, version); err != nil {
			return err
		}
		write := packages.Write{Method: c.Request.Method, URL: api(c, name, version, verb), Effect: gate.Writes}
		return write.Forward(c, policy.Target{Name: name, Version: version, Action: ecosystem.Yank})
	}
}

func deleteCrate(c *gate.Call, vars route.Vars) error {
	if err := checkName(vars["name"]); err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodDelete, URL: api(c, vars["name"]), Effect: gate.Writes}
	return write.Forward(c, policy.Target{Name: vars["name"], Action: ecosystem.Delete})
}

func search(c *gate.Call, _ route.Vars) error {
	crates, err := packages.Search(c, api(c), []string{"q", "per_page", "page"}, "crates", func(crate packages.Document) string {
		return crate.Text("name")
	})
	if err != nil {
		return err
	}
	for _, crate := range crates {
		delete(crate, "links") // To routes that Postern does not have.
	}
	return packages.ReplyJSON(c, http.StatusOK, struct {
		Crates []packages.Document `json:"crates"`
		Meta   map[string]int      `json:"meta"`
	}{crates, map[string]int{"total": len(crates)}})
}

func exchange(c *gate.Call, _ route.Vars) error {
	// The action's audience is the registry's URL, less its scheme.
	for _, base := range c.ExternalBases() {
		c.Audiences = append(c.Audiences, base.Host+base.Path)
	}
	if err := packages.UseTokenIn(c, "jwt"); err != nil {
		return err
	}
	token, _, err := packages.Exchange(c, policy.ScopeEntry{})
	if err != nil {
		return err
	}
	return c.JSON(http.StatusOK, map[string]string{"token": token})
}

func revoke(c *gate.Call, _ route.Vars) error {
	if err := c.Revoke(); err != nil {
		return err
	}
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}
