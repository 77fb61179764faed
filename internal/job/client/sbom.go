package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"strconv"
)

// SBOM is an upload to a DependencyTrack upstream.
type SBOM struct {
	Upstream      string
	Name, Version string
	Latest        bool
	// Open gives the Size bytes of the document, anew for each attempt.
	Open func() io.Reader
	Size int64
}

// UploadSBOM streams an SBOM and returns Dependency-Track's token for its processing.
// The form is that of
// https://github.com/DependencyTrack/dependency-track/blob/4.14.3/src/main/java/org/dependencytrack/resources/v1/BomResource.java
func (c *Client) UploadSBOM(ctx context.Context, session string, sbom SBOM) (string, error) {
	// The document comes last, so that the broker can decide first and need not spool it.
	var envelope bytes.Buffer
	form := multipart.NewWriter(&envelope)
	err := errors.Join(
		form.WriteField("projectName", sbom.Name),
		form.WriteField("projectVersion", sbom.Version),
		form.WriteField("autoCreate", "true"),
		form.WriteField("isLatest", strconv.FormatBool(sbom.Latest)),
	)
	_, partErr := form.CreateFormFile("bom", "bom")
	// The form is written with an empty file. The document is streamed into it at this offset.
	gap := envelope.Len()
	if err := errors.Join(err, partErr, form.Close()); err != nil {
		return "", err
	}

	var reply struct {
		Token string `json:"token"`
	}
	err = c.do(ctx, call{
		method:      http.MethodPost,
		path:        dependencyTrackPath(sbom.Upstream, "bom"),
		credential:  session,
		contentType: form.FormDataContentType(),
		size:        int64(envelope.Len()) + sbom.Size,
		upload:      true,
		body: func() io.Reader {
			return io.MultiReader(bytes.NewReader(envelope.Bytes()[:gap]), sbom.Open(), bytes.NewReader(envelope.Bytes()[gap:]))
		},
	}, &reply)
	if err == nil && reply.Token == "" {
		err = c.notPostern()
	}
	return reply.Token, err
}

// WaitForSBOM returns once Dependency-Track has stopped processing an upload, with whatever result.
// https://github.com/DependencyTrack/dependency-track/blob/4.14.3/src/main/java/org/dependencytrack/resources/v1/EventResource.java
func (c *Client) WaitForSBOM(ctx context.Context, session, upstream, token string) error {
	path := dependencyTrackPath(upstream, "event/token/"+url.PathEscape(token))
	for polls := 0; ; polls++ {
		var reply struct {
			Processing *bool `json:"processing"`
		}
		switch err := c.do(ctx, call{method: http.MethodGet, path: path, credential: session}, &reply); {
		case err != nil:
			return err
		case reply.Processing == nil:
			return c.notPostern()
		case !*reply.Processing:
			return nil
		}
		if err := sleep(ctx, c.Pause<<min(polls, 3)); err != nil {
			return err
		}
	}
}

func dependencyTrackPath(upstream, route string) string {
	return "/u/" + url.PathEscape(upstream) + "/api/v1/" + route
}
