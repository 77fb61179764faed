package piaimport

import (
	"slices"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/ruletools/scaffold"
	"github.com/postern-dev/postern/internal/source/pia"
)

// list is the List that kubectl and Postern both read.
type list struct {
	APIVersion string `json:"apiVersion"`
	Kind       string `json:"kind"`
	Items      []any  `json:"items"`
}

func asItems[T any](objects []T) []any {
	items := make([]any, len(objects))
	for i, object := range objects {
		items[i] = object
	}
	return items
}

func printManifests(command *cobra.Command, format output.Format, conversion *pia.Conversion) error {
	objects := conversion.Objects
	items := slices.Concat(asItems(objects.Providers), asItems(objects.Upstreams), asItems(objects.Publishers))
	if format == output.JSON {
		return output.WriteJSON(command.OutOrStdout(), list{"v1", "List", items})
	}
	encoder := yaml.NewEncoder(command.OutOrStdout())
	encoder.SetIndent(2)
	for _, item := range items {
		document, err := scaffold.Document(item)
		if err != nil {
			return err
		}
		polish(document)
		if err := encoder.Encode(document); err != nil {
			return err
		}
	}
	return encoder.Close()
}

// polish puts lists of words on one line, and marks what the user must fill in.
func polish(node *yaml.Node) {
	switch {
	case node.Kind == yaml.SequenceNode && len(node.Content) > 0 && node.Content[0].Kind == yaml.ScalarNode:
		node.Style = yaml.FlowStyle
	case node.Value == pia.UnknownID:
		node.LineComment = "FILL IN: until then the rule matches no job"
	case node.Value == pia.UnknownParent:
		node.LineComment = "FILL IN: until then no new version can be uploaded"
	default:
		for _, child := range node.Content {
			polish(child)
		}
	}
}
