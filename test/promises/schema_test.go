package promises

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// field is what a schema lets a user write at one path.
type field struct {
	Types    []string `json:"types,omitempty"`
	Enum     []string `json:"enum,omitempty"`
	Default  string   `json:"default,omitempty"`
	Required bool     `json:"required,omitempty"`
	// Patterned and Closed say that there is a pattern, and that unknown keys are refused.
	Patterned bool `json:"patterned,omitempty"`
	Closed    bool `json:"closed,omitempty"`
	// Bounds holds maxLength, minimum and their like.
	Bounds map[string]float64 `json:"bounds,omitempty"`
}

// fields is a JSON schema by path, such as Upstream.spec.domains[].name.
type fields map[string]field

func (all fields) add(path string, schema map[string]any, required bool) {
	f := field{Required: required, Patterned: schema["pattern"] != nil, Closed: schema["additionalProperties"] == false, Bounds: map[string]float64{}}
	f.Types, f.Enum = texts(schema["type"]), texts(schema["enum"])
	if value, set := schema["default"]; set {
		f.Default = asJSON(value)
	}
	for keyword, value := range schema {
		if bound, ok := value.(float64); ok && (strings.HasPrefix(keyword, "max") || strings.HasPrefix(keyword, "min")) {
			f.Bounds[keyword] = bound
		}
	}
	all[path] = f

	properties, _ := schema["properties"].(map[string]any)
	for name, property := range properties {
		all.add(path+"."+name, property.(map[string]any), slices.Contains(texts(schema["required"]), name))
	}
	for keyword, suffix := range map[string]string{"items": "[]", "additionalProperties": ".*"} {
		if inner, ok := schema[keyword].(map[string]any); ok {
			all.add(path+suffix, inner, false)
		}
	}
}

// texts reads a keyword that holds one value or a list.
func texts(keyword any) (values []string) {
	walk("", keyword, func(_ string, value any) {
		if _, isList := value.([]any); !isList && value != nil {
			values = append(values, fmt.Sprint(value))
		}
	})
	return values
}

// String is YAML with one field on each line.
func (all fields) String() (text string) {
	for _, path := range slices.Sorted(maps.Keys(all)) {
		text += path + ": " + asJSON(all[path]) + "\n"
	}
	return text
}

// narrowings lists how the current schema refuses, or reads otherwise, what the released one took.
func narrowings(released, current fields) (breaks []string) {
	for path, before := range released {
		after, kept := current[path]
		if !kept {
			breaks = append(breaks, path+" is gone")
			continue
		}
		for _, how := range before.narrowedBy(after) {
			breaks = append(breaks, path+" "+how)
		}
	}
	for path, f := range current {
		_, parentWasReleased := released[path[:max(strings.LastIndex(path, "."), 0)]]
		if f.Required && f.Default == "" && parentWasReleased && !released[path].Required {
			breaks = append(breaks, path+" is now required")
		}
	}
	return sortedSet(breaks)
}

func (before field) narrowedBy(after field) (how []string) {
	for _, choice := range [][2][]string{{before.Types, after.Types}, {before.Enum, after.Enum}} {
		if was, is := choice[0], choice[1]; len(is) > 0 && (len(was) == 0 || len(lost(was, is)) > 0) {
			how = append(how, fmt.Sprintf("takes only %v, and took %v", is, was))
		}
	}
	if before.Default != after.Default {
		how = append(how, fmt.Sprintf("has the default [%s], and had [%s]", after.Default, before.Default))
	}
	if after.Patterned && !before.Patterned {
		how = append(how, "now has a pattern")
	}
	if after.Closed && !before.Closed {
		how = append(how, "now refuses unknown keys")
	}
	for keyword, is := range after.Bounds {
		was, bounded := before.Bounds[keyword]
		if isMost := strings.HasPrefix(keyword, "max"); !bounded || (isMost && is < was) || (!isMost && is > was) {
			how = append(how, fmt.Sprintf("has a tighter %s, %v", keyword, is))
		}
	}
	return how
}

// unset lists the fields for which some values have nothing, so that no fixture leaves one out.
func (all fields) unset(set []string) []string {
	return slices.DeleteFunc(lost(slices.Collect(maps.Keys(all)), set), func(path string) bool { return strings.Contains(path, "*") })
}

func pathsOf(root string, value any) (paths []string) {
	walk(root, value, func(path string, _ any) { paths = append(paths, path) })
	return paths
}

func TestWhichChangesNarrowASchema(t *testing.T) {
	const released = `{properties: {mode: {type: string, enum: [a, b], default: a}, tags: {maxItems: 4, items: {type: string, minLength: 1}}}}`
	for _, c := range []struct{ from, to, want string }{
		{"[a, b]", "[a, b, c]", ""},
		{"enum: [a, b], ", "", ""},
		{"maxItems: 4", "maxItems: 8", ""},
		{"mode:", "extra: {required: [key], properties: {key: {}}}, mode:", ""},
		{"mode:", "kind:", "v.mode is gone"},
		{"[a, b]", "[a]", "v.mode takes only [a], and took [a b]"},
		{"default: a", "default: b", `v.mode has the default ["b"], and had ["a"]`},
		{"maxItems: 4", "maxItems: 3", "v.tags has a tighter maxItems, 3"},
		{"minLength: 1", "minLength: 2", "v.tags[] has a tighter minLength, 2"},
		{"minLength: 1", "maxLength: 9", "v.tags[] has a tighter maxLength, 9"},
		{"minLength: 1", "pattern: x", "v.tags[] now has a pattern"},
		{"items: {type: string", "items: {type: integer", "v.tags[] takes only [integer], and took [string]"},
		{"{properties:", "{required: [tags], properties:", "v.tags is now required"},
		{"{properties:", "{additionalProperties: false, properties:", "v now refuses unknown keys"},
	} {
		before, after := fields{}, fields{}
		before.add("v", decode[map[string]any](t, released), false)
		after.add("v", decode[map[string]any](t, strings.Replace(released, c.from, c.to, 1)), false)
		if got := strings.Join(narrowings(decode[fields](t, before.String()), after), "\n"); got != c.want {
			t.Errorf("%q to %q: got %q, want %q", c.from, c.to, got, c.want)
		}
	}
}
