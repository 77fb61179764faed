package broker

import (
	"net/http"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/native"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// router finds the protocol and the upstream of a request. It never cleans a path or redirects.
type router struct {
	own       map[string]*gate.Protocol
	protocols []*gate.Protocol
	byType    map[v1alpha1.UpstreamType]*gate.Protocol
	// fallback words the denial of a request that no protocol takes.
	fallback *gate.Protocol
}

func newRouter() *router {
	r := &router{
		own:       native.Routes(),
		protocols: newProtocols(),
		byType:    map[v1alpha1.UpstreamType]*gate.Protocol{},
		fallback:  &gate.Protocol{Refuse: gate.RefuseWithProblem},
	}
	for _, protocol := range r.protocols {
		r.byType[protocol.Type] = protocol
	}
	return r
}

// route tries Postern's own routes, /u/NAME/, the request's host, then the paths that clients use with no prefix.
func (r *router) route(index *policy.Index, request *http.Request) (gate.Route, error) {
	path := request.URL.EscapedPath()
	if protocol := r.own[path]; protocol != nil {
		return gate.Route{Protocol: protocol, Path: path}, nil
	}
	atRoot := r.rootProtocol(path)
	route := gate.Route{Protocol: atRoot, Path: path}
	if atRoot == nil {
		route.Protocol = r.fallback
	}
	if index == nil {
		return route, nil
	}

	if rest, prefixed := strings.CutPrefix(path, "/u/"); prefixed {
		name, _, _ := strings.Cut(rest, "/")
		route.Prefix, route.Path = path[:len("/u/")+len(name)], rest[len(name):]
		if route.Upstream = index.Upstreams[name]; route.Upstream == nil {
			return route, notFound("there is no upstream %s", denial.Quote(name))
		}
		return r.toUpstream(route)
	}
	// On one of an upstream's hosts, every path goes to that upstream. The exception is a path under /v1/ that
	// another protocol serves, such as PIA's /v1/upload/sbom.
	if u := index.UpstreamAt(request.Host); u != nil && (atRoot == nil || atRoot.Type == u.Type || !strings.HasPrefix(path, "/v1/")) {
		route.Upstream, route.ByHost = u, true
		return r.toUpstream(route)
	}
	if atRoot == nil {
		return route, notFound("there is no such route; an upstream is served under /u/NAME/, and at the root of its hosts")
	}
	if route.Upstream = index.DefaultUpstream(atRoot.Type); route.Upstream == nil {
		return route, notFound("no %s upstream is served here: there is none, or several and none has this host or default: true", atRoot.Type)
	}
	return route, nil
}

func (r *router) toUpstream(route gate.Route) (gate.Route, error) {
	protocol := r.byType[route.Upstream.Type]
	if protocol == nil {
		route.Protocol = r.fallback
		return route, denial.New(denial.NotGranted, "the upstream %q is broken; its status says why", route.Upstream.Name)
	}
	route.Protocol = protocol
	return route, nil
}

// rootProtocol returns the protocol whose clients use a path with no prefix, such as /v2/ for OCI, or nil.
func (r *router) rootProtocol(path string) *gate.Protocol {
	for _, protocol := range r.protocols {
		for _, root := range protocol.RootPaths {
			if path == root || (strings.HasSuffix(root, "/") && strings.HasPrefix(path, root)) {
				return protocol
			}
		}
	}
	return nil
}

func notFound(format string, args ...any) error {
	return denial.New(denial.BadRequest, format, args...).WithStatus(http.StatusNotFound)
}
