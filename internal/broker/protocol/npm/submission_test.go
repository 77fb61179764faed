package npm

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

const (
	testName    = "@s/p"
	packageJSON = "\xef\xbb\xbf" + `{"//":"a","//":"b","name":"@s/p","version":"v1.0.0+7"}`
	document    = `{"_id":"@s/p","name":"@s/p","access":null,"dist-tags":{"latest":"1.0.0"},"users":{"other":true},` +
		`"versions":{"1.0.0":{"_id":"@s/p@1.0.0","version":"1.0.0","name":"@s/p","dist":{"tarball":"http://x/@s/p/-/@s/p-1.0.0.tgz"}}},` +
		`"_attachments":{"@s/p-1.0.0.tgz":{"data":"TARBALL"}}}`
)

func holding(members ...string) string {
	return strings.Replace(document, "TARBALL", base64.StdEncoding.EncodeToString(archivetest.TarGz(members...)), 1)
}

func changed(from, to string) string {
	return strings.Replace(holding("package/package.json", packageJSON), from, to, 1)
}

func withProvenance(version, subject string) string {
	statement := base64.StdEncoding.EncodeToString([]byte(`{"subject":[{"name":"` + subject + `"}]}`))
	bundle := strconv.Quote(`{"dsseEnvelope":{"payload":"` + statement + `"}}`)
	return changed(`"_attachments":{`, `"_attachments":{"@s/p-`+version+`.sigstore":{"data":`+bundle+`,"content_type":"x"},`)
}

var releases = map[string]struct{ body, wantErr string }{
	"plain":                   {body: changed("", "")},
	"unscoped attachment":     {body: changed(`{"@s/p-1`, `{"p-1`)},
	"provenance":              {body: withProvenance("1.0.0", "pkg:npm/%40s/p@1.0.0")},
	"vendored package":        {body: holding("package/package.json", packageJSON, "package/lib/package.json", "{}")},
	"other _id":               {changed(`"_id":"@s/p"`, `"_id":"other"`), "document's _id"},
	"other name":              {changed(`"name":"@s/p"`, `"name":"@s/P"`), "document's name"},
	"second name":             {changed(`"access":null`, `"n\u0061me":"other"`), "twice"},
	"other manifest":          {changed(`"name":"@s/p","dist"`, `"name":"other","dist"`), "the manifest of"},
	"manifest's Name":         {changed(`"dist":`, `"Name":"other","dist":`), "another case"},
	"manifest's _id":          {changed(`@s/p@1.0.0`, `other@1.0.0`), "_id is"},
	"manifest's version":      {changed(`"version":"1.0.0"`, `"version":"2.0.0"`), "that one alone"},
	"version's key":           {changed(`{"1.0.0":`, `{"2.0.0":`), "that one alone"},
	"second version":          {changed(`"versions":{`, `"versions":{"2.0.0":{"name":"@s/p"},`), "that one alone"},
	"tag for another version": {changed(`"latest":"1.0.0"`, `"latest":"0.9.0"`), "cannot point"},
	"tag like a version":      {changed(`"latest"`, `"0.9.0"`), "dist-tag"},
	"other link":              {changed(`x/@s/p/-/@s/p-`, `x/other/-/other-`), "dist.tarball"},
	"other shasum":            {changed(`"tarball"`, `"shasum":"00","tarball"`), "digest"},
	"other integrity":         {changed(`"tarball"`, `"integrity":"sha512-AA==","tarball"`), "digest"},
	"other attachment":        {changed(`{"@s/p-1`, `{"../other-1`), "is not named"},
	"attachment of p-q":       {changed(`{"@s/p-1`, `{"@s/p-q-1`), "semantic version"},
	"build metadata":          {changed(`{"@s/p-1.0.0`, `{"@s/p-1.0.0+a`), "build metadata"},
	"second attachment":       {changed(`"_attachments":{`, `"_attachments":{"p-1.0.0.tgz":{"data":""},`), "extra attachment"},
	"other provenance":        {withProvenance("1.0.0", "pkg:npm/other@1.0.0"), "it is about"},
	"provenance's version":    {withProvenance("2.0.0", "pkg:npm/%40s/p@1.0.0"), "attached for"},
	"more after the end":      {changed("", "") + "{}", "at byte"},
	"other package.json":      {holding("package/package.json", `{"name":"other","version":"1.0.0"}`), `says "other@1.0.0"`},
	"package.json's version":  {holding("package/package.json", `{"name":"@s/p","version":"1.0.1"}`), "says"},
	"two names inside":        {holding("package/package.json", `{"name":"other","name":"@s/p","version":"1.0.0"}`), "twice"},
	"later package.json":      {holding("package/package.json", packageJSON, "x/Package.json", `{"name":"other"}`), "says"},
	"backslashes":             {holding("package/package.json", packageJSON, `a\b/package.json`, `{"name":"other"}`), "backslash"},
	"born deprecated":         {changed(`"dist":`, `"deprecated":"old","dist":`), "npm deprecate"},
	"not deprecated":          {body: changed(`"dist":`, `"deprecated":false,"Deprecated":"old","dist":`)},
	"no package.json":         {holding("package/index.js", ""), "no package.json"},
}

func readRelease(body string) (s *submission, authorised packages.Artifact, err error) {
	s, err = readSubmission(testName, strings.NewReader(body), func(a packages.Artifact, r io.Reader) (*io.SectionReader, error) {
		content, err := io.ReadAll(r)
		authorised = a
		return archivetest.Section(content), err
	})
	if err == nil && s.tarball != nil {
		err = s.checkRelease()
	}
	if err == nil && s.tarball != nil {
		err = s.checkContents()
	}
	return s, authorised, err
}

func TestReadRelease(t *testing.T) {
	for name, tc := range releases {
		_, got, err := readRelease(tc.body)
		switch {
		case tc.wantErr == "" && (err != nil || got.Version != "1.0.0"):
			t.Errorf("%s: got %v, %v", name, got, err)
		case tc.wantErr != "" && (err == nil || !strings.Contains(err.Error(), tc.wantErr)):
			t.Errorf("%s: got %v, want an error with %q", name, err, tc.wantErr)
		}
	}
}

func TestBase64File(t *testing.T) {
	for size := range 20 {
		raw := []byte("\xff\x00 a file, in base64 \xfe")[:size]
		want := base64.StdEncoding.AppendEncode(nil, raw)
		if err := iotest.TestReader(io.NewSectionReader(&base64File{file: archivetest.Section(raw)}, 0, int64(len(want))), want); err != nil {
			t.Error(err)
		}
	}
}

// What goes upstream is read back with encoding/json, which matches keys in any case and lets the last one win.
func FuzzRelease(f *testing.F) {
	for _, tc := range releases {
		f.Add(tc.body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		s, authorised, err := readRelease(body)
		if err != nil || s.tarball == nil {
			return
		}
		rebuilt := s.rebuildRelease(&url.URL{Scheme: "https", Host: "upstream"})
		text, _ := io.ReadAll(rebuilt.Content)
		type named struct {
			ID            string `json:"_id"`
			Name, Version string
			Dist          struct{ Tarball string }
			Deprecated    any
		}
		var sent struct {
			named
			Tags        map[string]string                `json:"dist-tags"`
			Attachments map[string]struct{ Data string } `json:"_attachments"`
			Versions    map[string]named
			Users       any
		}
		err = json.Unmarshal(text, &sent)
		version, stem := authorised.Version, testName+"-"+authorised.Version
		want := named{ID: testName + "@" + version, Name: testName, Version: version}
		want.Dist.Tarball = "https://upstream/" + testName + "/-/" + stem + ".tgz"
		tarball, _ := io.ReadAll(s.tarball.file)
		delete(sent.Attachments, stem+".sigstore")
		ok := err == nil && int64(len(text)) == rebuilt.Size && sent.named == named{ID: testName, Name: testName} && sent.Users == nil &&
			len(sent.Versions) == 1 && sent.Versions[version] == want &&
			len(sent.Attachments) == 1 && sent.Attachments[stem+".tgz"].Data == base64.StdEncoding.EncodeToString(tarball)
		for _, tagged := range sent.Tags {
			ok = ok && tagged == version
		}
		if !ok {
			t.Fatalf("authorised %v, but sent %s: %v", authorised, text, err)
		}
	})
}

func FuzzPackument(f *testing.F) {
	f.Add(document)
	f.Add(`{"versions":{"1":{"version":"../../x","dist":{"tarball":"http://x/@s/p/-/../../q"}},"2":null,"3":{"dist":1}}}`)
	f.Fuzz(func(t *testing.T, packument string) {
		var out bytes.Buffer
		if (linker{name: testName, base: "https://postern"}).copyPackument(&out, strings.NewReader(packument)) != nil {
			return
		}
		var root map[string]any
		if json.Unmarshal(out.Bytes(), &root) != nil {
			return // A number that no float holds.
		}
		versions, _ := root["versions"].(map[string]any)
		for _, manifest := range versions {
			fields, _ := manifest.(map[string]any)
			dist, _ := fields["dist"].(map[string]any)
			if link, ok := dist["tarball"].(string); ok && !strings.HasPrefix(link, "https://postern/"+testName+"/-/") {
				t.Fatalf("a link leads to %s", link)
			}
		}
	})
}
