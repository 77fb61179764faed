package formdata_test

import (
	"bytes"
	"errors"
	"io"
	"mime/multipart"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/formdata"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
)

const closing = "--b--\r\n"

func part(disposition, value string) string {
	return "--b\r\nContent-Disposition: " + disposition + "\r\n\r\n" + value + "\r\n"
}

// read returns each part as NAME|FILE|BASE|VALUE.
func read(body io.Reader) (parts []string, err error) {
	form := formdata.NewReader(body, "b")
	for {
		p, err := form.Next()
		if p == nil {
			return parts, err
		}
		value, err := io.ReadAll(p)
		if err != nil {
			return parts, err
		}
		parts = append(parts, strings.Join([]string{p.Name, p.FileName, p.BaseName(), string(value)}, "|"))
	}
}

func TestWhatClientsSendIsRead(t *testing.T) {
	for name, tc := range map[string]struct {
		body string
		want []string
	}{
		"a field and a file":       {part(`form-data; name="a"`, "1") + part(`form-data; name="f"; filename="dist/x.whl"`, "2") + closing, []string{"a|||1", "f|dist/x.whl|x.whl|2"}},
		"no final line break":      {part(`form-data; name="a"`, "1") + "--b--", []string{"a|||1"}},
		"a preamble and an ending": {"before\r\n" + part(`form-data; name="a"`, "1") + closing + "after", []string{"a|||1"}},
		".NET's bare names":        {part(`form-data; name=package; filename=p.nupkg; filename*=utf-8''p.nupkg`, "1") + closing, []string{"package|p.nupkg|p.nupkg|1"}},
		"Java's encodings": {
			part("form-data; name=\"a\"\r\nContent-Transfer-Encoding: 8bit", "=41") + part("form-data; name=\"b\"\r\nContent-Transfer-Encoding: BINARY", "2") + closing,
			[]string{"a|||=41", "b|||2"},
		},
	} {
		if got, err := read(iotest.OneByteReader(strings.NewReader(tc.body))); err != nil || !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestWhatParsersDisagreeOnIsRefused(t *testing.T) {
	for name, tc := range map[string]struct{ body, want string }{
		"no name":             {part(`form-data; filename="x"`, "1") + closing, "Content-Disposition"},
		"two names":           {part(`form-data; name="a"; name="b"`, "1") + closing, "Content-Disposition"},
		"another disposition": {part(`attachment; name="a"`, "1") + closing, "Content-Disposition"},
		"quoted-printable":    {part("form-data; name=\"a\"\r\nContent-Transfer-Encoding: quoted-printable", "=41") + closing, "transfer encoding"},
		"base64":              {part("form-data; name=\"a\"\r\nContent-Transfer-Encoding: base64", "QQ==") + closing, "transfer encoding"},
		"too many parts":      {strings.Repeat(part(`form-data; name="a"`, ""), formdata.MaxParts+1) + closing, "more than 20000 parts"},
		"a broken header":     {"--b\r\nplanted token\r\n\r\n1\r\n" + closing, "malformed"},
	} {
		if _, err := read(strings.NewReader(tc.body)); err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "planted") {
			t.Errorf("%s: got %v, want an error with %q", name, err, tc.want)
		}
	}
}

func TestAFormThatIsCutAnywhereIsRefused(t *testing.T) {
	whole := part(`form-data; name="a"`, "1") + part(`form-data; name="f"; filename="x"`, "content") + "--b--"
	for end := range len(whole) {
		if got, err := read(strings.NewReader(whole[:end])); err == nil {
			t.Errorf("%q is read as %q", whole[:end], got)
		}
	}
}

func TestTheBodysOwnErrorIsKept(t *testing.T) {
	tooLarge := denial.New(denial.TooLarge, "planted")
	whole := part(`form-data; name="a"`, "1") + closing + strings.Repeat(" ", 8<<10)
	for _, end := range []int{0, 20, len(part(`form-data; name="a"`, "")), len(whole)} {
		if _, err := read(io.MultiReader(strings.NewReader(whole[:end]), iotest.ErrReader(tooLarge))); !errors.Is(err, tooLarge) {
			t.Errorf("after %d bytes: got %v", end, err)
		}
	}
}

// Whatever a name or a value holds, another parser must find just the parts that were written.
func FuzzNothingWrittenEscapesItsPart(f *testing.F) {
	f.Add("name", "file.whl", "value")
	f.Add("a\"; name=\"b", "x\\", "\r\n--b\r\nContent-Disposition: form-data; name=\"c\"\r\n\r\n")
	f.Add("a\r\nContent-Type: text/html", "\"\r\n\r\n", "")
	f.Fuzz(func(t *testing.T, name, file, value string) {
		if strings.ContainsFunc(name+file, func(r rune) bool { return r != '\r' && r != '\n' && (r < ' ' || r > '~') }) || name == "" || file == "" {
			return // Protocols refuse such names before they write them.
		}
		w := formdata.NewWriter()
		body := w.Close(w.EndPart(append(w.BeginFile(w.Field(nil, name, value), name, file, ""), value...)))
		boundary, isForm := formdata.Boundary(w.ContentType())
		form, err := multipart.NewReader(bytes.NewReader(body), boundary).ReadForm(1 << 20)
		testkit.Must(t, err)
		escaped := strings.NewReplacer(`"`, "%22", "\r", "%0D", "\n", "%0A", `\`, "%5C").Replace(name)
		if !isForm || len(form.Value) != 1 || len(form.File) != 1 || !slices.Equal(form.Value[escaped], []string{value}) ||
			len(form.File[escaped]) != 1 || form.File[escaped][0].Size != int64(len(value)) {
			t.Errorf("%q is read as %v and %v", body, form.Value, form.File)
		}
	})
}

func TestEachFormHasItsOwnBoundary(t *testing.T) {
	if one, other := formdata.NewWriter().ContentType(), formdata.NewWriter().ContentType(); one == other {
		t.Errorf("both are %s", one)
	}
}
