package pypi

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// release is a project and a version, both normalised.
type release struct{ project, version string }

// distribution is what a file's name says.
type distribution struct {
	release
	filename string
	isWheel  bool
}

var (
	// The names of a wheel and of an sdist:
	// https://packaging.python.org/en/latest/specifications/binary-distribution-format/#file-name-convention
	// https://packaging.python.org/en/latest/specifications/source-distribution-format/#source-distribution-file-name
	wheelName = regexp.MustCompile(`^([\w.]+)-(\d[\w.!+]*)(?:-\d[\w.]*)?-[A-Za-z][\w.]*-[\w.]+-[\w.]+\.whl$`)
	sdistName = regexp.MustCompile(`^([\w.-]+)-(\d[\w.!+]*)\.(?:tar\.gz|zip)$`)
	// An index such as pypiserver files an upload by its file name alone. Where that has several hyphens it
	// guesses: the project ends at the first hyphen that a version or a platform could follow. So it would file
	// widget-2fa-1.0.tar.gz under the project widget.
	// https://github.com/pypiserver/pypiserver/blob/v2.4.1/pypiserver/pkg_helpers.py#L92-L112
	versionInName = regexp.MustCompile(`(?i)-(\d|py\d)`)
	dottedVersion = regexp.MustCompile(`^\d+\.`)
)

const maxFilename = 250

func projectName(name string) (string, error) { return ecosystem.Of(v1alpha1.TypePyPI).Name(name) }

// parseFilename reads the name of a wheel or an sdist. It refuses one that indexes read differently.
func parseFilename(filename string) (distribution, error) {
	parts := wheelName.FindStringSubmatch(filename)
	isWheel := parts != nil
	if !isWheel {
		parts = sdistName.FindStringSubmatch(filename)
	}
	if parts == nil || len(filename) > maxFilename {
		return distribution{}, fmt.Errorf("the file name %s is not NAME-VERSION-TAGS.whl, NAME-VERSION.tar.gz or NAME-VERSION.zip",
			denial.Quote(filename))
	}
	name, version := parts[1], parts[2]
	if strings.Contains(name, "-") && (versionInName.MatchString(name) || !dottedVersion.MatchString(version)) {
		return distribution{}, fmt.Errorf("an index could take the file name %s for another project's: write the project as %s in it",
			denial.Quote(filename), strings.ReplaceAll(name, "-", "_"))
	}
	named, err := newRelease(name, version)
	if err != nil {
		return distribution{}, fmt.Errorf("in the file name %s: %w", denial.Quote(filename), err)
	}
	return distribution{release: named, filename: filename, isWheel: isWheel}, nil
}

func newRelease(name, version string) (release, error) {
	project, err := projectName(name)
	if err != nil {
		return release{}, err
	}
	version, err = normalizeVersion(version)
	return release{project, version}, err
}

// agree returns an error unless some other place in the upload names this release.
func (r release) agree(place, name, version string) error {
	if other, err := newRelease(name, version); err != nil || other != r {
		return fmt.Errorf("the file name says %s %s, but %s says %s %s",
			r.project, r.version, place, denial.Quote(name), denial.Quote(version))
	}
	return nil
}

// agreeFolder is agree for a folder named NAME-VERSION.
func (r release) agreeFolder(folder string) error {
	at := max(strings.LastIndexByte(folder, '-'), 0)
	return r.agree("a folder in the archive", folder[:at], strings.TrimPrefix(folder[at:], "-"))
}

var (
	pep440 = regexp.MustCompile(`^v?(?:(\d+)!)?(\d+(?:\.\d+)*)` +
		`(?:[-_.]?(alpha|a|beta|b|preview|pre|rc|c)[-_.]?(\d*))?` +
		`(?:-(\d+)|[-_.]?(post|rev|r)[-_.]?(\d*))?` +
		`(?:[-_.]?(dev)[-_.]?(\d*))?` +
		`(?:\+([a-z0-9]+(?:[-_.][a-z0-9]+)*))?$`)
	phases = map[string]string{"alpha": "a", "beta": "b", "c": "rc", "pre": "rc", "preview": "rc"}
)

// normalizeVersion returns a version's normal form: 1.0-Beta.02 becomes 1.0b2.
// https://peps.python.org/pep-0440/#normalization
func normalizeVersion(version string) (string, error) {
	m := pep440.FindStringSubmatch(ecosystem.LowerASCII(version))
	if m == nil {
		return "", errors.New("the version does not follow PEP 440")
	}
	epoch, numbers, phase, pre, barePost, post, postNumber, dev, devNumber, local := m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10]
	normal := dotted(numbers)
	if number(epoch) != "0" {
		normal = number(epoch) + "!" + normal
	}
	if phase != "" {
		normal += cmp.Or(phases[phase], phase) + number(pre)
	}
	if barePost != "" || post != "" {
		normal += ".post" + number(barePost+postNumber)
	}
	if dev != "" {
		normal += ".dev" + number(devNumber)
	}
	if local != "" {
		normal += "+" + dotted(local)
	}
	return normal, nil
}

func dotted(text string) string {
	parts := strings.FieldsFunc(text, func(r rune) bool { return r == '.' || r == '-' || r == '_' })
	for i, part := range parts {
		if strings.Trim(part, "0123456789") == "" {
			parts[i] = number(part)
		}
	}
	return strings.Join(parts, ".")
}

func number(digits string) string { return cmp.Or(strings.TrimLeft(digits, "0"), "0") }
