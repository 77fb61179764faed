// Package jsonstream reads JSON that may hold strings too large for memory, such as a base64 upload. Protocols
// use it on a caller's body, to learn which name a request is about, and on an upstream's long replies.
//
// It refuses what two parsers could read in two ways: a key that comes twice in an object, invalid UTF-8, half
// a surrogate pair, and anything after the document. Its memory is bounded whatever the input.
//
// The caller pulls values in document order:
//
//	r := jsonstream.NewReader(body)
//	defer r.Release()
//	err := r.Object(func(key string) (err error) {
//		switch key {
//		case "name":
//			name, err = r.String(255)
//		case "data":
//			_, err = io.Copy(file, r.Base64())
//		default:
//			err = r.Skip()
//		}
//		return err
//	})
//
// and calls End to learn that the document is whole. The first error is final: every later call returns it.
//
// https://www.rfc-editor.org/rfc/rfc8259
package jsonstream

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
)

const (
	// MaxDepth is how deep objects and arrays may nest.
	MaxDepth = 64
	// MaxKeyLength is the longest key, in bytes.
	MaxKeyLength = 1024

	// maxKeyMemory bounds what is kept to find duplicates: the keys of all open objects.
	maxKeyMemory = 1 << 20
	keyOverhead  = 32
	bufferSize   = 32 << 10
)

// Kind is the type of a JSON value, named as a message would name it.
type Kind string

// The kinds.
const (
	Null   Kind = "null"
	Bool   Kind = "a boolean"
	Number Kind = "a number"
	String Kind = "a string"
	Array  Kind = "an array"
	Object Kind = "an object"
)

// Error is a fault of the document. Errors of the source are returned as they are.
// Its message is safe to show: of the document it quotes at most one character or a short key.
type Error struct {
	// Offset counts the bytes before the fault.
	Offset  int64
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("%s (at byte %d)", e.Message, e.Offset) }

// Reader reads one JSON document.
type Reader struct {
	source    io.Reader
	sourceErr error
	err       error

	buffer   [bufferSize]byte
	pos, end int   // the unread bytes are buffer[pos:end]
	offset   int64 // of buffer[0] in the document

	open      []container
	keys      []string // the first few of each open object
	keyMemory int
	valueDue  bool // a value comes next, and not a comma, a key or an end

	scratch []byte
	capture capture
	text    textReader
	base64  base64Reader
}

var readers = sync.Pool{New: func() any { return new(Reader) }}

// NewReader starts to read a document. A UTF-8 byte-order mark before it is skipped.
// https://www.rfc-editor.org/rfc/rfc8259#section-8.1
func NewReader(source io.Reader) *Reader {
	r := readers.Get().(*Reader)
	r.source, r.valueDue = source, true
	return r
}

// Release hands the reader's memory on. Neither it nor a reader that it returned may be used afterwards.
func (r *Reader) Release() {
	clear(r.open[:cap(r.open)])
	clear(r.keys[:cap(r.keys)])
	r.source, r.sourceErr, r.err = nil, nil, nil
	r.pos, r.end, r.offset = 0, 0, 0
	r.open, r.keys, r.keyMemory = r.open[:0], r.keys[:0], 0
	r.capture, r.text, r.base64 = capture{}, textReader{}, base64Reader{}
	if cap(r.scratch) > bufferSize {
		r.scratch = nil
	}
	readers.Put(r)
}

// Offset returns how many bytes of the document have been consumed.
func (r *Reader) Offset() int64 { return r.offset + int64(r.pos) }

// End checks that the document is complete, and that the source ends with it.
func (r *Reader) End() error {
	if r.err != nil {
		return r.err
	}
	if r.valueDue || len(r.open) > 0 || r.inString() {
		return r.misuse()
	}
	if r.skipSpace() {
		return r.fail("more follows the JSON document")
	}
	r.blameSource()
	return r.err
}

// Peek returns the kind of the next value, without consuming it.
func (r *Reader) Peek() (Kind, error) {
	if r.err == nil && !r.valueDue {
		return "", r.misuse()
	}
	if r.Offset() == 0 && r.need(3) && bytes.HasPrefix(r.buffer[:r.end], []byte("\uFEFF")) {
		r.pos = 3
	}
	c, err := r.peekToken()
	switch {
	case err != nil:
		return "", err
	case c == '"':
		return String, nil
	case c == '{':
		return Object, nil
	case c == '[':
		return Array, nil
	case c == 't' || c == 'f':
		return Bool, nil
	case c == 'n':
		return Null, nil
	case c == '-' || '0' <= c && c <= '9':
		return Number, nil
	}
	return "", r.unexpected(c, "a value")
}

// begin stops at the first byte of the next value, which must be of the wanted kind.
func (r *Reader) begin(want Kind) error {
	kind, err := r.Peek()
	if err != nil {
		return err
	}
	if kind != want {
		return r.fail("expected %s, found %s", want, kind)
	}
	r.valueDue = false
	return nil
}

// need reads until n bytes are unread, and reports whether there are as many.
func (r *Reader) need(n int) bool {
	for idle := 0; r.end-r.pos < n; {
		if r.sourceErr != nil || !r.capture.save(r) {
			return false
		}
		r.offset += int64(r.pos)
		r.end = copy(r.buffer[:], r.buffer[r.pos:r.end])
		r.pos, r.capture.from = 0, 0
		var read int
		read, r.sourceErr = r.source.Read(r.buffer[r.end:])
		r.end += read
		if idle++; idle > 100 && read == 0 && r.sourceErr == nil {
			r.sourceErr = io.ErrNoProgress
		}
	}
	return true
}

// skipSpace reports whether anything follows the white space.
func (r *Reader) skipSpace() bool {
	for r.need(1) {
		if !isSpace(r.buffer[r.pos]) {
			return true
		}
		r.pos++
	}
	return false
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

func (r *Reader) peekToken() (byte, error) {
	if r.err != nil {
		return 0, r.err
	}
	if !r.skipSpace() {
		return 0, r.cutOff()
	}
	return r.buffer[r.pos], nil
}

func (r *Reader) expect(token byte, what string) error {
	c, err := r.peekToken()
	if err != nil {
		return err
	}
	if c != token {
		return r.unexpected(c, what)
	}
	r.pos++
	return nil
}

func (r *Reader) fail(format string, arguments ...any) error {
	if r.err == nil {
		r.err = &Error{Offset: r.Offset(), Message: fmt.Sprintf(format, arguments...)}
	}
	return r.err
}

func (r *Reader) unexpected(c byte, want string) error {
	return r.fail("expected %s, found %q", want, []byte{c})
}

// cutOff explains why the bytes ran out.
func (r *Reader) cutOff() error {
	r.blameSource()
	return r.fail("the JSON document ends too early")
}

func (r *Reader) blameSource() {
	if r.err == nil && r.sourceErr != io.EOF { //nolint:errorlint // A wrapped EOF is a cut source, not its end.
		r.err = r.sourceErr
	}
}

var errMisuse = errors.New("jsonstream: a value was not read exactly once")

func (r *Reader) misuse() error {
	r.err = errMisuse
	return r.err
}
