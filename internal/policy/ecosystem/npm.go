package ecosystem

import (
	"errors"
	"regexp"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Deprecate is the right to mark an npm package's versions as deprecated.
const Deprecate = "deprecate"

func init() { register(npm) }

var npm = &Ecosystem{
	Type:                  v1alpha1.TypeNPM,
	Name:                  packageName,
	Pattern:               patternsLike(packageName, nil, false),
	FoldsOwnership:        true,
	Actions:               []string{Read, Publish, Delete, Deprecate},
	Shorthands:            map[string][]string{"unpublish": {Delete}},
	Reads:                 []string{Read},
	Downloads:             []string{Read},
	MaxUpload:             defaultMaxUpload,
	ClientsChooseAudience: true,
}

var npmPackage = regexp.MustCompile(`^(@[A-Za-z0-9][A-Za-z0-9._-]*/[A-Za-z0-9_-]|[A-Za-z0-9])[A-Za-z0-9._-]*$`)

// packageName takes a subset of what npm does, within npm's limit on the length.
// https://github.com/npm/validate-npm-package-name/blob/v5.0.1/lib/index.js
func packageName(name string) (string, error) {
	if len(name) > 214 || !npmPackage.MatchString(name) {
		return "", errors.New("a package's name is NAME or @SCOPE/NAME, of ASCII letters, digits, . _ and -")
	}
	return name, nil
}
