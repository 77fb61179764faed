package pypi

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

const (
	wheel    = "My_Pkg-1.0rc1-py3-none-any.whl"
	sdist    = "my-pkg-1.0rc1.tar.gz"
	info     = "my_pkg-1.0rc1.dist-info/METADATA"
	metadata = "Metadata-Version: 2.1\r\nName: my.pkg\r\nVersion: 1.0-RC.1\r\n\r\nName: in the description\n"
	foreign  = "Metadata-Version: 2.1\nName: other\nVersion: 1.0rc1\n"
)

// formOf alternates between keys and values. A key of the form FIELD=FILENAME is a file's.
func formOf(pairs ...string) []byte {
	var text []byte
	for pair := range slices.Chunk(pairs, 2) {
		text = fmt.Appendf(text, "--b\r\nContent-Disposition: form-data; name=\"%s\"\r\n\r\n%s\r\n", strings.Replace(pair[0], "=", `"; filename="`, 1), pair[1])
	}
	return append(text, "--b--\r\n"...)
}

func wheelOf(members ...string) []byte {
	return formOf(":action", "file_upload", "content="+wheel, string(archivetest.Zip(members...)))
}

func sdistOf(members ...string) []byte {
	return formOf(":action", "file_upload", "content="+sdist, string(archivetest.TarGz(members...)))
}

// followedBy is a good upload with more parts after its file.
func followedBy(pairs ...string) []byte {
	return formOf(append([]string{":action", "file_upload", "name", "MY-pkg", "content=" + wheel, string(archivetest.Zip(info, metadata))}, pairs...)...)
}

func attestation(subject string) string {
	return `[{"envelope":{"statement":"` + base64.StdEncoding.EncodeToString([]byte(`{"subject":[{"name":"`+subject+`"}]}`)) + `"}}]`
}

var forms = map[string]struct {
	body    []byte
	wantErr string
}{
	"wheel":                 {body: wheelOf(info, metadata, "pkg/_vendor/other-1.dist-info/METADATA", foreign, "pkg/METADATA.json", "{}")},
	"sdist":                 {body: sdistOf("my-pkg-1.0rc1/PKG-INFO", metadata, "my-pkg-1.0rc1/vendor/other.egg-info/PKG-INFO", foreign)},
	"everything":            {body: followedBy("version", "1.0c1", "classifiers", "a", "classifiers", "b", "attestations", attestation(wheel), "gpg_signature="+wheel+".asc", "s")},
	"second name":           {followedBy("name", "other"), "name twice"},
	"name in capitals":      {followedBy("NAME", "other"), "name twice"},
	"second action":         {followedBy(":action", "remove_pkg"), ":action twice"},
	"second file":           {followedBy("content=other-1.0.tar.gz", ""), "content twice"},
	"extra file":            {followedBy("summary=other-1.0.tar.gz", ""), "extra file"},
	"other version":         {followedBy("version", "1.0"), "the form says"},
	"other filetype":        {followedBy("filetype", "sdist"), "filetype"},
	"other digest":          {followedBy("sha256_digest", "00"), "SHA-256"},
	"other signature":       {followedBy("gpg_signature=other-1.0.tar.gz.asc", "s"), "signature"},
	"other attestation":     {followedBy("attestations", attestation("other-1.0rc1.tar.gz")), "it is about"},
	"empty attestation":     {followedBy("attestations", "[{}]"), "no in-toto statement"},
	"huge field":            {followedBy("description", strings.Repeat("x", maxFields)), "too-large"},
	"countless fields":      {followedBy(slices.Repeat([]string{"x", ""}, maxFields/partOverhead)...), "too-large"},
	"no last boundary":      {bytes.TrimSuffix(followedBy("summary", "s"), []byte("--b--\r\n")), "EOF"},
	"no file":               {formOf(":action", "file_upload", "name", "a"), "no file"},
	"other action":          {formOf(":action", "doc_upload"), "doc_upload"},
	"path in file name":     {formOf("content=../"+wheel, ""), "file name"},
	"other METADATA":        {wheelOf(info, foreign), `says "other"`},
	"second METADATA":       {wheelOf(info, metadata, info, foreign), `says "other"`},
	"shallower METADATA":    {wheelOf("METADATA", foreign, info, metadata), `says "other"`},
	"backslashes":           {wheelOf(info, metadata, `a\b\METADATA`, foreign), "backslash"},
	"METADATA sunk by dots": {wheelOf("././"+info, metadata, "a/b/METADATA", foreign), "in its place"},
	"METADATA passed over":  {wheelOf(info, "Name: my-pkg\nVersion: 1.0rc1\n", "a/b/METADATA", foreign), "in its place"},
	"second dist-info":      {wheelOf(info, metadata, "other-1.0rc1.dist-info/RECORD", ""), "a folder"},
	"two names":             {wheelOf(info, "name: other\r"+metadata), "one Name"},
	"folded name":           {wheelOf(info, "Version: 1.0rc1\nName: my-pkg\n -other\n"), "several lines"},
	"no METADATA":           {wheelOf("pkg/METADATA", metadata), "holds no METADATA"},
	"other PKG-INFO":        {sdistOf("my_pkg-1.0rc1/PKG-INFO", foreign), `says "other"`},
	"second root":           {sdistOf("my_pkg-1.0rc1/PKG-INFO", metadata, "other-1.0/setup.py", ""), "a folder"},
	"root with no version":  {sdistOf("PKG-INFO", metadata), "a folder"},
}

func read(body []byte) (f *form, authorised packages.Artifact, err error) {
	f, err = readForm("multipart/form-data; boundary=b", bytes.NewReader(body), func(a packages.Artifact, r io.Reader) (*io.SectionReader, error) {
		content, err := io.ReadAll(r)
		authorised = a
		return archivetest.Section(content), err
	})
	if err == nil && f.content != nil {
		err = f.checkContents(f.content)
	}
	return f, authorised, err
}

func TestReadForm(t *testing.T) {
	for name, tc := range forms {
		_, got, err := read(tc.body)
		switch {
		case tc.wantErr == "" && (err != nil || got.Name != "my-pkg" || got.Version != "1.0rc1"):
			t.Errorf("%s: got %v, %v", name, got, err)
		case tc.wantErr != "" && (err == nil || !strings.Contains(err.Error(), tc.wantErr)):
			t.Errorf("%s: got %v, want an error with %q", name, err, tc.wantErr)
		}
	}
}

func TestParseFilename(t *testing.T) {
	for filename, want := range map[string]string{
		"A.b_c-1!02.0+Ubuntu.01-7-cp311-abi3-linux_x86_64.whl": "a-b-c 1!2.0+ubuntu.1",
		"a-b-1.0.post1.zip":          "a-b 1.0.post1",
		"a_2fa-1.tar.gz":             "a-2fa 1",
		"a-2fa-1.0.tar.gz":           "",
		"a-1.0-1.tar.gz":             "",
		"a-b-py3.1-c-1.0.tar.gz":     "",
		"a.b-c-1.tar.gz":             "",
		"a-b-1.0-py3-none-any.whl":   "",
		"a-1.0-py3.11.egg":           "",
		"a-1.x.tar.gz":               "",
		"_a-1.0.tar.gz":              "",
		"a-1.0.tar.gz\n":             "",
		"\u212a-1.0-py3-non-any.whl": "",
	} {
		if d, err := parseFilename(filename); strings.TrimSpace(d.project+" "+d.version) != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %v, %v; want %q", filename, d, err, want)
		}
	}
}

func TestNormalizeVersion(t *testing.T) {
	for version, want := range map[string]string{
		"v0!01.00": "1.0", "1.0-ALPHA": "1.0a0", "1.0.preview_2": "1.0rc2", "1.0-3": "1.0.post3", "1.0rev": "1.0.post0",
		"1b2.r3-dev04": "1b2.post3.dev4", "1+A-b_007": "1+a.b.7", "1.0-": "", "": "", "1..0": "",
	} {
		if got, err := normalizeVersion(version); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", version, got, err, want)
		}
	}
}

var (
	oldEndings   = regexp.MustCompile(`(?i)(\.zip|\.tar\.gz|-py[23]\.\d-.*|\.win(-amd64|32)-py[23]\.\d\..*)$`)
	wheelVersion = regexp.MustCompile(`-\d`)
	sdistVersion = regexp.MustCompile(`(?i)-\d+[a-z_.!+]`)
)

// filedUnder is the project under which pypiserver 2.4 lists a file.
func filedUnder(filename string) string {
	if strings.HasSuffix(filename, ".whl") {
		return wheelVersion.Split(filename, 2)[0]
	}
	stem := oldEndings.ReplaceAllString(filename, "")
	if hyphens := strings.Count(stem, "-"); hyphens == 1 || (hyphens > 1 && !strings.Contains(stem, ".")) {
		return stem[:strings.LastIndex(stem, "-")]
	}
	return sdistVersion.Split(stem, 2)[0]
}

func FuzzFilename(f *testing.F) {
	for _, seed := range []string{wheel, sdist, "a-2fa-1.0.tar.gz", "a-b-py3.1-c-1.0.zip", "a.win32-py3.1.b-1.0.zip", "a.b-c-1.zip"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, filename string) {
		if d, err := parseFilename(filename); err == nil {
			if stored, _ := projectName(filedUnder(filename)); stored != d.project {
				t.Fatalf("%q is authorised as %s, but filed under %s", filename, d.project, stored)
			}
		}
	})
}

func FuzzForm(f *testing.F) {
	for _, tc := range forms {
		if len(tc.body) < 1<<16 {
			f.Add(tc.body)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		parsed, authorised, err := read(body)
		if err != nil || parsed.content == nil {
			return
		}
		rebuilt := parsed.rebuild()
		text, _ := io.ReadAll(rebuilt.Content)
		_, params, _ := mime.ParseMediaType(rebuilt.Type)
		sent, err := multipart.NewReader(bytes.NewReader(text), params["boundary"]).ReadForm(1 << 30)
		if err != nil || int64(len(text)) != rebuilt.Size || len(sent.File["content"]) != 1 || !slices.Equal(sent.Value[":action"], []string{actionUpload}) {
			t.Fatalf("sent %q: %v", text, err)
		}
		stated := sent.Value["name"]
		for _, files := range sent.File {
			stated = append(stated, filedUnder(strings.TrimSuffix(files[0].Filename, ".asc")))
		}
		for _, name := range stated {
			if stored, _ := projectName(name); stored != authorised.Name {
				t.Fatalf("authorised %s, but sent %q", authorised.Name, name)
			}
		}
	})
}

// Whatever an upstream's page holds, Postern's own has the links that Postern put there, and no others.
func FuzzPage(f *testing.F) {
	f.Add(`<base href="/x/"><a href="a-1.zip#sha256=%22><a href=//other/b-1.zip>" data-yanked='"><a href="/c">'>a</a>`, false, false)
	f.Add(`{"files":[{"filename":"a-1.zip","url":"a","hashes":{"md5":"\""},"yanked":"</a>","core-metadata":true}]}`, true, false)
	f.Add(`<a href="a-1.zip" data-core-metadata="a=b" data-gpg-sig>`, false, true)
	f.Fuzz(func(t *testing.T, text string, fromJSON, toJSON bool) {
		base := &url.URL{Scheme: "https", Host: "upstream", Path: "/"}
		var out bytes.Buffer
		var want, got []string
		from, to := &page{body: strings.NewReader(text), url: base, isJSON: fromJSON}, &listing{out: &out, isJSON: toJSON}
		if to.write("a", func() error {
			return from.files(func(f file, _ *url.URL) error {
				f.URL = "https://postern/" + url.QueryEscape(f.Filename)
				want = append(want, f.URL)
				return to.addFile(f)
			})
		}) != nil {
			return
		}
		err := (&page{body: &out, url: base, isJSON: toJSON}).files(func(_ file, link *url.URL) error {
			got = append(got, link.String())
			return nil
		})
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}
