package dtrack

import (
	"crypto/rand"
	"strconv"
	"strings"
)

// form writes the multipart body that goes upstream: opening, the document, then closing.
// Nothing of the caller's request is in it but checked values and the document's bytes.
type form struct {
	// boundary is new each time: a document that held it could add fields of its own.
	boundary string
}

// formRoom is what a form needs beside its document, but for long names.
const formRoom = 768

func newForm() form { return form{rand.Text()} }

func (f form) contentType() string { return "multipart/form-data; boundary=" + f.boundary }

// opening names the project, and starts the document's part.
func (f form) opening(b []byte, s *submission) []byte {
	if s.project.uuid != "" {
		b = f.field(b, "project", s.project.uuid)
	} else {
		b = f.field(b, "projectName", s.project.name)
		b = f.field(b, "projectVersion", s.project.version)
	}
	b = appendAll(b, "--", f.boundary, "\r\nContent-Disposition: form-data; name=\"", s.kind.field, "\"; filename=\"", s.kind.field, "\"\r\nContent-Type: ")
	if s.packing != "" {
		return appendAll(b, s.packing, "\r\n\r\n")
	}
	return append(b, "application/octet-stream\r\n\r\n"...)
}

// closing holds the fields that a streamed request may give after its document. Without it, Dependency-Track stores nothing.
func (f form) closing(b []byte, s *submission) []byte {
	b = append(b, "\r\n"...)
	if s.kind == bom && s.project.uuid == "" {
		b = f.field(b, "autoCreate", strconv.FormatBool(s.autoCreate))
		b = f.field(b, "isLatest", strconv.FormatBool(s.isLatest))
		b = f.field(b, "parentUUID", s.parent.uuid)
	}
	b = f.field(b, "projectTags", strings.Join(s.tags, ","))
	return appendAll(b, "--", f.boundary, "--\r\n")
}

func (f form) field(b []byte, name, value string) []byte {
	if value == "" {
		return b
	}
	return appendAll(b, "--", f.boundary, "\r\nContent-Disposition: form-data; name=\"", name, "\"\r\n\r\n", value, "\r\n")
}

func appendAll(b []byte, texts ...string) []byte {
	for _, text := range texts {
		b = append(b, text...)
	}
	return b
}
