package gate

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/broker/spool"
	"github.com/postern-dev/postern/internal/denial"
)

const (
	// SmallBody is the most that a call may read before it is admitted: a form with a token in it.
	SmallBody = 64 << 10
	// Many clients read no reply until they have sent everything, and would see a reset in place of the reason.
	drainTime = 5 * time.Second
	drainSize = 256 << 20
)

var errDetached = errors.New("the call has ended")

// body reads a request's body within its limits. The transport may read it from another goroutine,
// even after the call has ended.
type body struct {
	w       http.ResponseWriter
	request *http.Request
	idle    time.Duration
	// tenant is set while the call holds an upload slot.
	tenant string

	mu          sync.Mutex
	limit, read int64
	begun, busy bool
	err         error
}

func (b *body) init(w http.ResponseWriter, request *http.Request, idle time.Duration) {
	b.w, b.request, b.idle = w, request, idle
	if request.ContentLength == 0 {
		b.err = io.EOF
		return
	}
	if request.ProtoMajor == 1 {
		// The server itself reads on after a reply, and must not wait for ever either.
		b.setDeadline(idle)
	}
}

func (b *body) setDeadline(wait time.Duration) {
	_ = http.NewResponseController(b.w).SetReadDeadline(time.Now().Add(wait))
}

func (b *body) Read(p []byte) (int, error) {
	b.mu.Lock()
	if b.err != nil {
		defer b.mu.Unlock()
		return 0, b.err
	}
	b.begun, b.busy = true, true
	b.setDeadline(b.idle)
	b.mu.Unlock()

	n, err := b.request.Body.Read(p)

	b.mu.Lock()
	defer b.mu.Unlock()
	b.busy, b.read = false, b.read+int64(n)
	if b.request.ProtoMajor > 1 && b.err == nil {
		// In HTTP/2 a deadline ends the stream even while it is the upstream that makes it wait.
		_ = http.NewResponseController(b.w).SetReadDeadline(time.Time{})
	}
	switch {
	case b.limit > 0 && b.read > b.limit:
		n, err = 0, tooLarge(b.limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = denial.New(denial.BadRequest, "the request's body stalled for %s", b.idle).WithStatus(http.StatusRequestTimeout)
	case err != nil && err != io.EOF: //nolint:errorlint // A wrapped EOF is a cut body, not its end.
		err = denial.New(denial.BadRequest, "the request's body was cut off").Because(err)
	}
	b.err = cmp.Or(b.err, err)
	return n, err
}

func tooLarge(limit int64) error {
	return denial.New(denial.TooLarge, "the request's body is larger than the limit of %d bytes", limit)
}

func (b *body) detach() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err == nil || denial.Is(b.err, denial.TooLarge) {
		b.err = errDetached
	}
	if b.busy {
		// The server would wait for that read before it sends the reply.
		b.setDeadline(0)
		b.err = io.ErrClosedPipe
	}
}

func (b *body) count() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.read
}

// pending reports whether the caller is still sending, unasked or not.
func (b *body) pending() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	waitsForContinue := !b.begun && strings.EqualFold(b.request.Header.Get("Expect"), "100-continue")
	return errors.Is(b.err, errDetached) && !waitsForContinue && b.request.ProtoMajor == 1
}

// prepareDrain lets the reply go out before the rest of the body is in.
func (b *body) prepareDrain(header http.Header) {
	_ = http.NewResponseController(b.w).EnableFullDuplex()
	header.Set("Connection", "close")
}

// drain discards, for a short time, what a refused caller still sends.
func (b *body) drain(r *reply) {
	if r.Header().Get("Content-Length") == "" || http.NewResponseController(b.w).Flush() != nil {
		return
	}
	b.setDeadline(drainTime)
	_, _ = io.CopyN(io.Discard, b.request.Body, drainSize)
}

// Body returns the request's body. Its errors are denials, and it fails past limit bytes; 0 means no
// limit. Until the call is admitted, the limit must be at most SmallBody.
func (c *Call) Body(limit int64) (io.Reader, error) {
	switch {
	case !c.admitted && (limit == 0 || limit > SmallBody):
		return nil, errors.New("a protocol read a body before the caller was admitted")
	case limit > 0 && c.Request.ContentLength > limit:
		return nil, tooLarge(limit)
	}
	if c.admitted && c.body.tenant == "" && c.Request.ContentLength != 0 {
		if !c.gate.uploads.Take(c.currentTenant(), 1) {
			return nil, denial.New(denial.RateLimited, "too many uploads are under way; try again shortly").After(5 * time.Second)
		}
		c.body.tenant = c.currentTenant()
	}
	c.body.mu.Lock()
	defer c.body.mu.Unlock()
	c.body.limit = limit
	return &c.body, nil
}

// ReadBody returns all of a body that is meant to be small.
func (c *Call) ReadBody(limit int64) ([]byte, error) {
	reader, err := c.Body(max(limit, 1))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}

// Spool returns an empty file, which is freed when the call ends.
func (c *Call) Spool() *spool.File {
	file := c.gate.spool.NewFile(c.currentTenant())
	c.files = append(c.files, file)
	return file
}

// currentTenant is whose share of uploads and spool the call uses: the namespace that allowed it or,
// until then, the only one with rules for the caller. Among several, none will do, as any team can
// write a rule for any job; the caller's repository then has a share of its own.
func (c *Call) currentTenant() string {
	switch {
	case c.tenant != "":
	case c.caller != nil && !c.caller.principal.IsAnonymous():
		if c.tenant = c.caller.principal.SoleNamespace(); c.tenant == "" {
			c.tenant = c.record.Issuer + " " + cmp.Or(c.record.Repository, c.record.Subject)
		}
	default:
		// One share for all whom Postern cannot tell apart.
		c.tenant = " "
	}
	return c.tenant
}

// failure returns the denial that ended the body, if one did.
func (b *body) failure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if d, ok := errors.AsType[*denial.Denial](b.err); ok {
		return d
	}
	return nil
}
