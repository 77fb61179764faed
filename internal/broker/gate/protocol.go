package gate

import (
	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// Protocol is one wire protocol.
type Protocol struct {
	Type v1alpha1.UpstreamType
	// RootPaths lists the paths that its clients use with no prefix. One that ends in a slash covers all below it.
	RootPaths []string
	// Login says how credentials travel on a route. Nil stands for the zero Login.
	Login func(Route) Login
	// Serve answers a request. An error becomes a denial, or cuts the reply if that has begun.
	Serve func(*Call) error
	// Refuse words a denial as the protocol's clients show it. The call's Upstream and Index may be nil.
	Refuse func(*Call, *denial.Denial) Refusal
}

// Login says how a caller's credential comes in, and how the upstream's goes out. The gate asks for it
// before the protocol sees the call, so it cannot change halfway.
type Login struct {
	// KeyHeaders lists the headers, besides Authorization, in which clients send a key.
	KeyHeaders []string
	// Use names the sessions that are accepted besides general ones.
	Use session.Use
	// Auth says how the upstream's credential is sent. Default: upstream.Bearer.
	Auth upstream.Auth
}

// Always is the Protocol.Login of a protocol whose routes all have this one.
func (l Login) Always(Route) Login { return l }

// Route is where the router found a request to go.
type Route struct {
	Protocol *Protocol
	// Upstream is nil on Postern's own routes.
	Upstream *policy.Upstream
	// Prefix is /u/NAME, or empty at a host's root. Path is the rest of the request's path, still escaped.
	Prefix, Path string
	// ByHost says that one of the upstream's hosts chose it.
	ByHost bool
}
