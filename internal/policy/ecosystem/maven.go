package ecosystem

import (
	"errors"
	"regexp"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/glob"
)

func init() { register(maven) }

// Maven names are compared as directories, since com.acme:tools and the group com.acme.tools share one.
// https://maven.apache.org/repositories/layout.html
var maven = &Ecosystem{
	Type:        v1alpha1.TypeMaven,
	Name:        artifactDirectory,
	Pattern:     artifactPattern,
	Respell:     asCoordinates,
	OwnsSubtree: true,
	// A repository may lie on a disk that ignores case.
	FoldsOwnership: true,
	Actions:        []string{Read, Publish, Delete},
	Reads:          []string{Read},
	Downloads:      []string{Read},
	MaxUpload:      defaultMaxUpload,
}

var (
	coordinates    = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*:([A-Za-z0-9_-][A-Za-z0-9._-]*)?$`)
	errCoordinates = errors.New("a Maven name is GROUP:ARTIFACT, or GROUP.** for a group and all below it")
)

// artifactDirectory turns com.acme:tools into com/acme/tools, and the group's own "com.acme:" into com/acme/.
func artifactDirectory(name string) (string, error) {
	if len(name) > 512 || !coordinates.MatchString(name) {
		return "", errCoordinates
	}
	return directory(name), nil
}

func directory(name string) string {
	group, artifact, hasArtifact := strings.Cut(name, ":")
	if group = strings.ReplaceAll(group, ".", "/"); !hasArtifact {
		return group
	}
	return group + "/" + artifact
}

func artifactPattern(pattern glob.Pattern) (glob.Pattern, error) {
	text, example := pattern.String(), pattern.Example("x")
	if !strings.Contains(text, ":") && strings.HasSuffix(text, "**") {
		example += ":x"
	}
	if !coordinates.MatchString(example) || strings.HasSuffix(text, ":") {
		return pattern, errCoordinates
	}
	// An artifact's name has no parts, so a wildcard in it must not reach the groups below.
	if group, artifact, ok := strings.Cut(text, ":"); ok {
		text = group + ":" + strings.ReplaceAll(artifact, "**", "*")
	}
	return glob.Parse(directory(text))
}

// asCoordinates is the inverse of artifactPattern: com/acme/tools is com.acme:tools, and com/acme/** is com.acme.**.
func asCoordinates(pattern string) string {
	if strings.HasSuffix(pattern, "**") {
		return strings.ReplaceAll(pattern, "/", ".")
	}
	last := max(strings.LastIndexByte(pattern, '/'), 0)
	return strings.ReplaceAll(pattern[:last], "/", ".") + ":" + strings.TrimPrefix(pattern[last:], "/")
}
