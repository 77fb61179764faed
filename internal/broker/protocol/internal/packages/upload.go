package packages

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/url"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// Artifact is what an upload says that its file is.
type Artifact struct{ Name, Version, File string }

// Target is the right that the upload needs.
func (a Artifact) Target() policy.Target {
	return policy.Target{Name: a.Name, Version: a.Version, Action: ecosystem.Publish}
}

// Receiver takes an upload's file in. A parser calls it as soon as it knows what the file is said to be.
type Receiver func(Artifact, io.Reader) (*io.SectionReader, error)

// Receive returns a Receiver that spools a file only for a caller who may publish it.
func Receive(c gate.Admitted) Receiver {
	return func(artifact Artifact, content io.Reader) (*io.SectionReader, error) {
		if _, err := c.Precheck(artifact.Target()); err != nil {
			return nil, err
		}
		file := c.Spool()
		// Parsers hand over small pieces. The struct hides ReadFrom, which would bypass the buffer.
		buffered := bufio.NewWriterSize(file, bufferSize)
		if _, err := io.Copy(struct{ io.Writer }{buffered}, c.HashArtifact(artifact.File, content)); err != nil {
			return nil, err
		}
		err := buffered.Flush()
		return file.Reader(), err
	}
}

// Inspect runs a check that unpacks an upload, but skips it on passthrough. Postern cannot verify such a login,
// so anyone could make it unpack archives. Nor is the check needed then, as Postern's credential is not used.
func Inspect(c gate.Admitted, check func() error) error {
	if c.Passthrough() {
		return nil
	}
	return check()
}

// Malformed words a parser's error as a denial. A denial from further in, such as too-large, stays.
func Malformed(err error) error {
	if _, ok := errors.AsType[*denial.Denial](err); ok || err == nil {
		return err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return denial.New(denial.BadRequest, "the upload, or an archive in it, is cut short").Because(err)
	}
	return denial.New(denial.BadRequest, "%s", oneLine(err.Error()))
}

// Body is an upstream request's body. The zero value is none.
type Body struct {
	Type    string
	Content io.Reader
	// Size is -1 if it is not known.
	Size int64
}

// Bytes returns a body that holds text.
func Bytes(contentType string, text []byte) Body {
	return Body{contentType, bytes.NewReader(text), int64(len(text))}
}

// Enclose returns a body that holds a file between two short texts.
func Enclose(contentType string, before []byte, file *io.SectionReader, after []byte) Body {
	content := io.MultiReader(bytes.NewReader(before), io.NewSectionReader(file, 0, file.Size()), bytes.NewReader(after))
	return Body{contentType, content, int64(len(before)+len(after)) + file.Size()}
}

// Write is a request that changes the upstream.
type Write struct {
	Method string
	URL    *url.URL
	Body   Body
	Effect gate.Effect
}

// Forward authorises every target, then makes the request and relays the reply.
func (w Write) Forward(c gate.Admitted, targets ...policy.Target) error {
	permit, err := c.Authorize(w.Effect, targets...)
	if err != nil {
		return err
	}
	request := c.NewRequest(w.Method, w.URL, w.Body.Content, w.Body.Size)
	if w.Body.Type != "" {
		request.Header.Set("Content-Type", w.Body.Type)
	}
	response, err := permit.Send(request)
	return Relay(c.Call, response, err)
}

// WithLock makes the writes to one name run one at a time, across replicas. Some of them read a document,
// change it and write it back, and a registry does not notice if that overwrites another write made in between.
// The lock is no access check, so writes go on without it while the store is down.
func WithLock(c gate.Admitted, name string, write func() error) error {
	if c.Passthrough() {
		return write() // Nobody has checked this login yet.
	}
	unlock, err := c.Lock(name, 2*time.Minute)
	if err == nil {
		defer unlock()
	} else if !denial.Is(err, denial.StoreUnavailable) {
		return err
	}
	return write()
}
