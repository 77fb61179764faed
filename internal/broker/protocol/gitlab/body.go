package gitlab

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"unicode"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/jsonstream"
	"github.com/postern-dev/postern/internal/denial"
)

const (
	typeJSON      = "application/json"
	typeForm      = "application/x-www-form-urlencoded"
	typeMultipart = "multipart/form-data"
	typeFile      = "application/octet-stream"
)

// bodyType is a type in which GitLab takes parameters.
type bodyType struct{ media, boundary string }

func parseBodyType(header string) (bodyType, error) {
	media, options, err := mime.ParseMediaType(header)
	if err != nil || media != typeJSON && media != typeForm && media != typeMultipart {
		return bodyType{}, denial.New(denial.BadRequest, "the body's type is %s; send %s, %s or %s", denial.Quote(header), typeJSON, typeForm, typeMultipart)
	}
	return bodyType{media, options["boundary"]}, nil
}

// body checks a body's parameters and writes it to out. It returns the type of what it wrote.
func (p *params) body(out io.Writer, in io.Reader, kind bodyType) (contentType string, err error) {
	switch kind.media {
	case typeJSON:
		return typeJSON, p.json(io.TeeReader(in, out))
	case typeMultipart:
		writer := multipart.NewWriter(out)
		if err := eachPart(in, kind, func(part *multipart.Part) error { return p.part(writer, part) }); err != nil {
			return "", err
		}
		return writer.FormDataContentType(), writer.Close()
	default:
		form, err := readText(in, maxFormBytes, "the form")
		if err != nil {
			return "", err
		}
		if form, err = p.form(form); err != nil {
			return "", err
		}
		_, err = io.WriteString(out, form)
		return typeForm, err
	}
}

// json checks the keys of the outermost object, which are what GitLab reads as parameters.
func (p *params) json(in io.Reader) error {
	reader := jsonstream.NewReader(in)
	defer reader.Release()
	kind, err := reader.Peek()
	switch {
	case err != nil:
		return err
	case kind != jsonstream.Object:
		err = reader.Skip()
	default:
		err = reader.Object(func(key string) error {
			read := false
			err := p.admit(key, func() (string, error) {
				read = true
				return reader.String(maxTagBytes)
			})
			if err != nil || read {
				return err
			}
			return reader.Skip()
		})
	}
	if err != nil {
		return err
	}
	return reader.End()
}

func eachPart(in io.Reader, kind bodyType, visit func(*multipart.Part) error) error {
	// The multipart reader takes an end after any boundary for the form's own, so it is never shown one.
	reader := multipart.NewReader(io.MultiReader(in, strings.NewReader("\r\n"), cutShort{}), kind.boundary)
	for count := 0; ; count++ {
		part, err := reader.NextPart()
		switch {
		case err == io.EOF: //nolint:errorlint // A wrapped EOF is a form that was cut short.
			_, err = io.Copy(io.Discard, in)
			return err
		case err != nil:
			return err
		case count == maxFields:
			return errTooManyFields
		case part.FormName() == "":
			return errors.New("a part has no name")
		}
		if err := visit(part); err != nil {
			return err
		}
	}
}

type cutShort struct{}

func (cutShort) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

// part copies a part under headers of Postern's own.
func (p *params) part(writer *multipart.Writer, part *multipart.Part) error {
	var content io.Reader = part
	err := p.admit(part.FormName(), func() (string, error) {
		value, err := readText(part, maxTagBytes, "tag_name")
		content = strings.NewReader(value)
		return value, err
	})
	if err != nil {
		return err
	}
	var out io.Writer
	switch file := part.FileName(); {
	case file == "":
		out, err = writer.CreateFormField(part.FormName())
	// Rack finds a part's name with a regular expression, which a file name could satisfy.
	case strings.ContainsAny(file, `";=\`) || strings.ContainsFunc(file, unicode.IsControl):
		err = denial.New(denial.BadRequest, "the file name %s holds a quote, semicolon, equals sign, backslash or control character", denial.Quote(file))
	default:
		if out, err = writer.CreateFormFile(part.FormName(), file); p.onFile != nil {
			content = p.onFile(file, content)
		}
	}
	if err != nil {
		return err
	}
	_, err = io.Copy(out, content)
	return err
}

// unreadable words a fault in a body for the caller. The parsers' own texts may quote the body.
func unreadable(err error) error {
	if _, ok := errors.AsType[*denial.Denial](err); ok || err == nil {
		return err
	}
	if bound, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return denial.New(denial.TooLarge, "decompressed, the request's body is larger than the limit of %d bytes", bound.Limit)
	}
	if fault, ok := errors.AsType[*jsonstream.Error](err); ok {
		return denial.New(denial.BadRequest, "the body is not valid JSON: %v", fault)
	}
	return denial.New(denial.BadRequest, "the body is malformed, or ends too early")
}
