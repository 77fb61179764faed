package ecosystem

import (
	"errors"
	"regexp"
)

var oci = &Ecosystem{
	Name:      repositoryName,
	Pattern:   patternsLike(repositoryName, LowerASCII, false),
	Actions:   []string{Read, Publish, Delete},
	Reads:     []string{Read},
	Downloads: []string{Read},
}

const repositoryPart = `[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*`

var repositoryPath = regexp.MustCompile(`^` + repositoryPart + `(?:/` + repositoryPart + `)*$`)

func repositoryName(name string) (string, error) {
	if len(name) > 255 || !repositoryPath.MatchString(name) {
		return "", errors.New("a repository's name is lower-case letters and digits, joined by . _ - or /, and at most 255 long")
	}
	return name, nil
}
