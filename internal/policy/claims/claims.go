// Package claims reads a token's payload once, into the form that rules compare with:
// https://www.rfc-editor.org/rfc/rfc7519#section-4
//
// On the path of a request, broker/identity calls [Parse], and policy then matches the [Set] against rules.
// The rule commands use it for claims that a person supplies.
package claims

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth bounds the nesting of a payload.
const MaxDepth = 16

// Kind is the JSON type of a claim, as far as rules care.
type Kind uint8

// The kinds.
const (
	// Absent is a claim that is missing or null.
	Absent Kind = iota
	String
	Integer
	Boolean
	// Float is a number that is not written as an integer. No rule matches it.
	Float
	List
	// Object is for CEL only.
	Object
)

// Value is one claim.
type Value struct {
	Kind Kind
	// Text is the plain text of a string, number or boolean.
	Text string
	// Items holds the strings, integers and booleans of a list.
	Items []string
}

// IsScalar reports whether rules compare the claim by its Text.
func (v Value) IsScalar() bool { return v.Kind == String || v.Kind == Integer || v.Kind == Boolean }

// Any reports whether test holds for the claim, or for one element if it is a list.
func (v Value) Any(test func(text string) bool) bool {
	if v.IsScalar() {
		return test(v.Text)
	}
	for _, item := range v.Items {
		if test(item) {
			return true
		}
	}
	return false
}

type claim struct {
	name  string
	value Value
}

// Set is the claims of one token. It never changes. A nil Set has no claims.
type Set struct {
	payload string
	claims  []claim
	// derived replaces claims of the same name.
	derived []claim

	treeOnce sync.Once
	tree     map[string]any
}

type reader struct {
	source  bytes.Buffer
	decoder jsontext.Decoder
}

var readers = sync.Pool{New: func() any { return new(reader) }}

// Parse reads a JSON object. It refuses what two parsers could read differently: repeated names,
// invalid UTF-8 and trailing data.
// https://www.rfc-editor.org/rfc/rfc7493#section-2
func Parse(payload []byte) (*Set, error) {
	r := readers.Get().(*reader)
	defer readers.Put(r)
	r.source = *bytes.NewBuffer(payload)
	r.decoder.Reset(&r.source)

	// Names and values are cut from this one string, which spares two allocations a claim.
	set := &Set{payload: string(payload), claims: make([]claim, 0, min(bytes.Count(payload, []byte(`":`)), 64))}
	if err := set.read(&r.decoder); err != nil {
		// The decoder's own message would quote the payload.
		switch {
		case errors.Is(err, jsontext.ErrDuplicateName):
			return nil, errors.New("a claim is given twice")
		case errors.Is(err, errTooDeep):
			return nil, err
		}
		return nil, errors.New("the claims are not one JSON object in UTF-8")
	}
	return set, nil
}

var (
	errShape   = errors.New("not one object")
	errTooDeep = fmt.Errorf("the claims are nested more than %d deep", MaxDepth)
)

func (s *Set) read(d *jsontext.Decoder) error {
	if open, err := d.ReadToken(); err != nil || open.Kind() != '{' {
		return errShape
	}
	for d.PeekKind() != '}' {
		name, err := s.readValue(d)
		if err != nil {
			return err
		}
		value, err := s.readValue(d)
		if err != nil {
			return err
		}
		s.claims = append(s.claims, claim{name.Text, value})
	}
	if _, err := d.ReadToken(); err != nil {
		return err
	}
	if strings.Trim(s.payload[d.InputOffset():], " \t\r\n") != "" {
		return errShape
	}
	return nil
}

func (s *Set) readValue(d *jsontext.Decoder) (Value, error) {
	if kind := d.PeekKind(); kind == '[' || kind == '{' {
		return s.readNested(d, kind)
	}
	raw, err := d.ReadValue()
	if err != nil {
		return Value{}, err
	}
	end := int(d.InputOffset())
	text := s.payload[end-len(raw) : end]
	switch text[0] {
	case 'n':
		return Value{}, nil
	case 't', 'f':
		return Value{Kind: Boolean, Text: text}, nil
	case '"':
		if strings.IndexByte(text, '\\') < 0 {
			return Value{Kind: String, Text: text[1 : len(text)-1]}, nil
		}
		unquoted, err := jsontext.AppendUnquote(nil, raw)
		return Value{Kind: String, Text: string(unquoted)}, err
	}
	if strings.ContainsAny(text, ".eE") {
		return Value{Kind: Float, Text: text}, nil
	}
	return Value{Kind: Integer, Text: text}, nil
}

func (s *Set) readNested(d *jsontext.Decoder, open jsontext.Kind) (Value, error) {
	if d.StackDepth() >= MaxDepth {
		return Value{}, errTooDeep
	}
	if _, err := d.ReadToken(); err != nil {
		return Value{}, err
	}
	value := Value{Kind: Object}
	if open == '[' {
		value.Kind = List
	}
	for kind := d.PeekKind(); kind != ']' && kind != '}'; kind = d.PeekKind() {
		item, err := s.readValue(d)
		if err != nil {
			return Value{}, err
		}
		if value.Kind == List && item.IsScalar() {
			value.Items = append(value.Items, item.Text)
		}
	}
	_, err := d.ReadToken()
	return value, err
}

// Get returns a claim. The name is no path: "kubernetes.io" is one claim, and not the field io of another.
func (s *Set) Get(name string) Value {
	if s == nil {
		return Value{}
	}
	for _, list := range [2][]claim{s.derived, s.claims} {
		for i := range list {
			if list[i].name == name {
				return list[i].value
			}
		}
	}
	return Value{}
}

// Text returns the plain text of a string, integer or boolean claim, and "" for any other.
func (s *Set) Text(name string) string {
	if value := s.Get(name); value.IsScalar() {
		return value.Text
	}
	return ""
}

// With returns the set with a string claim in place of any of that name. Empty text removes the claim.
func (s *Set) With(name, text string) *Set {
	value := Value{}
	if text != "" {
		value = Value{Kind: String, Text: text}
	}
	return &Set{payload: s.payload, claims: s.claims, derived: append([]claim{{name, value}}, s.derived...)}
}

// FromTexts makes a set of string claims.
func FromTexts(texts map[string]string) *Set {
	set := &Set{payload: "{}"}
	for name, text := range texts {
		set.derived = append(set.derived, claim{name, Value{Kind: String, Text: text}})
	}
	return set
}

// Digest identifies a token for single use. It hashes the payload and not the whole JWT, because the
// signature and the base64 can be rewritten without making the token invalid.
func (s *Set) Digest() [sha256.Size]byte { return sha256.Sum256([]byte(s.payload)) }
