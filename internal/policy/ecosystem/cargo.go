package ecosystem

import (
	"errors"
	"regexp"
	"strings"
)

// Yank is the right to yank a crate's version, and to undo that.
const Yank = "yank"

var cargo = &Ecosystem{
	Name:      crateName,
	Pattern:   patternsLike(crateName, normalizeCrate, true),
	Actions:   []string{Read, Publish, Delete, Yank},
	Reads:     []string{Read},
	Downloads: []string{Read},
	MaxUpload: defaultMaxUpload,
}

var crate = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]{0,63}$`)

func normalizeCrate(name string) string { return strings.ReplaceAll(LowerASCII(name), "_", "-") }

func crateName(name string) (string, error) {
	if !crate.MatchString(name) {
		return "", errors.New("a crate's name is at most 64 ASCII letters, digits, _ and -, and starts with a letter")
	}
	return normalizeCrate(name), nil
}
