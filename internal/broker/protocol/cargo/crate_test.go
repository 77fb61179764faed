package cargo

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

const (
	metadata = `{"name":"a_b","vers":"1.0.0","deps":[]}`
	manifest = "[package]\nname = 'a_b'\nversion = '1.0.0'\n"
	inside   = "a_b-1.0.0/Cargo.toml"
)

func request(metadata string, members ...string) []byte {
	file := archivetest.TarGz(members...)
	head := append(binary.LittleEndian.AppendUint32(nil, uint32(len(metadata))), metadata...)
	return append(binary.LittleEndian.AppendUint32(head, uint32(len(file))), file...)
}

var requests = map[string]struct {
	body    []byte
	wantErr string
}{
	"plain":              {body: request(metadata, inside, manifest, "a_b-1.0.0/examples/x/Cargo.toml", "[package]\nname = 'x'")},
	"second name":        {request(`{"name":"other",`+metadata[1:], inside, manifest), "twice"},
	"long s":             {request(`{"verſ":"2.0.0",`+metadata[1:], inside, manifest), "another case"},
	"more JSON":          {request(metadata+"{}", inside, manifest), "after the JSON"},
	"no JSON":            {request("", inside, manifest), "not valid JSON"},
	"path as a name":     {request(`{"name":"../x","vers":"1.0.0"}`), "crate's name"},
	"path as a version":  {request(`{"name":"x","vers":"1.0.0/../y"}`), "semantic version"},
	"huge metadata":      {[]byte{0xff, 0xff, 0xff, 0xff}, "too-large"},
	"cut short":          {request(metadata, inside, manifest)[:60], "bytes that the request says"},
	"more after the end": {append(request(metadata, inside, manifest), 0), "bytes that the request says"},
	"second root":        {request(metadata, inside, manifest, "other-1.0.0/Cargo.toml", manifest), "outside the crate's folder"},
	"other name inside":  {request(metadata, inside, strings.Replace(manifest, "a_b", "a-b", 1)), `name = "a-b"`},
	"other version":      {request(metadata, inside, strings.Replace(manifest, "1.0.0", "1.0.1", 1)), "says"},
	"later manifest":     {request(metadata, inside, manifest, "a_b-1.0.0/cargo.TOML", "[package]\nname = 'other'"), `name = "other"`},
	"old table":          {request(metadata, inside, manifest+"[project]\nname = 'other'"), `name = "other"`},
	"no manifest":        {request(metadata, "a_b-1.0.0/src/lib.rs", ""), "no Cargo.toml"},
	"no TOML":            {request(metadata, inside, manifest+"name"), "not valid TOML"},
	"inline table":       {body: request(metadata, inside, "package = {name = 'a_b', version = '1.0.0'}\n[[bin]]\nname = 'x'")},
	"dotted keys":        {request(metadata, inside, `package."n\u0061me" = 'other'`+"\n"+manifest), `name = "other"`},
	"inherited version":  {request(metadata, inside, "[package]\nname = 'a_b'\nversion.workspace = true"), "says version"},
	"no version":         {request(metadata, inside, "[package]\nname = 'a_b'\n[lib]\nversion = '1.0.0'"), "lacks"},
	"deep TOML":          {request(metadata, inside, "a = "+strings.Repeat("[", maxManifest-10)), "not valid TOML"},
}

func read(body []byte) (c *crate, authorised packages.Artifact, err error) {
	c, err = readCrate(bytes.NewReader(body), func(a packages.Artifact, r io.Reader) (*io.SectionReader, error) {
		content, err := io.ReadAll(r)
		authorised = a
		return archivetest.Section(content), err
	})
	if err == nil {
		err = c.checkContents()
	}
	return c, authorised, err
}

func TestReadCrate(t *testing.T) {
	for name, tc := range requests {
		if _, _, err := read(tc.body); (err == nil) != (tc.wantErr == "") || (err != nil && !strings.Contains(err.Error(), tc.wantErr)) {
			t.Errorf("%s: got %v, want %q", name, err, tc.wantErr)
		}
	}
}

func TestAddresses(t *testing.T) {
	for name, want := range map[string]string{"A": "1/a", "ab": "2/ab", "Abc": "3/a/abc", "Ab_de": "ab/_d/ab_de"} {
		if got := indexPath(name); got != want {
			t.Errorf("%s is at %s, want %s", name, got, want)
		}
	}
	for template, want := range map[string]string{"/dl/": "/dl/Abc/1.0.0/download", "/{prefix}/{crate}-{version}.crate": "/3/A/Abc-1.0.0.crate"} {
		if got := expand(template, "Abc", "1.0.0", ""); got != want {
			t.Errorf("%s gives %s, want %s", template, got, want)
		}
	}
}

// What the walk accepts, a full decoder must read as the same crate, or not at all.
func FuzzManifest(f *testing.F) {
	for _, seed := range []string{manifest, "package = {name = 'a_b', 'version' = \"1.0.0\"}", "[[package]]\nname = 'a_b'\n[package.metadata]\nname = 'x'"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var decoded map[string]any
		if len(text) > 4096 || (&crate{name: "a_b", version: "1.0.0"}).checkManifest(text) != nil || toml.Unmarshal(text, &decoded) != nil {
			return
		}
		table, _ := decoded["package"].(map[string]any)
		if name, ok := table["name"]; ok && name != "a_b" {
			t.Fatalf("accepted a manifest of %v", name)
		}
	})
}

func BenchmarkManifestWithManyKeys(b *testing.B) {
	text := []byte(manifest)
	for i := 0; len(text) < maxManifest-20; i++ {
		text = fmt.Appendf(text, "%x=1\n", i)
	}
	for b.Loop() {
		if err := (&crate{name: "a_b", version: "1.0.0"}).checkManifest(text); err != nil {
			b.Fatal(err)
		}
	}
}

func FuzzCrate(f *testing.F) {
	for _, tc := range requests {
		f.Add(tc.body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		c, authorised, err := read(body)
		if err != nil {
			return
		}
		rebuilt := c.rebuild()
		text, _ := io.ReadAll(rebuilt.Content)
		end := 4 + int(binary.LittleEndian.Uint32(text))
		var sent struct{ Name, Vers string }
		if err := json.Unmarshal(text[4:end], &sent); err != nil || sent.Name != authorised.Name || sent.Vers != authorised.Version ||
			int64(len(text)) != rebuilt.Size || !bytes.HasSuffix(body, text[end:]) {
			t.Fatalf("authorised %v, but sent %q: %v", authorised, text, err)
		}
	})
}
