package cyclonedx

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const (
	asJSON = `{"components":[{"name":"dependency","version":"9","metadata":{"component":{"name":"no"}}}],"version":1,
		"metadata":{"tools":{"components":[{"name":"tool"}]},"component":{"name":"wídget","version":"1.10","components":[{"name":"part"}]}},
		"bomFormat":"CycloneDX"}`
	asXML = `<bom xmlns="http://cyclonedx.org/schema/bom/1.6"><components><component><name>dependency</name></component></components>
		<metadata><tools><components><component><name>tool</name></component></components></tools>
		<component><supplier><name>Acme</name></supplier><name> wídget </name><version>1.10</version></component></metadata></bom>`
)

func TestReadsTheProductAsToolsAndShellsWriteIt(t *testing.T) {
	utf16 := func(text string) string {
		encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	}
	for name, document := range map[string]string{
		"JSON":            asJSON,
		"byte-order mark": "\ufeff\r\n" + asJSON,
		"UTF-16 JSON":     utf16(asJSON),
		"XML":             `<?xml version="1.0" encoding="UTF-8"?><!-- made today -->` + asXML,
		"UTF-16 XML":      utf16(`<?xml version="1.0" encoding="utf-16"?>` + asXML),
		"Latin-1 XML":     `<?xml version="1.0" encoding="ISO-8859-1"?>` + strings.ReplaceAll(asXML, "í", "\xed"),
	} {
		got, err := ReadProduct(strings.NewReader(document))
		if err != nil || got != (Product{Name: "wídget", Version: "1.10"}) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAnSBOMNeedNotNameAProduct(t *testing.T) {
	for _, document := range []string{`{"bomFormat":"CycloneDX"}`, `<bom><components/></bom>`} {
		if got, err := ReadProduct(strings.NewReader(document)); err != nil || got != (Product{}) {
			t.Errorf("%s: got %+v, %v", document, got, err)
		}
	}
}

func TestSaysWhatElseAFileIs(t *testing.T) {
	for document, want := range map[string]string{
		"\n\n":                       "empty",
		`{"spdxVersion":"SPDX-2.3"}`: "SPDX",
		`{"name":"widget"}`:          "not a CycloneDX",
		`<html></html>`:              "not a CycloneDX",
		"\x1f\x8b":                   "not a CycloneDX",
		asJSON[:40]:                  "cut off",
	} {
		if _, err := ReadProduct(strings.NewReader(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: want %q, got %v", document, want, err)
		}
	}
}

// Whatever JSON stands beside the metadata, only the metadata names the product.
func FuzzReadProduct(f *testing.F) {
	for _, seed := range []string{asJSON, asXML, `[[],{"metadata":1e999}]`, `"}"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, other []byte) {
		if got, err := ReadProduct(bytes.NewReader(other)); err != nil && got != (Product{}) {
			t.Fatalf("got both %+v and %v", got, err)
		}
		if !json.Valid(other) {
			return
		}
		document := `{"x":` + string(other) + `,"bomFormat":"CycloneDX","metadata":{"component":{"name":"a","version":"1"}}}`
		if got, err := ReadProduct(strings.NewReader(document)); err != nil || got != (Product{Name: "a", Version: "1"}) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}
