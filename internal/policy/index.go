package policy

import (
	"net"
	"strings"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Index is the compiled form of all objects. Nothing in it changes, so any goroutine may read it.
type Index struct {
	// Providers, Upstreams and Guards hold every object by name, the broken ones too.
	Providers map[string]*Provider
	Upstreams map[string]*Upstream
	Guards    map[string]*Guard
	// Publishers holds every publisher, in the order given.
	Publishers []*Publisher
	// CompiledAt is the time for which the findings hold.
	CompiledAt time.Time
	// NextExpiry is when the findings next change by themselves; zero for never.
	NextExpiry time.Time

	issuers       map[string]*Provider
	hosts         map[string]*Upstream
	defaults      map[v1alpha1.UpstreamType]*Upstream
	publishers    map[publisherKey]*Publisher
	byFingerprint map[RuleFingerprint]*Publisher
	conditions    map[string]*condition
	// findings leaves out those that publishers carry themselves.
	findings map[Ref][]Finding
}

type publisherKey struct{ namespace, name string }

// ProviderOf returns the provider that holds an issuer, which may be broken, or nil.
func (x *Index) ProviderOf(issuer string) *Provider { return x.issuers[issuer] }

// UpstreamAt returns the upstream served at the root of a request's host, or nil.
func (x *Index) UpstreamAt(host string) *Upstream {
	if len(x.hosts) == 0 {
		return nil
	}
	host = strings.ToLower(host)
	if upstream := x.hosts[host]; upstream != nil {
		return upstream
	}
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return x.hosts[strings.TrimSuffix(host, ".")]
}

// DefaultUpstream returns the only or the default upstream of a type, or nil.
func (x *Index) DefaultUpstream(kind v1alpha1.UpstreamType) *Upstream { return x.defaults[kind] }

// Publisher returns a publisher by name, or nil.
func (x *Index) Publisher(namespace, name string) *Publisher {
	return x.publishers[publisherKey{namespace, name}]
}

// Tally counts the objects of one kind.
type Tally struct{ Working, Broken int }

func (t *Tally) add(broken bool) {
	if broken {
		t.Broken++
	} else {
		t.Working++
	}
}

// Tally counts the objects of each kind.
func (x *Index) Tally() map[string]Tally {
	var providers, upstreams, publishers, guards Tally
	for _, p := range x.Providers {
		providers.add(p.Broken)
	}
	for _, u := range x.Upstreams {
		upstreams.add(u.Broken)
	}
	for _, p := range x.Publishers {
		publishers.add(p.Broken)
	}
	for _, g := range x.Guards {
		guards.add(g.Broken)
	}
	return map[string]Tally{
		v1alpha1.OIDCProviderKind: providers, v1alpha1.UpstreamKind: upstreams,
		v1alpha1.TrustedPublisherKind: publishers, v1alpha1.ContentGuardKind: guards,
	}
}
