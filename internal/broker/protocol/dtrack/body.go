package dtrack

import (
	"compress/gzip"
	"errors"
	"io"
	"math"
	"net/http"
	"strings"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/formdata"
	"github.com/postern-dev/postern/internal/denial"
)

// A parser reads a request's body in one pass, and fills in a submission as it goes.
type parser interface {
	// untilDocument reads fields up to the document, and returns its decoded bytes. It returns nil once
	// the request has ended as it should. The document must be read to its end before the next call.
	untilDocument() (io.Reader, error)
	// release frees what no goroutine will use again.
	release()
}

// The upload limit is for the document. A request may be larger by its encoding, and by room for the other fields.
const (
	formGrowth = 1
	jsonGrowth = 3 // base64, wrapped, in UTF-16
	fieldsRoom = 1 << 20
)

// parseUpload goes by the media type and not the method, as cdxgen may POST its JSON.
// https://github.com/CycloneDX/cdxgen/blob/v12.0.0/lib/cli/index.js#L8729-L8736
func (c *call) parseUpload(s *submission) (parser, error) {
	boundary, isForm := formdata.Boundary(c.Request.Header.Get("Content-Type"))
	if !isForm {
		body, err := c.open(jsonGrowth)
		if err != nil {
			return nil, err
		}
		return newJSONParser(body, s), nil
	}
	body, err := c.open(formGrowth)
	if err != nil {
		return nil, err
	}
	return newFormParser(body, boundary, s), nil
}

// open returns the request's body, unpacked and bounded.
func (c *call) open(growth int64) (io.Reader, error) {
	limit := min(c.Upstream.MaxUpload, math.MaxInt64/(2*jsonGrowth))*growth + fieldsRoom
	body, err := c.Body(limit)
	if denial.Is(err, denial.TooLarge) {
		return nil, tooLarge(c.Upstream.MaxUpload)
	} else if err != nil {
		return nil, err
	}
	switch encoding := strings.ToLower(strings.Join(c.Request.Header["Content-Encoding"], ",")); encoding {
	case "", "identity":
		return body, nil
	case "gzip":
		unpacked, err := gzip.NewReader(body)
		if err != nil {
			return nil, malformed(err, "the body is not in gzip, as its Content-Encoding says")
		}
		return &bounded{source: unpacked, left: limit, limit: c.Upstream.MaxUpload}, nil
	default:
		return nil, denial.New(denial.BadRequest, "the Content-Encoding %s is not supported; use gzip or none", denial.Quote(encoding)).
			WithStatus(http.StatusUnsupportedMediaType)
	}
}

func tooLarge(limit int64) error {
	return denial.New(denial.TooLarge, "the upload is larger than this upstream's maxUploadSize of %d bytes", limit)
}

// bounded fails once its source has given more than it may.
type bounded struct {
	source      io.Reader
	left, limit int64
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, tooLarge(b.limit)
	}
	return n, err
}

// malformed blames the caller for an error of a decoder, whose own words may quote the body.
func malformed(err error, message string) error {
	if d, ok := errors.AsType[*denial.Denial](err); ok {
		return d
	}
	return denial.New(denial.BadRequest, "%s", message)
}

// atEnd is true for io.EOF alone: a wrapped one is a body that was cut off.
func atEnd(err error) bool { return err == io.EOF } //nolint:errorlint // See above.

// documentReader words the errors of reading a document.
type documentReader struct {
	source  io.Reader
	explain func(error) error
}

func (d *documentReader) Read(p []byte) (int, error) {
	n, err := d.source.Read(p)
	if err != nil && !atEnd(err) {
		err = d.explain(err)
	}
	return n, err
}
