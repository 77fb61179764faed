package native

import (
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/wire"
)

// whoAmI spends nothing, so a job can ask before it chooses a scope.
func whoAmI(c *gate.Call) error {
	c.NoteTarget(policy.Target{Action: "whoami"})
	principal, err := c.Authenticate()
	if err != nil {
		return err
	}
	now := c.Now()
	if refusal := principal.Recognise(now); refusal != nil {
		return refusal
	}
	me := wire.WhoAmI{
		Credential: "token", Provider: principal.Provider.Name, Issuer: principal.Provider.Spec.Issuer,
		Subject: principal.Claims.Text("sub"), ExpiresAt: c.Expires(), Claims: map[string]string{},
		Publishers: []string{}, Guards: []string{}, Permissions: []wire.Permission{}, Upstreams: []wire.Upstream{},
	}
	if c.Session() != nil {
		me.Credential = "session"
	}
	for _, claim := range principal.Provider.Profile.Key.Names() {
		if text := principal.Claims.Text(claim); text != "" {
			me.Claims[claim] = text
		}
	}
	for _, scope := range principal.Scopes() {
		me.Scopes = append(me.Scopes, scope.String())
	}
	for _, publisher := range principal.Publishers(now) {
		me.Publishers = append(me.Publishers, publisher.Key)
	}
	for _, guard := range principal.ReaderOf() {
		me.Guards = append(me.Guards, guard.Name)
	}
	for _, permission := range principal.Permissions(now) {
		me.Permissions = append(me.Permissions, describePermission(permission))
	}
	for _, name := range slices.Sorted(maps.Keys(c.Index.Upstreams)) {
		if u := c.Index.Upstreams[name]; principal.Admit(now, u, "") == nil {
			me.Upstreams = append(me.Upstreams, describeUpstream(c, u))
		}
	}
	return c.JSON(http.StatusOK, me)
}

func describePermission(p policy.Permission) wire.Permission {
	described := wire.Permission{Publisher: p.Publisher.Key, Upstream: p.Upstream.Name, Names: []string{}, Actions: p.Actions, Versions: p.Grant.Spec.Versions}
	if p.Domain != nil {
		described.Domain = p.Domain.Name
	}
	for _, name := range p.Names {
		described.Names = append(described.Names, p.Upstream.Ecosystem.Show(name))
	}
	described.Names = append(described.Names, p.Grant.Aliases...)
	return described
}

func describeUpstream(c *gate.Call, u *policy.Upstream) wire.Upstream {
	described := wire.Upstream{Name: u.Name, Type: string(u.Type), URL: c.Origin() + "/u/" + u.Name}
	origin, err := url.Parse(c.Origin())
	switch {
	case err != nil:
	case len(u.Spec.Hosts) > 0:
		described.RootURL = origin.Scheme + "://" + u.Spec.Hosts[0]
	case c.Index.DefaultUpstream(u.Type) == u && c.Index.UpstreamAt(origin.Host) == nil:
		described.RootURL = origin.String()
	}
	return described
}
