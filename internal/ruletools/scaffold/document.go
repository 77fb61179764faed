package scaffold

import (
	"encoding/json"

	"go.yaml.in/yaml/v3"
)

// Document returns any object as YAML with its fields in the order of the API, for a caller that adds comments.
func Document(object any) (*yaml.Node, error) {
	text, err := json.Marshal(object)
	document := &yaml.Node{}
	if err == nil {
		err = yaml.Unmarshal(text, document)
	}
	restyle(document)
	return document, err
}
