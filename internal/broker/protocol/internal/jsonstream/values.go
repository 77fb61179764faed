package jsonstream

import (
	"encoding/json"
	"io"
	"strings"
)

const maxNumberLength = 128

// Bool reads true or false.
func (r *Reader) Bool() (bool, error) {
	if err := r.begin(Bool); err != nil {
		return false, err
	}
	if r.buffer[r.pos] == 't' {
		return true, r.literal("true")
	}
	return false, r.literal("false")
}

// Number reads a number, and returns it as it was written.
func (r *Reader) Number() (json.Number, error) {
	if err := r.begin(Number); err != nil {
		return "", err
	}
	r.scratch = r.scratch[:0]
	for r.need(1) && strings.IndexByte("0123456789+-.eE", r.buffer[r.pos]) >= 0 {
		if len(r.scratch) == maxNumberLength {
			return "", r.fail("a number is longer than %d characters", maxNumberLength)
		}
		r.scratch = append(r.scratch, r.buffer[r.pos])
		r.pos++
	}
	if !json.Valid(r.scratch) {
		return "", r.fail("a number is malformed")
	}
	return json.Number(r.scratch), r.err
}

func (r *Reader) literal(word string) error {
	if !r.need(len(word)) {
		return r.cutOff()
	}
	if string(r.buffer[r.pos:r.pos+len(word)]) != word {
		return r.fail("expected %s", word)
	}
	r.pos += len(word)
	return nil
}

// Skip reads a value of any kind and size, with all the usual checks, and drops it.
func (r *Reader) Skip() error {
	kind, err := r.Peek()
	switch kind {
	case Object:
		err = r.Object(func(string) error { return r.Skip() })
	case Array:
		err = r.Array(r.Skip)
	case String:
		_, err = io.Copy(io.Discard, r.Text())
	case Number:
		_, err = r.Number()
	case Bool:
		_, err = r.Bool()
	case Null:
		r.valueDue = false
		err = r.literal("null")
	}
	return err
}

// Raw reads a value of any kind, with all the usual checks, and returns its bytes, at most limit of them.
func (r *Reader) Raw(limit int) (json.RawMessage, error) {
	if _, err := r.Peek(); err != nil {
		return nil, err
	}
	r.capture = capture{active: true, from: r.pos, limit: limit}
	defer func() { r.capture = capture{} }()
	if r.Skip() != nil || !r.capture.save(r) {
		return nil, r.err
	}
	return r.capture.bytes, nil
}

// capture collects the bytes of a raw value as they leave the buffer.
type capture struct {
	active      bool
	from, limit int
	bytes       []byte
}

func (c *capture) save(r *Reader) bool {
	if !c.active {
		return true
	}
	if len(c.bytes)+r.pos-c.from > c.limit {
		_ = r.fail("a value is longer than %d bytes", c.limit)
		return false
	}
	c.bytes = append(c.bytes, r.buffer[c.from:r.pos]...)
	return true
}
