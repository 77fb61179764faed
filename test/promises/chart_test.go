package promises

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"k8s.io/kube-openapi/pkg/validation/spec"
	"k8s.io/kube-openapi/pkg/validation/strfmt"
	"k8s.io/kube-openapi/pkg/validation/validate"

	"github.com/postern-dev/postern/internal/testkit"
)

var chart = filepath.Join(repository, "charts", "postern")

const keepValues = "Keep the old value and its default, as a deprecated forwarder in the templates."

func TestChartValues(t *testing.T) {
	schemaText := read(t, chart, "values.schema.json")
	current := fields{}
	current.add("values", decode[map[string]any](t, schemaText), false)
	// A stored file relies on the defaults of all that it leaves out, except for which image is current.
	walk("values", decode[any](t, read(t, chart, "values.yaml")), func(path string, value any) {
		switch value.(type) {
		case string, float64, bool:
			if f, known := current[path]; known && !strings.HasPrefix(path, "values.image.") && !strings.Contains(path, "[]") {
				f.Default = asJSON(value)
				current[path] = f
			}
		}
	})
	var schema spec.Schema
	testkit.Must(t, json.Unmarshal([]byte(schemaText), &schema))

	eachRelease(t, func(t *testing.T, r release) {
		values := decode[any](t, read(t, r.given("values.yaml")))
		released := r.recorded(t, "chart-fields.yaml", func() string {
			if unset := current.unset(pathsOf("values", values)); len(unset) > 0 {
				t.Errorf("given/values.yaml must set every value, and lacks %q", unset)
			}
			return current.String()
		})
		r.report(t, "the chart's schema has narrowed", narrowings(decode[fields](t, released), current), keepValues)
		if err := validate.AgainstSchema(&schema, values, strfmt.Default); err != nil {
			r.report(t, "stored values are refused", lines(err.Error()), keepValues)
		}
	})
}

// TestChartValuesReachTheirObjects catches a value that the schema still takes and the templates ignore.
func TestChartValuesReachTheirObjects(t *testing.T) {
	helm := testkit.Tool(t, "helm")
	onlyVariables(t)
	eachRelease(t, func(t *testing.T, r release) {
		var complaints strings.Builder
		command := exec.CommandContext(t.Context(), helm, "template", "postern", chart, "--kube-version=1.34.0", "--values", r.given("values.yaml"))
		command.Stderr = &complaints
		rendered, err := command.Output()
		if err != nil {
			t.Fatalf("helm no longer renders the values of release %s: %v\n%s", r, err, &complaints)
		}
		values := decode[any](t, read(t, r.given("values.yaml")))
		var current []string
		for _, document := range documents(string(rendered)) {
			object := decode[struct {
				Kind     string
				Metadata struct{ Name string }
			}](t, document)
			name := object.Kind + " " + object.Metadata.Name
			current = append(current, name+" is rendered")
			walk("values", values, func(path string, value any) {
				// The file marks each text that is free to choose, so that it is found nowhere by chance.
				if text, ok := value.(string); ok && strings.Contains(text, "given") && strings.Contains(document, text) {
					current = append(current, fmt.Sprintf("%s holds %s", name, path))
				}
			})
		}
		r.holds(t, "chart-objects.txt", current, keepValues)
	})
}
