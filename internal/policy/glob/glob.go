// Package glob matches the patterns of rules: * within one /-separated part, ** across parts, \* for a star
// and \\ for a backslash. A pattern must match the whole value.
//
// Package policy parses patterns when it compiles, and matches claims and names with them on the path of
// every request.
//
// No library is used, because glob libraries give meaning to braces, brackets and question marks, which
// claims contain. Nor can they compare two patterns, which ownership needs.
package glob

import (
	"errors"
	"strings"
	"unicode/utf8"
)

// Wildcards are kept as bytes that UTF-8 never uses, so a pattern is one plain string.
const (
	star     = 0xFE
	globstar = 0xFF
)

// MaxLength bounds a pattern's text, and with it the cost of a match.
const MaxLength = 1024

// Pattern is a parsed pattern. It is comparable; the zero value matches only the empty string.
type Pattern struct {
	code string
	// prefix is the length of the literal text before the first wildcard.
	prefix int
}

// Everything matches every value.
var Everything = fromCode("\xff")

// Parse reads a pattern.
func Parse(text string) (Pattern, error) {
	switch {
	case len(text) > MaxLength:
		return Pattern{}, errors.New("a pattern may have at most 1024 bytes")
	case !utf8.ValidString(text):
		return Pattern{}, errors.New("a pattern must be UTF-8")
	case !strings.ContainsAny(text, `*\`):
		return Pattern{text, len(text)}, nil
	}
	code := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			if i++; i == len(text) || (text[i] != '*' && text[i] != '\\') {
				return Pattern{}, errors.New(`a backslash may only stand before * or another backslash`)
			}
			code = append(code, text[i])
		case c != '*':
			code = append(code, c)
		case len(code) > 0 && code[len(code)-1] >= star:
			code[len(code)-1] = globstar
		default:
			code = append(code, star)
		}
	}
	return fromCode(string(code)), nil
}

func fromCode(code string) Pattern {
	prefix := 0
	for prefix < len(code) && code[prefix] < star {
		prefix++
	}
	return Pattern{code, prefix}
}

var escaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`)

// Escape returns the text of the pattern that matches only value.
func Escape(value string) string { return escaper.Replace(value) }

var unparser = strings.NewReplacer(`\`, `\\`, `*`, `\*`, "\xfe", "*", "\xff", "**")

// String returns text that parses to p.
func (p Pattern) String() string { return unparser.Replace(p.code) }

// Prefix returns the literal text before the first wildcard.
func (p Pattern) Prefix() string { return p.code[:p.prefix] }

// IsLiteral reports whether p has no wildcard.
func (p Pattern) IsLiteral() bool { return p.prefix == len(p.code) }

// IsPrefix reports whether p is literal text and one final wildcard.
func (p Pattern) IsPrefix() bool { return p.prefix == len(p.code)-1 }

// Flat returns p with every * widened to **, for names that have no parts.
func (p Pattern) Flat() Pattern {
	return Pattern{strings.ReplaceAll(p.code, "\xfe", "\xff"), p.prefix}
}

// Then returns the pattern that matches what p does, followed by what next does.
func (p Pattern) Then(next Pattern) Pattern { return fromCode(p.code + next.code) }

// Map rewrites each run of literal text. change must return UTF-8.
func (p Pattern) Map(change func(literal string) string) Pattern {
	if p.IsLiteral() {
		return fromCode(change(p.code))
	}
	var code strings.Builder
	start := 0
	for i := range len(p.code) {
		if p.code[i] >= star {
			code.WriteString(change(p.code[start:i]))
			code.WriteByte(p.code[i])
			start = i + 1
		}
	}
	code.WriteString(change(p.code[start:]))
	return fromCode(code.String())
}

// Example returns a value that p matches, with filler in place of each wildcard.
func (p Pattern) Example(filler string) string {
	return strings.ReplaceAll(strings.ReplaceAll(p.code, "\xfe", filler), "\xff", filler)
}

// Cost bounds the steps that matching a value of the given length takes.
func (p Pattern) Cost(length int) int {
	if p.IsLiteral() || p.IsPrefix() {
		return length
	}
	return length * len(p.code)
}
