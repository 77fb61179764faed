package dtrack

import (
	"io"
	"slices"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/formdata"
)

// packings are the media types of a compressed part. Dependency-Track unpacks them only in versions after
// 5.0.4.
// https://github.com/DependencyTrack/dependency-track/blob/c157ee480284/apiserver/src/main/java/org/dependencytrack/resources/v1/BomResource.java#L717-L718
var packings = []string{"application/gzip", "application/zstd"}

// formParser reads an upload in multipart/form-data. The document may be a file or a plain field.
type formParser struct {
	fields
	form *formdata.Reader
	seen []string
}

func newFormParser(body io.Reader, boundary string, s *submission) *formParser {
	return &formParser{fields: fields{submission: s}, form: formdata.NewReader(body, boundary)}
}

func explainForm(err error) error {
	return malformed(err, "the multipart form is malformed or cut off")
}

func (p *formParser) release() {}

func (p *formParser) untilDocument() (io.Reader, error) {
	for {
		part, err := p.form.Next()
		switch {
		case err != nil:
			return nil, explainForm(err)
		case part == nil:
			return nil, nil
		case part.Name != p.kind.field && !p.knows(part.Name):
			continue
		case slices.Contains(p.seen, part.Name):
			return nil, badField("value_error", part.Name, "comes twice")
		}
		p.seen = append(p.seen, part.Name)
		if part.Name == p.kind.field {
			if slices.Contains(packings, part.ContentType) {
				p.packing = part.ContentType
			}
			return &documentReader{part, explainForm}, nil
		}
		if err := p.readField(part.Name, part); err != nil {
			return nil, err
		}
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
