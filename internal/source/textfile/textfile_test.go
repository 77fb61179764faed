package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func wide(text string, width int, order binary.AppendByteOrder) string {
	var raw []byte
	if width == 2 {
		for _, u := range utf16.Encode([]rune(text)) {
			raw = order.AppendUint16(raw, u)
		}
		return string(raw)
	}
	for _, r := range text {
		raw = order.AppendUint32(raw, uint32(r))
	}
	return string(raw)
}

func load(raw string) (*Node, error) {
	text, err := ReadFrom("f.yaml", strings.NewReader(raw))
	if err != nil {
		return nil, err
	}
	return ParseOne("f.yaml", text)
}

func TestEverySavedFormReadsAlike(t *testing.T) {
	const plain = "id: 4711\nname: Zoë 🚪\n"
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	for name, raw := range map[string]string{
		"plain":             plain,
		"BOM":               "\ufeff" + plain,
		"joined BOMs":       "\ufeffid: 4711\n\ufeffname: Zoë 🚪\n\x1a",
		"CRLF":              crlf,
		"CR":                strings.ReplaceAll(plain, "\n", "\r"),
		"PowerShell":        wide("\ufeff"+crlf, 2, binary.LittleEndian),
		"UTF-16BE":          wide("\ufeff"+plain, 2, binary.BigEndian),
		"UTF-16, no BOM":    wide(plain, 2, binary.LittleEndian),
		"UTF-32":            wide("\ufeff"+plain, 4, binary.LittleEndian),
		"UTF-32BE, no BOM":  wide(plain, 4, binary.BigEndian),
		"empty documents":   plain + "---\n# nothing\n---\n",
		"JSON with escapes": "{\"id\": 4711,\n\t\"name\": \"Zo\\u00eb \\ud83d\\udeaa\"}",
		"merge key":         "<<: [{id: 4711}, {id: 1, name: other}]\nname: Zoë 🚪\n",
	} {
		node, err := load(raw)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if id, who := node.Get("id"), node.Get("name"); id.Kind != Int || id.Text != "4711" || who.Text != "Zoë 🚪" || who.Line != 2 {
			t.Errorf("%s: id = %+v, name = %+v", name, id, who)
		}
	}
}

func TestScalarsKeepTheirSpelling(t *testing.T) {
	commit := strings.Repeat("1234567890", 4)
	for _, c := range []struct {
		written string
		kind    Kind
		reading string
	}{
		{"4711", Int, "4711"},
		{"true", Bool, "true"},
		{"1.5", Float, "1.5"},
		{"1.2.3", String, "1.2.3"},
		{"2030-01-01", String, "2030-01-01"},
		{"1.10", Float, "1.1"},
		{"1.0", Float, "1"},
		{"0123", Int, "83"},
		{"0x1F", Int, "31"},
		{"1_000", Int, "1000"},
		{"12e3", Float, "12000"},
		{"no", Bool, "false"},
		{commit, Int, "1.2345678901234568e+39"},
	} {
		node, err := load(fmt.Sprintf("bare: %s\nquoted: '%[1]s'\ntagged: !!str %[1]s", c.written))
		if err != nil {
			t.Fatal(err)
		}
		bare := node.Get("bare")
		if bare.Text != c.written || bare.Kind != c.kind || bare.Reading != c.reading || (bare.Changed() == "") != (c.reading == c.written) {
			t.Errorf("%s: got %+v, changed %q", c.written, bare, bare.Changed())
		}
		for _, key := range []string{"quoted", "tagged"} {
			if text := node.Get(key); text.Kind != String || text.Text != c.written || text.Changed() != "" {
				t.Errorf("%s, %s: got %+v", c.written, key, text)
			}
		}
	}
}

func TestFaultsNameTheLineAndCause(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 9; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
	}
	for raw, want := range map[string]string{
		"# nothing":                       "f.yaml: is empty",
		"a: 1\n---\nb: 2":                 "f.yaml:3: a second document",
		"a:\n  b: 1\n  b: 2":              `f.yaml:3: duplicate key "b", first set on line 2`,
		"{\"a\": 1,\n\"a\": 2}":           `f.yaml:2: duplicate key "a"`,
		"a: 1\nb: Zo\xeb":                 "f.yaml:2: byte 0xEB is not UTF-8",
		"a: 1\nb\x00:\x00":                "f.yaml:2: holds a NUL byte",
		"\xff\xfea\x00:":                  "cut off",
		"a: 1\nref: !main":                "f.yaml:2: YAML reads a value that starts with !",
		"a: 1\nref: *":                    "f.yaml:2: not valid YAML: did not find expected alphabetic or numeric character; put a value that starts with *",
		"a: 1\npassword: *hunter2":        "f.yaml:2: not valid YAML: an alias names no anchor",
		"a: 1\nnames: [${repository}]":    "holds ${...} in quotes",
		"a:\n\tb: 1":                      "indent with spaces",
		"a:\u00a01\nb: 2":                 "f.yaml:1: not valid YAML: mapping values are not allowed in this context; replace the no-break space",
		"```yaml\na: 1\n```":              "remove the Markdown fence",
		"// why\n{\n\"a\": 1}":            "a comment starts with #",
		"a: &a [*a]":                      "refers to itself",
		"a: {{ .Values.a }}":              "a key must be text",
		"ref: main\n<<: {ref: '**'}":      `f.yaml:2: << sets "ref" again`,
		"<<: {ref: a}\n<<: {ref: b}":      `f.yaml:2: << sets "ref" again`,
		strings.Repeat("[", 200) + "1":    "not valid YAML",
		strings.Repeat("- ", 200) + "one": "nested more than",
		bomb:                              "aliases expand to too much",
	} {
		_, err := load(raw)
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q: got %v, want %s", raw, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestReadIsBounded(t *testing.T) {
	if _, err := ReadFrom("f", io.Reader(endless{})); err == nil || !strings.Contains(err.Error(), "larger than") {
		t.Errorf("got %v", err)
	}
	if _, err := Load(filepath.Join(t.TempDir(), "gone")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyKeys(t *testing.T) {
	node, _ := load("name: a\nclaim: b")
	if err := node.OnlyKeys("name", "claims"); err == nil || err.Error() != `f.yaml:2: unknown field "claim"; did you mean "claims"?` {
		t.Errorf("got %v", err)
	}
	if err := node.OnlyKeys("name", "claim"); err != nil {
		t.Error(err)
	}
}

func shape(n *Node) string {
	out := fmt.Sprintf("(%d %d %q", n.Kind, n.Line, n.Text)
	for _, item := range n.Items {
		out += shape(item)
	}
	for _, field := range n.Fields {
		out += shape(field.Key) + shape(field.Value)
	}
	return out + ")"
}

// Whatever parses gives the same tree when PowerShell saves it.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a: 1.10\nb: [x, 007]", "a: &a {b: c}\nd:\n  <<: *a", `{"a": [1, null]} {"b": true}`, "a: |\n  x\n---\n- y"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := ReadFrom("f", bytes.NewReader(raw))
		if err != nil || bytes.ContainsAny(text, "\ufeff\x1a") {
			return
		}
		if !utf8.Valid(text) {
			t.Fatalf("not UTF-8: %q", text)
		}
		want, err := Parse("f", text)
		if err != nil {
			return
		}
		saved := wide("\ufeff"+strings.ReplaceAll(string(text), "\n", "\r\n"), 2, binary.LittleEndian)
		if text, err = ReadFrom("f", strings.NewReader(saved)); err != nil {
			t.Fatal(err)
		}
		got, err := Parse("f", text)
		if err != nil || shape(&Node{Items: got}) != shape(&Node{Items: want}) {
			t.Fatalf("%q reads differently as UTF-16: %v", raw, err)
		}
	})
}
