package scaffold

import (
	"bytes"
	"encoding/json"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// Manifest is a TrustedPublisher with only the fields that people write.
type Manifest struct {
	APIVersion string `json:"apiVersion"`
	Kind       string `json:"kind"`
	Metadata   struct {
		Name      string `json:"name"`
		Namespace string `json:"namespace"`
	} `json:"metadata"`
	Spec v1alpha1.TrustedPublisherSpec `json:"spec"`
}

// NewManifest wraps a spec.
func NewManifest(namespace, name string, spec v1alpha1.TrustedPublisherSpec) Manifest {
	m := Manifest{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.TrustedPublisherKind, Spec: spec}
	m.Metadata.Name, m.Metadata.Namespace = name, namespace
	return m
}

// YAML writes the manifest with its fields in the order of the API.
func (m Manifest) YAML() ([]byte, error) {
	text, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		return nil, err
	}
	restyle(&document)
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(&document); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// restyle turns JSON's style into YAML's, but keeps the quotes where kubectl needs them.
func restyle(node *yaml.Node) {
	if node.Kind != yaml.ScalarNode || readsAsItself(node.Value) {
		node.Style = 0
	}
	for _, child := range node.Content {
		restyle(child)
	}
}

func readsAsItself(text string) bool {
	node, err := textfile.ParseOne("", []byte(text))
	return err == nil && node.Kind == textfile.String && node.Text == text && strconv.CanBackquote(text)
}
