// Package promises holds this checkout to every release: programs written against one keep working,
// and what users stored with one still opens. See docs/compatibility.md.
package promises

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/postern-dev/postern/internal/testkit"
)

const repository = "../.."

var record = flag.String("record", "", "write the missing files of this release's folder from this checkout")

// release names a folder under testdata. Its given/ holds what a user might have written, and its
// recorded/ what the release's own code wrote.
type release string

func eachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Helper()
	folders, err := filepath.Glob("testdata/*/given")
	if err != nil || len(folders) == 0 {
		t.Fatalf("found no release under testdata: %v", err)
	}
	for _, folder := range folders {
		name := filepath.Base(filepath.Dir(folder))
		t.Run(name, func(t *testing.T) { test(t, release(name)) })
	}
}

func (r release) given(name string) string {
	return filepath.Join("testdata", string(r), "given", name)
}

func (r release) isBeingRecorded() bool { return string(r) == *record }

// recorded returns a file that the release wrote. Only -record calls write, and never for a file that exists.
func (r release) recorded(t *testing.T, name string, write func() string) string {
	t.Helper()
	path := filepath.Join("testdata", string(r), "recorded", name)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if !r.isBeingRecorded() {
			t.Fatalf("%s is missing; on a checkout of that release, run go test ./test/promises -record=%s", path, r)
		}
		text := write()
		if t.Failed() {
			t.FailNow()
		}
		testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Must(t, os.WriteFile(path, []byte(text), 0o644))
	}
	return read(t, path)
}

// holds fails for each fact that was true of the release and no longer is. New facts pass.
func (r release) holds(t *testing.T, file string, current []string, advice string) {
	t.Helper()
	released := lines(r.recorded(t, file, func() string { return strings.Join(sortedSet(current), "\n") + "\n" }))
	if len(released) == 0 {
		t.Fatalf("%s records nothing", file)
	}
	r.report(t, "no longer true", lost(released, current), advice)
}

func (r release) report(t *testing.T, what string, breaks []string, advice string) {
	t.Helper()
	if len(breaks) > 0 {
		t.Errorf("%s since release %s:\n\t%s\n%s See docs/compatibility.md.", what, r, strings.Join(breaks, "\n\t"), advice)
	}
}

func lost(released, current []string) []string {
	current = sortedSet(current)
	return slices.DeleteFunc(sortedSet(released), func(fact string) bool {
		_, kept := slices.BinarySearch(current, fact)
		return kept
	})
}

func sortedSet(items []string) []string { return slices.Compact(slices.Sorted(slices.Values(items))) }

// lines leaves out blank lines and comments.
func lines(text string) []string {
	return slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return line == "" || line[0] == '#' })
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	testkit.Must(t, err)
	return string(text)
}

func writeTemporary(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testkit.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// decode reads YAML or JSON.
func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	testkit.Must(t, yaml.Unmarshal([]byte(text), &value))
	return value
}

func encode(t *testing.T, value any) string {
	t.Helper()
	text, err := yaml.Marshal(value)
	testkit.Must(t, err)
	return string(text)
}

// walk visits a JSON value and all that it holds. A list's items have the path PATH[].
func walk(path string, value any, visit func(path string, value any)) {
	visit(path, value)
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			walk(path+"."+key, member, visit)
		}
	case []any:
		for _, item := range value {
			walk(path+"[]", item, visit)
		}
	}
}

// contents lists each scalar of a JSON value with its place, such as .spec.hosts[1] = "example.com".
func contents(path string, value any) (facts []string) {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			facts = append(facts, contents(path+"."+key, member)...)
		}
	case []any:
		for i, item := range value {
			facts = append(facts, contents(fmt.Sprintf("%s[%d]", path, i), item)...)
		}
	default:
		facts = []string{path + " = " + asJSON(value)}
	}
	return facts
}

// shape lists each field of a JSON value with its type.
func shape(path string, value any) (facts []string) {
	walk(path, value, func(path string, value any) {
		switch value.(type) {
		case string:
			facts = append(facts, path+" is a string")
		case float64:
			facts = append(facts, path+" is a number")
		case bool:
			facts = append(facts, path+" is a boolean")
		}
	})
	return facts
}

func asJSON(value any) string {
	text, _ := json.Marshal(value) // It came from JSON.
	return string(text)
}

func TestARemovalIsLostAndAnAdditionIsNot(t *testing.T) {
	released := contents("", decode[any](t, `{a: [1, 2], b: {c: x}, d: true}`))
	current := contents("", decode[any](t, `{a: [2, 1], b: {e: x}, d: true, f: 1}`))
	if got, want := lost(released, current), []string{".a[0] = 1", ".a[1] = 2", `.b.c = "x"`}; !slices.Equal(got, want) {
		t.Errorf("lost %q, want %q", got, want)
	}
}
