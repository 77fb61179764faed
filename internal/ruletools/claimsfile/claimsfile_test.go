package claimsfile

import (
	"encoding/base64"
	"reflect"
	"strings"
	"testing"
)

const payload = `{"id": 4711, "ok": true, "version": "1.10", "sha": "0123456", "env": "no", "groups": ["a", 1], "k8s": {"ns": "x"}}`

func tokenOf(payload string) string {
	return "eyJhbGciOiJSUzI1NiJ9." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + ".c2lnbmF0dXJl"
}

func TestEveryFormGivesTheSameClaims(t *testing.T) {
	want := map[string]any{
		"id": int64(4711), "ok": true, "version": "1.10", "sha": "0123456", "env": "no",
		"groups": []any{"a", int64(1)}, "k8s": map[string]any{"ns": "x"},
	}
	jwt := tokenOf(payload)
	for text, isToken := range map[string]bool{
		payload: false,
		"---\nid: 4711\nok: True\nversion: 1.10\nsha: 0123456\nenv: no\ngroups: [a, 1]\nk8s: {ns: x}\ngone: ~\n": false,
		jwt + "\n":                               true,
		"Authorization: Bearer " + jwt:           true,
		jwt[:64] + "\n" + jwt[64:]:               true,
		strings.TrimSuffix(jwt, ".c2lnbmF0dXJl"): true,
		"# from the job\n" + jwt:                 true,
		`{"count": 1, "value": "` + jwt + `"}`:   true,
	} {
		set, fromToken, err := Parse("f", []byte(text))
		if err != nil || fromToken != isToken || !reflect.DeepEqual(set.Tree(), want) {
			t.Errorf("%q: got %v, token %v, %v", text, set.Tree(), fromToken, err)
		}
	}
}

func TestFaultsNeverQuoteTheToken(t *testing.T) {
	for text, want := range map[string]string{
		"":                             "f: is empty",
		"[a]":                          "expected a mapping of claims",
		"ghp_c2lnbmF0dXJl":             "or a token; found text",
		"a: 1\na: 2":                   `f:2: duplicate key "a"`,
		tokenOf(`{"a": 1, "a": 2}`):    "a claim is given twice",
		"eyJhbGc.eyJhb.c2lnbmF0dXJl":   "is it cut off?",
		"eyJhbGc.bm90IGpzb24.c2lnbmF0": "not one JSON object",
	} {
		if _, _, err := Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "c2lnbmF0") {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// Claims read the same from a file as from a token that holds them.
func FuzzParse(f *testing.F) {
	f.Add(payload)
	f.Add(`{"a": 1.10, "b": null}`)
	f.Fuzz(func(t *testing.T, text string) {
		inToken, _, tokenErr := Parse("f", []byte(tokenOf(text)))
		inFile, wrapped, fileErr := Parse("f", []byte(text))
		if tokenErr == nil && fileErr == nil && !wrapped && !reflect.DeepEqual(inToken.Tree(), inFile.Tree()) {
			t.Fatalf("%q: %v in a token, %v in a file", text, inToken.Tree(), inFile.Tree())
		}
	})
}
