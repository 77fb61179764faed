// Package cyclonedx reads which product an SBOM describes, without holding the SBOM in memory.
//
// It runs inside the job: postern upload sbom calls it before it sends a request. The formats are
// https://github.com/CycloneDX/specification/blob/833bcc1c03dd/schema/bom-1.6.schema.json
// https://github.com/CycloneDX/specification/blob/497263622ef7/schema/bom-1.6.xsd
package cyclonedx

import (
	"bufio"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Product is the SBOM's metadata.component. Either field may be empty.
type Product struct {
	Name    string `json:"name" xml:"name"`
	Version string `json:"version" xml:"version"`
}

type metadata struct {
	Component Product `json:"component" xml:"component"`
}

var errNotCycloneDX = errors.New("it is not a CycloneDX SBOM in JSON or XML")

// ReadProduct reads a CycloneDX document as far as its metadata.
func ReadProduct(document io.Reader) (Product, error) {
	text := bufio.NewReader(transform.NewReader(document, unicode.BOMOverride(transform.Nop)))
	first, err := peekPastSpace(text)
	var found metadata
	switch {
	case errors.Is(err, io.EOF):
		err = errors.New("it is empty")
	case err != nil:
	case first == '{':
		err = readJSON(json.NewDecoder(text), &found)
	case first == '<':
		err = readXML(xml.NewDecoder(text), &found)
	default:
		err = errNotCycloneDX
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it is cut off")
	}
	if err != nil {
		return Product{}, err
	}
	return Product{Name: strings.TrimSpace(found.Component.Name), Version: strings.TrimSpace(found.Component.Version)}, nil
}

func peekPastSpace(text *bufio.Reader) (byte, error) {
	for {
		next, err := text.ReadByte()
		if err != nil {
			return 0, err
		}
		if !strings.ContainsRune(" \t\r\n", rune(next)) {
			return next, text.UnreadByte()
		}
	}
}

func readJSON(decoder *json.Decoder, found *metadata) error {
	decoder.UseNumber()
	if _, err := decoder.Token(); err != nil {
		return err
	}
	var format string
	for seen := false; decoder.More() && (format == "" || !seen); {
		key, err := decoder.Token()
		switch {
		case err != nil:
		case key == "bomFormat":
			err = decoder.Decode(&format)
		case key == "metadata":
			err, seen = decoder.Decode(found), true
		case key == "spdxVersion":
			err = errors.New("it is SPDX, and Dependency-Track takes only CycloneDX")
		default:
			err = skipJSON(decoder)
		}
		if err != nil {
			return err
		}
	}
	if format != "CycloneDX" {
		return errNotCycloneDX
	}
	return nil
}

func skipJSON(decoder *json.Decoder) error {
	for depth := 0; ; {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
		if depth == 0 {
			return nil
		}
	}
}

func readXML(decoder *xml.Decoder, found *metadata) error {
	decoder.CharsetReader = decodeCharset
	for inside := false; ; {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		switch element := token.(type) {
		case xml.EndElement:
			return nil
		case xml.StartElement:
			switch {
			case !inside && element.Name.Local != "bom":
				return errNotCycloneDX
			case !inside:
				inside = true
			case element.Name.Local == "metadata":
				return decoder.DecodeElement(found, &element)
			default:
				if err := decoder.Skip(); err != nil {
					return err
				}
			}
		}
	}
}

func decodeCharset(label string, input io.Reader) (io.Reader, error) {
	if strings.HasPrefix(strings.ToLower(label), "utf-16") {
		return input, nil // Decoded already, by its byte-order mark.
	}
	encoding, err := ianaindex.IANA.Encoding(label)
	if err != nil || encoding == nil {
		return nil, fmt.Errorf("unknown encoding %q", label)
	}
	return encoding.NewDecoder().Reader(input), nil
}
