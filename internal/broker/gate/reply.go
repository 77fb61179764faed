package gate

import (
	"bufio"
	"net"
	"net/http"
	"strconv"
	"time"
)

// reply is the call's ResponseWriter. It counts, and gives up on a caller who stops reading.
type reply struct {
	http.ResponseWriter
	idle     time.Duration
	http2    bool
	status   int
	written  int64
	hijacked bool
	// While holding, a denial is gathered so that it goes out with its length, and is whole before the body is drained.
	holding bool
	held    []byte
}

func (r *reply) WriteHeader(status int) {
	if r.status != 0 {
		return
	}
	if r.status = status; !r.holding {
		r.ResponseWriter.WriteHeader(status)
	}
}

func (r *reply) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if r.holding {
		r.held = append(r.held, p...)
		return len(p), nil
	}
	controller := http.NewResponseController(r.ResponseWriter)
	_ = controller.SetWriteDeadline(time.Now().Add(r.idle))
	n, err := r.ResponseWriter.Write(p)
	if r.http2 {
		// There a deadline ends the stream even while it is the upstream that makes it wait.
		_ = controller.SetWriteDeadline(time.Time{})
	}
	r.written += int64(n)
	return n, err
}

func (r *reply) hold() { r.holding = true }

// release sends what was held. status counts if the protocol wrote none.
func (r *reply) release(status int) {
	r.WriteHeader(status)
	if r.holding = false; r.hijacked {
		return
	}
	r.Header().Set("Content-Length", strconv.Itoa(len(r.held)))
	r.ResponseWriter.WriteHeader(r.status)
	_, _ = r.Write(r.held)
}

// Hijack lets a protocol write a status line of its own. Inside Refuse, WriteHeader before it only sets the audited status.
func (r *reply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(r.ResponseWriter).Hijack()
	r.hijacked = err == nil
	return conn, buffered, err
}

// Unwrap serves http.ResponseController.
func (r *reply) Unwrap() http.ResponseWriter { return r.ResponseWriter }
