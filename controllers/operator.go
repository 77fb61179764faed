package controllers

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/postern-dev/postern/internal/policy"
)

// FieldOwner is the name under which the operator writes fields and Events.
const FieldOwner = "postern"

// Options configures an [Operator].
type Options struct {
	// Namespace holds the upstreams' Secrets, and the operator's own Secrets and Leases.
	Namespace string
	// LeaseName names the leader's Lease. The replicas that share it are one installation.
	LeaseName string
	// SharedStore says that the broker's store is not in memory.
	SharedStore bool
	// Compile is passed to the compiler.
	Compile policy.Options
	// OnIndex is called with each new index, from one goroutine.
	OnIndex func(*policy.Index)

	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Operator is one replica's part in the cluster.
type Operator struct {
	// Manager takes further runnables until it starts. None of them is elected.
	Manager manager.Manager
	Feed    *Feed
	// API reads from the API server itself, where the manager's client reads from the cache.
	API client.Client

	options  Options
	election *election
	usage    *usage
}

// New sets up an operator. It does not call the API server; starting the Manager does.
func New(ctx context.Context, config *rest.Config, options Options) (*Operator, error) {
	connections := &watches{log: options.Log}
	mgr, err := newManager(config, options, connections)
	if err != nil {
		return nil, err
	}
	api, err := client.New(config, client.Options{HTTPClient: mgr.GetHTTPClient(), Scheme: mgr.GetScheme(), Mapper: mgr.GetRESTMapper(), FieldOwner: FieldOwner})
	if err != nil {
		return nil, err
	}
	// The random suffix makes the identity unique: replicas may share a host name, and a restarted one keeps
	// it.
	host, _ := os.Hostname()
	suffix := strings.ToLower(rand.Text()[:10])
	identity := host + "_" + suffix
	lock, err := resourcelock.NewFromKubeconfig(resourcelock.LeasesResourceLock, options.Namespace, options.LeaseName,
		resourcelock.ResourceLockConfig{Identity: identity}, config, renewDeadline)
	if err != nil {
		return nil, err
	}

	outdated := newSignal()
	o := &Operator{
		Manager:  mgr,
		Feed:     newFeed(options.Log, options.Compile, func(index *policy.Index) { options.OnIndex(index); outdated.raise() }),
		API:      api,
		options:  options,
		election: &election{log: options.Log, lock: lock, changed: outdated},
		usage:    &usage{uses: map[types.UID]use{}},
	}
	status := &reporter{
		log: options.Log, client: mgr.GetClient(), events: mgr.GetEventRecorder(FieldOwner), writes: newWritesCounter(),
		feed: o.Feed, election: o.election, outdated: outdated,
	}
	own := &replicaLease{
		log: options.Log, cache: mgr.GetCache(), api: api, identity: identity, options: options, usage: o.usage,
		key: client.ObjectKey{Namespace: options.Namespace, Name: options.LeaseName + "-replica-" + suffix},
	}
	return o, errors.Join(
		o.Feed.watch(ctx, mgr.GetCache()), mgr.Add(o.Feed), mgr.Add(own),
		status.setUp(ctx, mgr), registerMetrics(options.Metrics, connections, status),
	)
}

// Campaign takes part in the election until ctx ends, and then hands the lease over. At shutdown, end this
// first and the Manager last, so that a rule deleted while uploads drain still stops granting.
func (o *Operator) Campaign(ctx context.Context) error {
	select {
	case <-o.Feed.complete:
		return o.election.run(ctx)
	case <-ctx.Done():
		return nil
	}
}

// RecordUse notes, for status.lastUsedAt, that a publisher has allowed a request. It does no I/O.
func (o *Operator) RecordUse(publisher *policy.Publisher) {
	o.usage.record(publisher.Object, time.Now())
}
