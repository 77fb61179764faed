package ecosystem

import (
	"errors"
	"regexp"

	"github.com/postern-dev/postern/api/v1alpha1"
)

func init() { register(pypi) }

var pypi = &Ecosystem{
	Type:      v1alpha1.TypePyPI,
	Name:      distributionName,
	Pattern:   patternsLike(distributionName, normalizePEP503, true),
	Actions:   []string{Read, Publish, Delete},
	Reads:     []string{Read},
	Downloads: []string{Read},
	MaxUpload: defaultMaxUpload,
	Settings: &Settings{
		Field:   "pypi",
		Present: func(spec *v1alpha1.UpstreamSpec) bool { return spec.PyPI != nil },
		Addresses: func(spec *v1alpha1.UpstreamSpec) map[string]string {
			return map[string]string{"indexURL": spec.PyPI.IndexURL}
		},
	},
}

var (
	distribution     = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._-]*[A-Za-z0-9])?$`)
	pep503Separators = regexp.MustCompile(`[-_.]+`)
)

// normalizePEP503 makes one name of Foo.Bar, foo_bar and foo-bar.
// https://peps.python.org/pep-0503/#normalized-names
func normalizePEP503(name string) string {
	return pep503Separators.ReplaceAllLiteralString(LowerASCII(name), "-")
}

func distributionName(name string) (string, error) {
	if len(name) > 255 || !distribution.MatchString(name) {
		return "", errors.New("a project's name is ASCII letters and digits, joined by . _ or -")
	}
	return normalizePEP503(name), nil
}
