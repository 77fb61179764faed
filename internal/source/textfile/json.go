package textfile

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
)

// parseJSON reads a stream of JSON objects or arrays (https://www.rfc-editor.org/rfc/rfc8259#section-2). A
// YAML parser reads most JSON, but refuses surrogate pairs, long keys and streams. For any other text
// parseJSON returns false, and the YAML parser takes over and words the errors.
func parseJSON(name string, text []byte) ([]*Node, bool) {
	reader := jsonReader{decoder: json.NewDecoder(bytes.NewReader(text)), text: text, at: Position{name, 1, 1}}
	reader.decoder.UseNumber()
	var documents []*Node
	for {
		rest := bytes.TrimLeft(text[reader.decoder.InputOffset():], " \t\n")
		if len(rest) == 0 {
			return documents, true
		}
		if rest[0] != '{' && rest[0] != '[' {
			return nil, false
		}
		document, ok := reader.value(0)
		if !ok {
			return nil, false
		}
		documents = append(documents, document)
	}
}

type jsonReader struct {
	decoder *json.Decoder
	text    []byte
	offset  int
	at      Position // of offset
}

// next returns the position of the token that the decoder will read next.
func (r *jsonReader) next() Position {
	read := int(r.decoder.InputOffset())
	for ; r.offset < len(r.text) && (r.offset < read || strings.IndexByte(" \t\n,:", r.text[r.offset]) >= 0); r.offset++ {
		r.at.Column++
		if r.text[r.offset] == '\n' {
			r.at.Line, r.at.Column = r.at.Line+1, 1
		}
	}
	return r.at
}

func (r *jsonReader) value(depth int) (*Node, bool) {
	node := &Node{Position: r.next()}
	token, err := r.decoder.Token()
	if err != nil || depth > maxDepth {
		return nil, false
	}
	switch token := token.(type) {
	case json.Delim:
		return node, r.collection(node, token, depth)
	case string:
		node.Kind, node.Text, node.Reading = String, token, token
	case json.Number:
		node.resolve(token.String())
	case bool:
		node.resolve(strconv.FormatBool(token))
	}
	return node, true
}

func (r *jsonReader) collection(node *Node, opening json.Delim, depth int) bool {
	node.Kind = List
	if opening == '{' {
		node.Kind = Map
	}
	for r.decoder.More() {
		first, ok := r.value(depth + 1)
		if !ok {
			return false
		}
		if node.Kind == List {
			node.Items = append(node.Items, first)
			continue
		}
		second, ok := r.value(depth + 1)
		if !ok {
			return false
		}
		node.Fields = append(node.Fields, Field{Key: first, Value: second})
	}
	_, err := r.decoder.Token()
	return err == nil
}
