package ecosystem

import (
	"errors"
	"regexp"

	"github.com/postern-dev/postern/api/v1alpha1"
)

func init() { register(oci) }

var oci = &Ecosystem{
	Type:      v1alpha1.TypeOCI,
	Name:      repositoryName,
	Pattern:   patternsLike(repositoryName, LowerASCII, false),
	Actions:   []string{Read, Publish, Delete},
	Reads:     []string{Read},
	Downloads: []string{Read},
	Settings: &Settings{
		Field:   "oci",
		Present: func(spec *v1alpha1.UpstreamSpec) bool { return spec.OCI != nil },
		Addresses: func(spec *v1alpha1.UpstreamSpec) map[string]string {
			return map[string]string{"tokenURL": spec.OCI.TokenURL}
		},
	},
}

// repositoryPart is one part of a repository's name, between slashes.
// https://github.com/opencontainers/distribution-spec/blob/v1.1.1/spec.md#pulling-manifests
const repositoryPart = `[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*`

var repositoryPath = regexp.MustCompile(`^` + repositoryPart + `(?:/` + repositoryPart + `)*$`)

func repositoryName(name string) (string, error) {
	if len(name) > 255 || !repositoryPath.MatchString(name) {
		return "", errors.New("a repository's name is lower-case letters and digits, joined by . _ - or /, and at most 255 long")
	}
	return name, nil
}
