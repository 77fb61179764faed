package pulp

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
)

const (
	asJSON      = "application/json"
	asForm      = "application/x-www-form-urlencoded"
	asMultipart = "multipart/form-data; boundary=b"
)

type memory struct{ bytes.Buffer }

func (m *memory) Reader() *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(m.Bytes()), 0, int64(m.Len()))
}

func parse(contentType, text string, allowed fields) (*body, error) {
	return parseBody(contentType, strings.NewReader(text), allowed, func() storage { return &memory{} })
}

func parts(pairs ...string) string {
	var text string
	for i := 0; i < len(pairs); i += 2 {
		text += "--b\r\nContent-Disposition: form-data; name=" + pairs[i] + "\r\n\r\n" + pairs[i+1] + "\r\n"
	}
	return text + "--b--\r\n"
}

func TestBadBodies(t *testing.T) {
	for name, c := range map[string]struct {
		contentType, text string
		want              denial.Code
	}{
		"twice in JSON":       {asJSON, `{"repository": "a", "reposit\u006fry": "b"}`, denial.BadRequest},
		"twice in a form":     {asForm, "repository=a&repository=b", denial.BadRequest},
		"twice around a file": {asMultipart, parts("repository", "a", "file", "x", "repository", "b"), denial.BadRequest},
		"two files":           {asMultipart, parts("file", "x", "file", "y"), denial.BadRequest},
		"a file in JSON":      {asJSON, `{"file": "x"}`, denial.BadRequest},
		"cut short":           {asMultipart, strings.TrimSuffix(parts("repository", "a", "file", "x"), "\r\n--b--\r\n"), denial.BadRequest},
		"encoded":             {asMultipart, parts("file\r\nContent-Transfer-Encoding: base64", "eA=="), denial.BadRequest},
		"two documents":       {asJSON, `{} {"repository": "a"}`, denial.BadRequest},
		"no object":           {asJSON, `[]`, denial.BadRequest},
		"labels, not JSON":    {asForm, "pulp_labels=x", denial.BadRequest},
		"YAML":                {"application/yaml", "a: b", denial.BadRequest},
		"another case":        {asJSON, `{"Repository": "a"}`, denial.NotGranted},
		"a list in a form":    {asForm, "repository[0]=a", denial.NotGranted},
		"file_url":            {asMultipart, parts("file_url", "x"), denial.NotGranted},
		"a huge field":        {asMultipart, parts("relative_path", strings.Repeat("a", maxFieldBytes)), denial.TooLarge},
	} {
		if _, err := parse(c.contentType, c.text, contentFields); !denial.Is(err, c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
}

func TestAnUncheckedReferenceIsNeverSent(t *testing.T) {
	b, err := parse(asJSON, `{"repository": "a"}`, contentFields)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := b.encode(); err == nil {
		t.Error("the body was encoded")
	}
}

// sent reads a payload as a server would.
func sent(t *testing.T, p *payload) map[string][]string {
	text, err := io.ReadAll(p)
	if err != nil || int64(len(text)) != p.size {
		t.Fatalf("the payload has %d bytes, not %d: %v", len(text), p.size, err)
	}
	values := map[string][]string{}
	if p.contentType == asJSON {
		var object map[string]json.RawMessage
		if err := json.Unmarshal(text, &object); err != nil {
			t.Fatal(err)
		}
		for key, value := range object {
			values[key] = []string{strings.Trim(string(value), `"`)}
		}
		return values
	}
	_, parameters, _ := mime.ParseMediaType(p.contentType)
	for reader := multipart.NewReader(bytes.NewReader(text), parameters["boundary"]); ; {
		part, err := reader.NextRawPart()
		if err != nil {
			return values
		}
		content, _ := io.ReadAll(part)
		values[part.FormName()] = append(values[part.FormName()], string(content))
	}
}

// What goes upstream has only allowed fields, each once, the file as it came, and no reference but the vetted one.
func FuzzBody(f *testing.F) {
	f.Add(asJSON, `{"repository": "a", "upload": null, "pulp_labels": {"k": "v"}}`)
	f.Add(asForm, "repository=a&upload=&relative_path=x%0d%0a")
	f.Add(asMultipart, parts(`file; filename="a\"b"`, parts("repository", "b")[3:20], "repository", "a", "pulp_labels", "{}"))
	f.Fuzz(func(t *testing.T, contentType, text string) {
		b, err := parse(contentType, text, contentFields)
		if err != nil {
			return
		}
		for _, key := range []string{"repository", "upload"} {
			if b.vetOne(key, func(string) (string, error) { return "vetted", nil }) != nil {
				return
			}
		}
		p, err := b.encode()
		if err != nil {
			t.Fatal(err)
		}
		for key, values := range sent(t, p) {
			switch s := contentFields[key]; {
			case s == 0 || len(values) != 1,
				s == reference && values[0] != "vetted" && values[0] != "null" && values[0] != "",
				s == attachment && values[0] != b.file.(*memory).String():
				t.Errorf("%s goes upstream as %q", key, values)
			}
		}
	})
}
