package claims

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

const sample = `{"s":"a\"b\u00e9", "n": 4711, "big":9007199254740993, "f":1.0, "b":true, "null":null,
	"list":["x",2,false,1.5,{"o":1},["deep"]], "a.b/c":"dotted", "a":{"b":"nested"}, "esc\u0061ped":"key"}`

func TestParse(t *testing.T) {
	set, err := Parse([]byte(sample))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]Value{
		"s": {Kind: String, Text: `a"bé`}, "n": {Kind: Integer, Text: "4711"}, "big": {Kind: Integer, Text: "9007199254740993"},
		"f": {Kind: Float, Text: "1.0"}, "b": {Kind: Boolean, Text: "true"}, "null": {}, "missing": {},
		"list": {Kind: List, Items: []string{"x", "2", "false"}}, "a.b/c": {Kind: String, Text: "dotted"},
		"a": {Kind: Object}, "a.b": {}, "escaped": {Kind: String, Text: "key"},
	} {
		if got := set.Get(name); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
	if got := set.Tree()["big"]; got != int64(9007199254740993) {
		t.Errorf("CEL would see %v", got)
	}
}

func TestParseRefusesWhatHasTwoReadings(t *testing.T) {
	for _, payload := range []string{
		``, `[]`, `"a"`, `{"a":1`, `{"a":1}{}`, `{"a":1} x`, `{"a":1,"a":2}`, `{"a":1,"\u0061":2}`, `{"o":{"a":1,"a":2}}`,
		"{\"a\":\"\xff\"}", `{"a":"\ud800"}`, `{"a":` + strings.Repeat("[", MaxDepth) + strings.Repeat("]", MaxDepth) + `}`,
	} {
		if _, err := Parse([]byte(payload)); err == nil {
			t.Errorf("%q was accepted", payload)
		}
	}
}

func TestWithReplacesAClaimEverywhere(t *testing.T) {
	original, _ := Parse([]byte(sample))
	set := original.With("s", "first").With("s", "derived").With("n", "")
	_, inTree := set.Tree()["n"]
	if set.Text("s") != "derived" || set.Tree()["s"] != "derived" || set.Get("n").Kind != Absent || inTree || original.Text("n") != "4711" {
		t.Errorf("got %v from %v", set.Tree(), original.Tree())
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(`{"a":1,"a":2}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		set, err := Parse(payload)
		if err != nil {
			return
		}
		var reference map[string]json.RawMessage
		if err := json.Unmarshal(payload, &reference); err != nil || len(reference) != len(set.claims) {
			t.Fatalf("the standard library reads %d claims, not %d: %v", len(reference), len(set.claims), err)
		}
		for name, raw := range reference {
			var text string
			if raw[0] == '"' && (json.Unmarshal(raw, &text) != nil || set.Text(name) != text) {
				t.Fatalf("%q is %q, not %q", name, set.Text(name), text)
			}
		}
	})
}
