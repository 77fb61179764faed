package gate

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const maxReason = 1000

// ReplyWithReason is Reply with text of its own in the status line, for clients such as twine that
// print nothing else. net/http cannot write one, so over HTTP/1 the reply ends the connection.
// HTTP/2 has no reason phrase.
func (c *Call) ReplyWithReason(status int, reason, contentType string, body []byte) error {
	c.body.detach()
	if c.Request.ProtoMajor != 1 || c.Request.Method == http.MethodHead || c.body.interrupted() {
		return c.Reply(status, contentType, body)
	}
	conn, buffered, err := c.reply.Hijack()
	if err != nil {
		return c.Reply(status, contentType, body)
	}
	defer func() { _ = conn.Close() }()
	c.reply.status, c.reply.written = status, int64(len(body))
	header := c.W.Header().Clone()
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	header.Set("Connection", "close")
	reason = strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, reason[:min(len(reason), maxReason)])

	_ = conn.SetDeadline(time.Now().Add(drainTime))
	// Flush reports the errors of these writes.
	_, _ = fmt.Fprintf(buffered, "HTTP/1.1 %d %s\r\n", status, reason)
	_ = header.Write(buffered)
	_, _ = fmt.Fprintf(buffered, "\r\n%s", body)
	if err := buffered.Flush(); err != nil {
		return err
	}
	if c.body.pending() {
		// The caller closes its end once it has sent everything and read the reply.
		_, _ = io.CopyN(io.Discard, conn, drainSize)
	}
	return nil
}

// interrupted reports whether another goroutine may still be reading from the connection.
func (b *body) interrupted() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return errors.Is(b.err, io.ErrClosedPipe)
}
