package jsonstream

import (
	"encoding/binary"
	"io"
	"unicode/utf8"
)

// Base64 returns a reader of the bytes that the next value, a string of any size, encodes.
// It must be read to its end.
//
// It takes what encoders and shells produce: either alphabet, with padding or without, JSON escapes
// such as \/, and white space, even the bare line breaks that "$(base64 FILE)" leaves in a string.
// https://www.rfc-editor.org/rfc/rfc4648#section-4
// https://www.rfc-editor.org/rfc/rfc4648#section-5
func (r *Reader) Base64() io.Reader {
	r.base64 = base64Reader{r: r, open: r.beginString()}
	return &r.base64
}

// notBase64 marks a character outside the alphabets. A group of four characters fills the top 24 bits of a
// uint32, so this lowest bit is free, and one test of it covers a whole group.
const notBase64 = 1

// sextets[i][c] is the six bits of the character c, shifted to the ith place of a group. ORing the entries of
// four characters gives the group's three bytes.
var sextets = func() (table [4][256]uint32) {
	const shared = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	for i := range table {
		for c := range table[i] {
			table[i][c] = notBase64
		}
		for _, alphabet := range []string{shared + "+/", shared + "-_"} {
			for value := range uint32(64) {
				table[i][alphabet[value]] = value << (26 - 6*i)
			}
		}
	}
	return table
}()

// decodeGroups is the fast path. It decodes eight characters at a time, and stops before any that are not all
// base64. A quote or a backslash stops it too, so the string's end and its escapes need no search of their own.
func decodeGroups(dst, src []byte) (written, read int) {
	for len(src)-read >= 8 && len(dst)-written >= 8 {
		s := src[read : read+8 : read+8]
		a := sextets[0][s[0]] | sextets[1][s[1]] | sextets[2][s[2]] | sextets[3][s[3]]
		b := sextets[0][s[4]] | sextets[1][s[5]] | sextets[2][s[6]] | sextets[3][s[7]]
		if (a|b)&notBase64 != 0 {
			break
		}
		binary.BigEndian.PutUint64(dst[written:written+8], uint64(a)<<32|uint64(b)<<8)
		read, written = read+8, written+6
	}
	return written, read
}

type base64Reader struct {
	r       *Reader
	open    bool
	group   uint32 // the characters of an unfinished group
	count   int
	padding int
	spill   spill
}

func (b *base64Reader) Read(p []byte) (int, error) {
	r := b.r
	n := b.spill.drain(p)
	for b.open && n < len(p) && r.err == nil {
		if b.count == 0 {
			written, read := decodeGroups(p[n:], r.buffer[r.pos:r.end])
			n, r.pos = n+written, r.pos+read
		}
		if n > 0 && r.pos == r.end && r.end < bufferSize {
			break // The source could not fill the buffer, so hand on what there is rather than wait for it.
		}
		b.take(r.nextRune(true))
		n += b.spill.drain(p[n:])
	}
	return b.spill.result(r, n, b.open)
}

// take decodes one character, the slow way.
func (b *base64Reader) take(c rune) {
	switch {
	case b.r.err != nil:
	case c == closingQuote:
		if b.count == 1 || b.padding > 0 && b.count+b.padding != 4 {
			_ = b.r.fail("the base64 text is cut off")
		}
		b.open = false
		b.flush()
	case c == ' ' || c == '\n' || c == '\r' || c == '\t':
	case c == '=' && b.count >= 2 && b.count+b.padding < 4:
		b.padding++
	case c >= utf8.RuneSelf || sextets[0][c] == notBase64:
		_ = b.r.fail("%+q does not belong in base64 text", c)
	case b.padding > 0:
		_ = b.r.fail("the base64 text goes on after its padding")
	default:
		b.group |= sextets[b.count][c]
		if b.count++; b.count == 4 {
			b.flush()
		}
	}
}

func (b *base64Reader) flush() {
	binary.BigEndian.PutUint32(b.spill.bytes[:], b.group)
	b.spill.from, b.spill.to = 0, max(b.count-1, 0)
	b.group, b.count = 0, 0
}
