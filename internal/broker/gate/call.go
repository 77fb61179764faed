package gate

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/broker/spool"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
)

// Call is one request on its way through the gate. It belongs to one goroutine.
type Call struct {
	W http.ResponseWriter
	// Request's body must be read through Body.
	Request *http.Request
	Index   *policy.Index
	Route

	// A protocol may set these before anything authenticates the call.

	// KeyHeaders lists the headers, besides Authorization, in which its clients send a key.
	KeyHeaders []string
	// Audiences are accepted besides the provider's own. See ExternalBases.
	Audiences []string
	// Use is accepted besides general sessions.
	Use session.Use
	// Auth says how the upstream's credential is sent. Default: upstream.Bearer.
	Auth upstream.Auth

	gate     *Gate
	snapshot *snapshot
	start    time.Time
	span     trace.Span
	reply    reply
	body     body
	files    []*spool.File

	given       *Credential
	credential  Credential
	caller      *caller
	authErr     error
	passthrough bool
	// link says that the request is for a signed link, with this seal.
	link bool
	seal string

	// admitted lets the call ask its upstream; authorized lets it write there.
	admitted, authorized bool
	spent                bool
	// counted lists the publishers whose rate limits the call has been charged to.
	counted []*policy.Publisher
	tenant  string

	record audit.Record
	// earlier holds the call's other decisions, if it authorised several targets.
	earlier  []audit.Record
	artifact *hashingReader
	quiet    bool
}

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

// Context ends when the caller goes away.
func (c *Call) Context() context.Context { return c.Request.Context() }

// Now is the gate's clock.
func (c *Call) Now() time.Time { return c.gate.config.Now() }

// Log is for what the audit record has no place for.
func (c *Call) Log() *slog.Logger { return c.gate.config.Log.With("request_id", c.record.RequestID) }

// Keys returns the session keys.
func (c *Call) Keys() *session.Keyring { return c.snapshot.keys }

// Quiet leaves a call that concerns nobody, such as a probe, out of the audit log and the metrics.
func (c *Call) Quiet() { c.quiet = true }

// JSON replies with a value.
func (c *Call) JSON(status int, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.Reply(status, "application/json", append(body, '\n'))
}

// Reply replies with a whole body.
func (c *Call) Reply(status int, contentType string, body []byte) error {
	header := c.W.Header()
	header["Content-Type"], header["Content-Length"] = []string{contentType}, []string{strconv.Itoa(len(body))}
	c.W.WriteHeader(status)
	_, err := c.W.Write(body)
	return err
}

// Problem is Postern's own form of a denial: RFC 9457, with the code.
type Problem struct {
	Title  string      `json:"title"`
	Status int         `json:"status"`
	Detail string      `json:"detail"`
	Code   denial.Code `json:"code"`
}

// RefuseWithProblem is the Refuse of a protocol whose clients expect no form of their own.
func RefuseWithProblem(c *Call, d *denial.Denial) {
	body, _ := json.Marshal(Problem{http.StatusText(d.Status()), d.Status(), d.Message, d.Code}) // Strings always marshal.
	if d.Status() == http.StatusUnauthorized && c.W.Header().Get("WWW-Authenticate") == "" {
		c.W.Header().Set("WWW-Authenticate", `Bearer realm="postern"`)
	}
	_ = c.Reply(d.Status(), "application/problem+json", append(body, '\n'))
}
