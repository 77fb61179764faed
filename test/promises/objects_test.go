package promises

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/config/crd"
	"github.com/postern-dev/postern/internal/testkit"
)

const keepFields = "Keep the old field and its values, marked as deprecated, and make a new field optional."

func TestCustomResourceDefinitions(t *testing.T) {
	names, current := definitions(t)
	eachRelease(t, func(t *testing.T, r release) {
		r.holds(t, "kinds.txt", names, "Go on serving the kind under its old names.")
		r.report(t, "the CRDs have narrowed", narrowings(decode[fields](t, r.recorded(t, "crd-fields.yaml", current.String)), current), keepFields)
	})
}

func definitions(t *testing.T) (names []string, all fields) {
	t.Helper()
	list, err := crd.Definitions()
	testkit.Must(t, err)
	all = fields{}
	for _, definition := range list {
		spec := definition.Spec
		for _, name := range append([]string{definition.Name, spec.Names.Singular}, append(spec.Names.ShortNames, spec.Names.Categories...)...) {
			names = append(names, fmt.Sprintf("kubectl get %s lists %s, whose scope is %s", name, spec.Names.Kind, spec.Scope))
		}
		for _, version := range spec.Versions {
			if version.Served {
				all.add(spec.Group+"/"+version.Name+"/"+spec.Names.Kind, decode[map[string]any](t, asJSON(version.Schema.OpenAPIV3Schema)), false)
			}
		}
	}
	return names, all
}

func documents(text string) []string { return strings.Split(text, "\n---\n") }

// rewrite reads manifests into the API's Go types, refusing unknown fields, and writes them back.
func rewrite(t *testing.T, manifests string) string {
	t.Helper()
	scheme := runtime.NewScheme()
	testkit.Must(t, v1alpha1.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	var written []string
	for _, document := range documents(manifests) {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		if err != nil {
			t.Fatalf("a stored object no longer opens: %v\n%s", err, keepFields)
		}
		// Informers hand out copies, so a field that DeepCopy forgets is lost too.
		written = append(written, encode(t, object.DeepCopyObject()))
	}
	return strings.Join(written, "---\n")
}

func objectContents(t *testing.T, manifests string) (facts []string) {
	t.Helper()
	for _, document := range documents(manifests) {
		object := decode[map[string]any](t, document)
		facts = append(facts, contents(fmt.Sprint(object["kind"], " ", object["metadata"].(map[string]any)["name"], ": "), object)...)
	}
	return facts
}

// storedObjects returns given/objects.yaml as the release's Go types wrote it.
func storedObjects(t *testing.T, r release) string {
	t.Helper()
	return r.recorded(t, "objects.yaml", func() string {
		written := rewrite(t, read(t, r.given("objects.yaml")))
		var set []string
		for _, document := range documents(written) {
			object := decode[map[string]any](t, document)
			set = append(set, pathsOf(fmt.Sprint(object["apiVersion"], "/", object["kind"]), object)...)
		}
		if _, all := definitions(t); len(all.unset(set)) > 0 {
			t.Errorf("given/objects.yaml must set every field, and lacks %q", all.unset(set))
		}
		return written
	})
}

func TestStoredObjectsOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		stored := storedObjects(t, r)
		r.report(t, "stored objects lose values", lost(objectContents(t, stored), objectContents(t, rewrite(t, stored))), keepFields)
	})
}

// TestRulesKeepTheirMeaning reads the objects as a user wrote them, and as the release stored them.
func TestRulesKeepTheirMeaning(t *testing.T) {
	const at = "--at=2026-01-15T12:00:00Z"
	onlyVariables(t)
	eachRelease(t, func(t *testing.T, r release) {
		for _, objects := range []string{r.given("objects.yaml"), writeTemporary(t, "objects.yaml", storedObjects(t, r))} {
			rules := []string{at, "-f", objects, "-f", r.given("namespaces.yaml")}
			for _, args := range [][]string{{"check"}, {"test", r.given("rule-tests.yaml")}} {
				if output, code := postern(t.Context(), append(args, rules...)...); code != 0 {
					faults := slices.DeleteFunc(lines(output), func(line string) bool { return strings.HasPrefix(line, "ok ") })
					r.report(t, "postern "+args[0]+" fails", append(faults, fmt.Sprint("exit code ", code)), "What a release accepted must keep its meaning.")
				}
			}
		}
	})
}
