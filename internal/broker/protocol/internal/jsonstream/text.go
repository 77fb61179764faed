package jsonstream

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// String reads a string of at most limit bytes.
func (r *Reader) String(limit int) (string, error) {
	if err := r.begin(String); err != nil {
		return "", err
	}
	r.pos++
	return r.restOfString(limit)
}

// Text returns a reader of the next value, a string of any size. It must be read to its end.
func (r *Reader) Text() io.Reader {
	r.text = textReader{r: r, open: r.beginString()}
	return &r.text
}

// beginString moves past an opening quote. If there is none, the reader of the string returns r.err.
func (r *Reader) beginString() bool {
	if r.begin(String) != nil {
		return false
	}
	r.pos++
	return true
}

func (r *Reader) inString() bool { return r.text.open || r.base64.open }

func (r *Reader) restOfString(limit int) (string, error) {
	r.text = textReader{r: r, open: true}
	r.scratch = r.scratch[:0]
	for {
		r.scratch = slices.Grow(r.scratch, 256)
		n, err := r.text.Read(r.scratch[len(r.scratch):cap(r.scratch)])
		r.scratch = r.scratch[:len(r.scratch)+n]
		switch {
		case len(r.scratch) > limit:
			return "", r.fail("a string is longer than %d bytes", limit)
		case errors.Is(err, io.EOF):
			return string(r.scratch), nil
		case err != nil:
			return "", err
		}
	}
}

// spill holds decoded bytes for which a Read had no room.
type spill struct {
	bytes    [utf8.UTFMax]byte
	from, to int
}

func (s *spill) drain(p []byte) int {
	n := copy(p, s.bytes[s.from:s.to])
	s.from += n
	return n
}

func (s *spill) empty() bool { return s.from == s.to }

// result ends a Read of a string's reader.
func (s *spill) result(r *Reader, n int, open bool) (int, error) {
	if r.err == nil && !open && s.empty() {
		return n, io.EOF
	}
	return n, r.err
}

type textReader struct {
	r     *Reader
	open  bool
	spill spill
}

func (t *textReader) Read(p []byte) (int, error) {
	r := t.r
	n := t.spill.drain(p)
	for t.open && n < len(p) && r.err == nil {
		plain := plainPrefix(r.buffer[r.pos:min(r.end, r.pos+len(p)-n)])
		n += copy(p[n:], plain)
		r.pos += len(plain)
		if n == len(p) {
			break
		}
		switch c := r.nextRune(false); {
		case c == closingQuote:
			t.open = false
		case r.err == nil:
			t.spill.from, t.spill.to = 0, utf8.EncodeRune(t.spill.bytes[:], c)
			n += t.spill.drain(p[n:])
		}
	}
	return t.spill.result(r, n, t.open)
}

// plainPrefix returns the leading bytes that stand for themselves.
func plainPrefix(b []byte) []byte {
	for i, c := range b {
		if c < ' ' || c >= utf8.RuneSelf || c == '"' || c == '\\' {
			return b[:i]
		}
	}
	return b
}

const closingQuote rune = -1

// nextRune consumes one character of a string. After a fault, r.err is set and the result means nothing.
func (r *Reader) nextRune(allowBareSpace bool) rune {
	if !r.need(1) {
		_ = r.cutOff()
		return 0
	}
	switch c := r.buffer[r.pos]; {
	case c == '"':
		r.pos++
		return closingQuote
	case c == '\\':
		return r.escape()
	case c >= utf8.RuneSelf:
		r.need(utf8.UTFMax)
		decoded, size := utf8.DecodeRune(r.buffer[r.pos:r.end])
		if size == 1 {
			_ = r.fail("a string is not valid UTF-8")
		}
		r.pos += size
		return decoded
	case c < ' ' && (!allowBareSpace || !isSpace(c)):
		_ = r.fail("a string holds the control character %q unescaped", c)
		return 0
	default:
		r.pos++
		return rune(c)
	}
}

// escape consumes a backslash escape, or the two that make a surrogate pair.
// https://www.rfc-editor.org/rfc/rfc8259#section-7
func (r *Reader) escape() rune {
	if !r.need(2) {
		_ = r.cutOff()
		return 0
	}
	if i := strings.IndexByte(`"\/bfnrt`, r.buffer[r.pos+1]); i >= 0 {
		r.pos += 2
		return rune("\"\\/\b\f\n\r\t"[i])
	}
	first, ok := r.codeUnit()
	if !ok {
		_ = r.fail("a string holds a malformed escape")
	}
	if !utf16.IsSurrogate(first) {
		return first
	}
	second, _ := r.codeUnit()
	pair := utf16.DecodeRune(first, second)
	if pair == utf8.RuneError {
		_ = r.fail("a string holds half of a surrogate pair")
	}
	return pair
}

// codeUnit consumes \uXXXX.
func (r *Reader) codeUnit() (rune, bool) {
	if !r.need(6) || string(r.buffer[r.pos:r.pos+2]) != `\u` {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(r.buffer[r.pos+2:r.pos+6]), 16, 16)
	if err != nil {
		return 0, false
	}
	r.pos += 6
	return rune(unit), true
}
