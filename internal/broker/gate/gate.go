package gate

import (
	"cmp"
	"io"
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/broker/identity"
	"github.com/postern-dev/postern/internal/broker/metrics"
	"github.com/postern-dev/postern/internal/broker/quota"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/broker/spool"
	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/policy"
)

// The defaults of Config.
const (
	DefaultSessionTTL      = 15 * time.Minute
	DefaultIdleTimeout     = time.Minute
	DefaultUpstreamTimeout = 5 * time.Minute
	DefaultSpoolSize       = 2 << 30
	DefaultMaxUploads      = 4096
	DefaultFailedAuthLimit = 600
)

// Config sets a gate up. Every field has a default.
type Config struct {
	// ExternalURL is where callers reach Postern. Without it, links use each request's own host.
	ExternalURL *url.URL
	// Audience is what jobs should ask for. Default: the external URL's host.
	Audience string

	SessionTTL time.Duration
	// CapSessions ends a session no later than the CI token that bought it.
	CapSessions bool

	// IdleTimeout and UpstreamTimeout bound each silence of a caller and of an upstream.
	IdleTimeout, UpstreamTimeout time.Duration
	SpoolDir                     string
	SpoolSize                    int64
	MaxUploads                   int
	// FailedAuthLimit is how many failed authentications an address may have in a minute.
	FailedAuthLimit int
	TrustedProxies  []netip.Prefix

	Store   store.Store
	Metrics *metrics.Metrics
	Log     *slog.Logger
	Audit   io.Writer
	// Tracer is nil for no tracing.
	Tracer trace.Tracer
	// OnUse is told of each publisher that allows a request. It must be quick.
	OnUse func(*policy.Publisher)
	Now   func() time.Time
}

// Gate holds what calls share. broker.Server embeds it, so an exported method here is public for good: add none.
type Gate struct {
	config   Config
	verifier *identity.Verifier
	client   *upstream.Client
	spool    *spool.Spool
	uploads  *quota.Quota
	// failures counts failed authentications by address. It is local, so that strangers cannot put load on the
	// shared store.
	failures *store.Memory
	audit    *audit.Log
	public   *publicPages

	swapping sync.Mutex
	current  atomic.Pointer[snapshot]
}

// snapshot is all that one request is judged by.
type snapshot struct {
	index *policy.Index
	keys  *session.Keyring
	// callers caches verified tokens. Each new snapshot starts with an empty cache, so no entry outlives a rule
	// or a session key.
	callers *lru.Cache[string, *caller]
}

const maxCachedCallers = 2048

// New returns a gate that refuses everything until it has an index.
func New(config Config) (*Gate, error) {
	config.setDefaults()
	disk, err := spool.New(config.SpoolDir, config.SpoolSize)
	if err != nil {
		return nil, err
	}
	g := &Gate{
		config:   config,
		verifier: identity.NewVerifier(config.Now, config.Log, config.Metrics.KeyFetch),
		client:   upstream.NewClient(config.UpstreamTimeout),
		spool:    disk,
		uploads:  quota.New(int64(config.MaxUploads)),
		failures: store.NewMemory(config.Now),
		audit:    audit.New(config.Audit),
		public:   newPublicPages(maxPublicPages, maxPublicBytes),
	}
	g.current.Store(&snapshot{})
	config.Metrics.Gauge("spool_bytes", "Bytes of request bodies on disk.", func() float64 { return float64(disk.Used()) })
	config.Metrics.Gauge("spool_size_bytes", "The size of the spool.", func() float64 { return float64(config.SpoolSize) })
	config.Metrics.Gauge("uploads_in_flight", "Requests whose bodies are being read or forwarded.", func() float64 { return float64(g.uploads.Used()) })
	return g, nil
}

func (c *Config) setDefaults() {
	c.SessionTTL = cmp.Or(c.SessionTTL, DefaultSessionTTL)
	c.IdleTimeout = cmp.Or(c.IdleTimeout, DefaultIdleTimeout)
	c.UpstreamTimeout = cmp.Or(c.UpstreamTimeout, DefaultUpstreamTimeout)
	c.SpoolSize = cmp.Or(c.SpoolSize, DefaultSpoolSize)
	c.MaxUploads = cmp.Or(c.MaxUploads, DefaultMaxUploads)
	c.FailedAuthLimit = cmp.Or(c.FailedAuthLimit, DefaultFailedAuthLimit)
	c.Log = cmp.Or(c.Log, slog.Default())
	if c.Audience == "" && c.ExternalURL != nil {
		c.Audience = c.ExternalURL.Host
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Store == nil {
		c.Store = store.NewMemory(c.Now)
	}
	if c.Metrics == nil {
		c.Metrics = metrics.New()
	}
	if c.Audit == nil {
		c.Audit = os.Stdout
	}
}

// Config returns the gate's settings, defaults filled in.
func (g *Gate) Config() *Config { return &g.config }

// SetIndex puts an index in force for every request that starts from now on.
func (g *Gate) SetIndex(index *policy.Index) {
	g.swap(func(next *snapshot) { next.index = index })
	g.verifier.Retain(index)
	g.client.Retain(index)
	g.config.Metrics.SetIndex(index)
}

// SetKeys puts session keys in force.
func (g *Gate) SetKeys(keys *session.Keyring) { g.swap(func(next *snapshot) { next.keys = keys }) }

func (g *Gate) swap(change func(*snapshot)) {
	g.swapping.Lock()
	defer g.swapping.Unlock()
	next := *g.current.Load()
	change(&next)
	next.callers, _ = lru.New[string, *caller](maxCachedCallers) // Fails only on a size below 1.
	g.current.Store(&next)
}

// Index returns the index in force, or nil.
func (g *Gate) Index() *policy.Index { return g.current.Load().index }

// Ready reports whether the gate has an index and keys.
func (g *Gate) Ready() bool { return g.current.Load().ready() }

func (s *snapshot) ready() bool { return s.index != nil && s.keys != nil }

// Close ends idle connections and closes the store.
func (g *Gate) Close() error {
	g.client.Retain(nil)
	return g.config.Store.Close()
}
