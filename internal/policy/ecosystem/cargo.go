package ecosystem

import (
	"errors"
	"regexp"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Yank is the right to yank a crate's version, and to undo that.
const Yank = "yank"

func init() { register(cargo) }

var cargo = &Ecosystem{
	Type:                  v1alpha1.TypeCargo,
	Name:                  crateName,
	Pattern:               patternsLike(crateName, normalizeCrate, true),
	Actions:               []string{Read, Publish, Delete, Yank},
	Reads:                 []string{Read},
	Downloads:             []string{Read},
	MaxUpload:             defaultMaxUpload,
	ClientsChooseAudience: true,
	Settings: &Settings{
		Field:   "cargo",
		Present: func(spec *v1alpha1.UpstreamSpec) bool { return spec.Cargo != nil },
		Addresses: func(spec *v1alpha1.UpstreamSpec) map[string]string {
			return map[string]string{"indexURL": spec.Cargo.IndexURL, "downloadURL": spec.Cargo.DownloadURL}
		},
	},
}

var crate = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]{0,63}$`)

// normalizeCrate makes one name of Foo_Bar and foo-bar, as crates.io does.
// https://doc.rust-lang.org/cargo/reference/registry-index.html#name-restrictions
func normalizeCrate(name string) string { return strings.ReplaceAll(LowerASCII(name), "_", "-") }

func crateName(name string) (string, error) {
	if !crate.MatchString(name) {
		return "", errors.New("a crate's name is at most 64 ASCII letters, digits, _ and -, and starts with a letter or _")
	}
	return normalizeCrate(name), nil
}
