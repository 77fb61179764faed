package jsonstream

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

// decode builds the value that encoding/json would, with UseNumber.
func decode(r *Reader) (any, error) {
	kind, err := r.Peek()
	switch kind {
	case Object:
		object := map[string]any{}
		return object, r.Object(func(key string) (err error) {
			object[key], err = decode(r)
			return err
		})
	case Array:
		array := []any{}
		err := r.Array(func() error {
			element, err := decode(r)
			array = append(array, element)
			return err
		})
		return array, err
	case String:
		return r.String(1 << 20)
	case Number:
		return r.Number()
	case Bool:
		return r.Bool()
	case Null:
		return nil, r.Skip()
	}
	return nil, err
}

func read[T any](source io.Reader, value func(*Reader) (T, error)) (T, error) {
	r := NewReader(source)
	defer r.Release()
	result, err := value(r)
	if err == nil {
		err = r.End()
	}
	return result, err
}

func readBase64(r *Reader) ([]byte, error) { return io.ReadAll(r.Base64()) }

func manyKeys(n int, last string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, `"k%d":0,`, i)
	}
	return "{" + b.String() + `"` + last + `":0}`
}

var refusals = map[string]string{
	``:                             "ends too early",
	`{"a":1`:                       "ends too early",
	`{"a":"b`:                      "ends too early",
	`{"a":1,"a":2}`:                `the key "a" comes twice`,
	`{"a":1,"\u0061":2}`:           `the key "a" comes twice`,
	`[{"x":{"a":1,"b":{},"a":2}}]`: `the key "a" comes twice`,
	manyKeys(40, "k3"):             `the key "k3" comes twice`,
	manyKeys(40, "k16"):            `the key "k16" comes twice`,
	manyKeys(40, "k39"):            `the key "k39" comes twice`,
	`{"a":1,}`:                     "expected a key",
	`[1,]`:                         "expected a value",
	`[,1]`:                         "expected a value",
	`{"a" 1}`:                      "expected a colon",
	`{"a":1]`:                      "expected a comma or }",
	`{'a':1}`:                      "expected a key",
	`{} {}`:                        "more follows",
	`[01]`:                         "number is malformed",
	`[trve]`:                       "expected true",
	"\"a\nb\"":                     "control character",
	"\"\xe9t\xe9\"":                "not valid UTF-8",
	`"\ud800"`:                     "surrogate",
	`"\udc00\ud800"`:               "surrogate",
	`"\x41 and more"`:              "malformed escape",
	strings.Repeat("[", 65):        "nest more than 64",
	strings.Repeat("1", 200):       "number is longer",
	`{"` + strings.Repeat("k", 1025) + `":1}`: "longer than 1024",
}

func TestRefusals(t *testing.T) {
	skip := func(r *Reader) (any, error) { return nil, r.Skip() }
	check := func(document, want string) {
		for _, how := range []func(*Reader) (any, error){decode, skip} {
			var fault *Error
			if _, err := read(strings.NewReader(document), how); !errors.As(err, &fault) || !strings.Contains(fault.Message, want) {
				t.Errorf("%.40q: got %v, want %q", document, err, want)
			}
		}
	}
	for document, want := range refusals {
		check(document, want)
	}
	check(manyKeys(40000, "x"), "too many keys")
}

func TestKeysOfClosedObjectsAreForgotten(t *testing.T) {
	document := "[" + strings.Repeat(manyKeys(20, "x")+",", 3000) + `{"a":{"a":1},"b":{"a":1}}]`
	if _, err := read(strings.NewReader(document), decode); err != nil {
		t.Fatal(err)
	}
}

func TestErrorsOfTheSourceComeBackAsTheyAre(t *testing.T) {
	cut := fmt.Errorf("cut off: %w", io.EOF)
	for _, start := range []string{``, `{"a":"b`, `{"a":1`, `{"a":1}`} {
		source := io.MultiReader(strings.NewReader(start), iotest.ErrReader(cut))
		if _, err := read(source, decode); !errors.Is(err, cut) {
			t.Errorf("after %q: %v", start, err)
		}
	}
}

func TestUnreadValuesAreAnError(t *testing.T) {
	for name, member := range map[string]func(*Reader){
		"ignored":   func(*Reader) {},
		"half read": func(r *Reader) { _, _ = r.Text().Read(make([]byte, 1)) },
	} {
		_, err := read(strings.NewReader(`{"a":"x,"}`), func(r *Reader) (any, error) {
			return nil, r.Object(func(string) error { member(r); return nil })
		})
		if !errors.Is(err, errMisuse) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRaw(t *testing.T) {
	value := `{"a": [1, "` + strings.Repeat("é", bufferSize) + `"]}`
	raw := func(limit int) (got json.RawMessage, err error) {
		_, err = read(strings.NewReader(`[ `+value+` ]`), func(r *Reader) (any, error) {
			return nil, r.Array(func() (err error) { got, err = r.Raw(limit); return err })
		})
		return got, err
	}
	if got, err := raw(len(value)); err != nil || string(got) != value {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	for _, limit := range []int{10, len(value) - 1} {
		if _, err := raw(limit); err == nil || !strings.Contains(err.Error(), "longer than") {
			t.Errorf("limit %d: %v", limit, err)
		}
	}
}

func wrap(text, lineBreak string) string {
	var b strings.Builder
	for ; len(text) > 76; text = text[76:] {
		b.WriteString(text[:76] + lineBreak)
	}
	return b.String() + text + lineBreak
}

func TestBase64AsEncodersAndShellsWriteIt(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{0, 1, 2, 3, 5, 6, 7, 57, 1000, bufferSize + 1} {
		want := make([]byte, size)
		_, _ = random.Read(want)
		text := base64.StdEncoding.EncodeToString(want)
		for name, written := range map[string]string{
			"plain":        text,
			"URL, bare":    base64.RawURLEncoding.EncodeToString(want),
			"wrapped":      wrap(text, `\n`),
			"wrapped CRLF": wrap(text, `\r\n`),
			"pasted":       wrap(text, "\n"),
			"echoed":       wrap(text, " "),
			"escaped":      strings.NewReplacer("/", `\/`, "+", `\u002B`, "=", `\u003d`).Replace(text),
		} {
			document := `"` + written + `"`
			if got, err := read(iotest.HalfReader(strings.NewReader(document)), readBase64); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s, %d bytes: %v", name, size, err)
			}
			got, err := read(iotest.OneByteReader(strings.NewReader(document)), func(r *Reader) ([]byte, error) {
				return io.ReadAll(iotest.OneByteReader(r.Base64()))
			})
			if err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s, %d bytes, one at a time: %v", name, size, err)
			}
		}
	}
}

func TestBase64Refusals(t *testing.T) {
	for document, want := range map[string]string{
		`"QUJDR"`:        "cut off",
		`"QQ="`:          "cut off",
		`"QQ==QQ=="`:     "after its padding",
		`"QQ==="`:        "does not belong",
		`"=QUJD"`:        "does not belong",
		`"{\"bom\":1}"`:  `'{' does not belong`,
		`"QUJD\u0141AA"`: "does not belong",
		`"QUJDQUJDQUJD`:  "ends too early",
		`17`:             "expected a string, found a number",
	} {
		if _, err := read(strings.NewReader(document), readBase64); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", document, err, want)
		}
	}
}

// What the reader accepts, encoding/json reads to the same value; what it refuses beyond that, it refuses by design.
func FuzzAgreesWithEncodingJSON(f *testing.F) {
	f.Add("\uFEFF" + ` {"a":[1,-2.5e+3,true,false,null,{}],"é\n":"\ud83d\ude00 \"\\\/ ü\ufffd"} `)
	for document := range refusals {
		f.Add(document)
	}
	f.Fuzz(func(t *testing.T, document string) {
		got, err := read(iotest.OneByteReader(strings.NewReader(document)), decode)
		document = strings.TrimPrefix(document, "\uFEFF")
		if valid := json.Valid([]byte(document)); err == nil && !valid {
			t.Fatal("accepted invalid JSON")
		} else if !valid {
			return
		}
		if err != nil {
			for _, reason := range []string{"twice", "UTF-8", "surrogate", "nest", "longer"} {
				if strings.Contains(err.Error(), reason) {
					return
				}
			}
			t.Fatalf("refused valid JSON: %v", err)
		}
		var want any
		reference := json.NewDecoder(strings.NewReader(document))
		reference.UseNumber()
		if err := reference.Decode(&want); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %#v, want %#v (%v)", got, want, err)
		}
	})
}

func FuzzBase64AgreesWithEncodingBase64(f *testing.F) {
	for _, seed := range []string{"", "QQ", "QQ==", "QUI=\n", "QUJDREVGR0hJSktM-_+/", "QQ==QQ==", "Q"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		document, _ := json.Marshal(text)
		got, err := read(bytes.NewReader(document), readBase64)
		text = strings.NewReplacer("-", "+", "_", "/", " ", "", "\t", "").Replace(text)
		want, wantErr := base64.StdEncoding.DecodeString(text)
		if wantErr != nil {
			want, wantErr = base64.RawStdEncoding.DecodeString(text)
		}
		if (err == nil) != (wantErr == nil) || err == nil && !bytes.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q, %v", got, err, want, wantErr)
		}
	})
}

func BenchmarkBase64(b *testing.B) {
	data := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	text := base64.StdEncoding.EncodeToString(data)
	for name, written := range map[string]string{"plain": text, "wrapped": wrap(text, `\n`)} {
		document := `"` + written + `"`
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				_, _ = read(strings.NewReader(document), func(r *Reader) (int64, error) { return io.Copy(io.Discard, r.Base64()) })
			}
		})
	}
	b.Run("standard library, no JSON", func(b *testing.B) {
		source := []byte(text)
		b.SetBytes(int64(len(text)))
		for b.Loop() {
			_, _ = base64.StdEncoding.Decode(data, source)
		}
	})
}
