// Package brokerflags holds the flags that postern operator and postern serve share, and turns them into
// the broker's options.
//
// It is off the path of a request: those two commands call it once, at start-up.
package brokerflags

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/policy"
)

// Flags is the shared flags' values.
type Flags struct {
	Listen, AdminListen   string
	ExternalURL, Audience string
	TLSCert, TLSKey       string
	Namespace             string

	StoreURL, StorePasswordFile string
	SessionTTL                  time.Duration
	CapSessions                 bool

	SpoolDir, SpoolSize            string
	MaxUploads, FailedAuthLimit    int
	MaxRulesPerNamespace           int
	IdleTimeout, UpstreamTimeout   time.Duration
	ShutdownDelay, ShutdownTimeout time.Duration
	TrustedProxies                 []string

	LogLevel, OTLPEndpoint string
}

// Register adds the flags. host is where the ports are by default; empty for every address.
func (f *Flags) Register(flags *pflag.FlagSet, host string) {
	flags.StringVar(&f.Listen, "listen", host+":8080", "address of the public port")
	flags.StringVar(&f.AdminListen, "admin-listen", host+":8081", "address of /livez, /readyz and /metrics; empty for none")
	flags.StringVar(&f.ExternalURL, "external-url", "", "where jobs reach Postern, such as https://postern.example.com (default: each request's own host)")
	flags.StringVar(&f.Audience, "audience", "", "the audience that jobs should ask for (default: the external URL's host)")
	flags.StringVar(&f.TLSCert, "tls-cert", "", "PEM certificate file, read again when it changes (default: plain HTTP)")
	flags.StringVar(&f.TLSKey, "tls-key", "", "PEM key file of --tls-cert")
	flags.StringVar(&f.Namespace, "namespace", "postern-system", "Postern's own namespace, the only one whose Secrets it reads")

	flags.StringVar(&f.StoreURL, "store-url", "", "redis:// or rediss:// URL of the Valkey or Redis that replicas share (default: in memory)")
	flags.StringVar(&f.StorePasswordFile, "store-password-file", "", "file with the store's password, read again at each new connection")
	flags.DurationVar(&f.SessionTTL, "session-ttl", gate.DefaultSessionTTL, "life of a session, from 1s to 24h")
	flags.BoolVar(&f.CapSessions, "session-cap-to-token", false, "end a session no later than the CI token that bought it")

	flags.StringVar(&f.SpoolDir, "spool-dir", "", "folder for bodies that must be checked before they are forwarded (default: the system's temporary folder)")
	flags.StringVar(&f.SpoolSize, "spool-size", "2Gi", "most that the spool holds; one team gets at most half")
	flags.IntVar(&f.MaxUploads, "max-uploads", gate.DefaultMaxUploads, "most uploads under way at once; one team gets at most half")
	flags.IntVar(&f.FailedAuthLimit, "failed-auth-limit", gate.DefaultFailedAuthLimit, "failed authentications a minute from one address, past which its failures are answered with 429")
	flags.IntVar(&f.MaxRulesPerNamespace, "max-rules-per-namespace", policy.DefaultMaxRulesPerNamespace, "most TrustedPublishers that count in one namespace")
	flags.DurationVar(&f.IdleTimeout, "idle-timeout", gate.DefaultIdleTimeout, "longest silence of a caller in the middle of a body")
	flags.DurationVar(&f.UpstreamTimeout, "upstream-timeout", gate.DefaultUpstreamTimeout, "longest silence of an upstream")
	flags.DurationVar(&f.ShutdownDelay, "shutdown-delay", 0, "how long to go on accepting requests after SIGTERM, while reporting not ready")
	flags.DurationVar(&f.ShutdownTimeout, "shutdown-timeout", 2*time.Minute, "how long requests under way then have to finish")
	flags.StringSliceVar(&f.TrustedProxies, "trusted-proxies", nil, "addresses or CIDR ranges whose X-Forwarded-For and X-Forwarded-Proto count")

	flags.StringVar(&f.LogLevel, "log-level", "info", "debug, info, warn or error; audit records are always written")
	flags.StringVar(&f.OTLPEndpoint, "otlp-endpoint", "", "URL of an OTLP/HTTP collector for traces, such as http://collector:4318 (default: no tracing)")
}
