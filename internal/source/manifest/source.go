package manifest

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"
)

const (
	// Stdin is the path that stands for standard input.
	Stdin = "-"
	// StdinName is its name in messages.
	StdinName = "<stdin>"
	// EachFolder is the namespace of a Source that holds each folder in Path to the namespace of its name.
	EachFolder = "*"
)

// SourceUsage is the help of the flag -f.
const SourceUsage = "a `PATH` to a file or folder of manifests, or - for standard input; NAMESPACE=PATH admits only that " +
	"namespace's publishers, and '*=PATH' holds each folder in PATH to the namespace of its name"

// Source is a file, a folder or standard input.
type Source struct {
	Path string
	// Namespace, if set, admits only TrustedPublishers of that namespace.
	Namespace string
}

// ParseSources reads the values of -f: PATH, NAMESPACE=PATH or *=PATH.
func ParseSources(args []string) ([]Source, error) {
	sources := make([]Source, len(args))
	for i, arg := range args {
		namespace, path, held := strings.Cut(arg, "=")
		switch {
		case !held || strings.ContainsAny(namespace, `/\`):
			sources[i] = Source{Path: arg}
		case namespace == EachFolder || isNamespace(namespace):
			sources[i] = Source{Path: path, Namespace: namespace}
		default:
			return nil, fmt.Errorf("-f %s: %q is not a namespace's name; for a path that holds =, write ./%[1]s", arg, namespace)
		}
		if sources[i].Path == "" {
			return nil, errors.New("-f needs a path")
		}
	}
	return sources, nil
}

func isNamespace(name string) bool { return len(validation.IsDNS1123Label(name)) == 0 }

// CheckPresent returns an error for a source that does not exist, which is likely a slip on the
// command line. The folder of one team may come and go.
func CheckPresent(sources []Source) error {
	for _, source := range sources {
		if source.Path == Stdin || source.Namespace != "" && source.Namespace != EachFolder {
			continue
		}
		if _, err := os.Stat(source.Path); errors.Is(err, os.ErrNotExist) {
			return fmt.Errorf("-f %s: no such file or folder", source.Path)
		}
	}
	return nil
}

// List returns the files that a path stands for, as the flag -f would read them.
func List(path string) ([]string, error) {
	var paths []string
	for _, e := range scan([]Source{{Path: path}}) {
		if e.err != nil {
			return nil, e.err
		}
		paths = append(paths, e.path)
	}
	return paths, nil
}
