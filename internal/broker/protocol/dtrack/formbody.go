package dtrack

import (
	"errors"
	"io"
	"mime/multipart"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/denial"
)

// packings are the media types of a part that Dependency-Track 5 unpacks.
var packings = []string{"application/gzip", "application/zstd"}

// formParser reads an upload in multipart/form-data. The document may be a file or a plain field.
type formParser struct {
	fields
	body io.Reader
	form *multipart.Reader
	seen []string
}

func newFormParser(body io.Reader, boundary string, s *submission) *formParser {
	// The multipart reader takes a form that stops after any boundary for a whole one, if it meets io.EOF there.
	neverEnding := io.MultiReader(body, strings.NewReader("\r\n"), failing{})
	return &formParser{fields: fields{submission: s}, body: body, form: multipart.NewReader(neverEnding, boundary)}
}

type failing struct{}

func (failing) Read([]byte) (int, error) { return 0, errors.New("the form has no closing boundary") }

func explainForm(err error) error {
	return malformed(err, "the multipart form is malformed or cut off")
}

func (p *formParser) release() {}

func (p *formParser) untilDocument() (io.Reader, error) {
	for {
		part, err := p.form.NextRawPart()
		if atEnd(err) {
			// Only its end shows that a body is whole.
			if _, err = io.Copy(io.Discard, p.body); err == nil {
				return nil, nil
			}
		}
		if err != nil {
			return nil, explainForm(err)
		}
		name := part.FormName()
		if name != p.kind.field && !p.knows(name) {
			continue
		}
		if err := p.admit(name, part); err != nil {
			return nil, err
		}
		if name == p.kind.field {
			if mediaType := part.Header.Get("Content-Type"); slices.Contains(packings, mediaType) {
				p.packing = mediaType
			}
			return &documentReader{part, explainForm}, nil
		}
		if err := p.readField(name, part); err != nil {
			return nil, err
		}
	}
}

func (p *formParser) admit(name string, part *multipart.Part) error {
	if slices.Contains(p.seen, name) {
		return badField("value_error", name, "comes twice")
	}
	p.seen = append(p.seen, name)
	switch encoding := strings.ToLower(part.Header.Get("Content-Transfer-Encoding")); encoding {
	case "", "binary", "8bit", "7bit":
		return nil
	default:
		return badField("value_error", name, "has the Content-Transfer-Encoding %s; send its bytes as they are", denial.Quote(encoding))
	}
}

func (p *formParser) readField(name string, part io.Reader) error {
	value, err := io.ReadAll(io.LimitReader(part, maxField+1))
	if err != nil {
		return explainForm(err)
	}
	if len(value) > maxField {
		return badField("string_too_long", name, "is longer than %d bytes", maxField)
	}
	return p.set(name, string(value))
}
