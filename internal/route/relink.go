package route

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/url"
	"regexp"
	"strings"
)

var linkTarget = regexp.MustCompile(`<[^<>]*>`)

// Relinker points an upstream's links back at Postern, since a client that followed them would arrive at the
// upstream with no credential. With From https://files.example/ and To https://postern.example/u/files/:
//
//	https://files.example/a/b?page=2  becomes  https://postern.example/u/files/a/b?page=2
//
// Links to anywhere else stay as they are.
type Relinker struct {
	// From lists the upstream's addresses, and To is Postern's for the same place. All end in a slash.
	From []string
	To   string
}

// URL rewrites one link of a reply. A relative link is first resolved against asked, the address of the
// request.
func (r Relinker) URL(link string, asked *url.URL) string {
	if absolute, err := asked.Parse(link); err == nil {
		link = absolute.String()
	}
	for _, from := range r.From {
		if rest, ok := strings.CutPrefix(link, from); ok {
			return r.To + rest
		}
	}
	return link
}

// LinkHeader rewrites each link in the value of a Link header.
// https://www.rfc-editor.org/rfc/rfc8288#section-3
func (r Relinker) LinkHeader(value string, asked *url.URL) string {
	return linkTarget.ReplaceAllStringFunc(value, func(target string) string {
		return "<" + r.URL(strings.Trim(target, "<>"), asked) + ">"
	})
}

// Body rewrites, as it streams, the absolute links that stand in double quotes in JSON or HTML. It parses
// neither: it cuts the body after each double quote, and rewrites the pieces that start with one of From.
func (r Relinker) Body(body io.Reader) io.Reader {
	return &relinkedBody{Relinker: r, source: bufio.NewReader(body)}
}

type relinkedBody struct {
	Relinker
	source *bufio.Reader
	ready  bytes.Buffer
	err    error
}

func (b *relinkedBody) Read(p []byte) (int, error) {
	for b.ready.Len() < len(p) && b.err == nil {
		piece, err := b.source.ReadSlice('"')
		if !errors.Is(err, bufio.ErrBufferFull) {
			b.err = err
		}
		for _, from := range b.From {
			if rest, ok := bytes.CutPrefix(piece, []byte(from)); ok {
				b.ready.WriteString(b.To)
				piece = rest
				break
			}
		}
		b.ready.Write(piece)
	}
	if b.ready.Len() > 0 {
		return b.ready.Read(p)
	}
	return 0, b.err
}
