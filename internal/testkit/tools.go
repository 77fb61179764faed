package testkit

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// startDir is taken before any test can change the working folder. go test starts in the package's own.
var startDir, _ = os.Getwd()

// The paths of source files are of no use here: -trimpath keeps them out of the binary.
var root = sync.OnceValue(func() string {
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	panic("testkit: no go.mod in or above " + startDir)
})

// Root returns the repository's root folder.
func Root() string { return root() }

// ToolsDir is where hack/install.sh puts outside programs.
func ToolsDir() string {
	if dir := os.Getenv("POSTERN_TOOLS"); dir != "" {
		return dir
	}
	cache := os.Getenv("XDG_CACHE_HOME")
	if cache == "" {
		home, _ := os.UserHomeDir()
		cache = filepath.Join(home, ".cache")
	}
	return filepath.Join(cache, "postern", "bin")
}

// Tool returns the path of an outside client or server, which test/needs.txt must list for the test's suite.
// Under make test-quick, or if there is no such program, it does what Missing does.
func Tool(t testing.TB, name string) string {
	t.Helper()
	needs, err := os.ReadFile(filepath.Join(Root(), "test", "needs.txt"))
	folder, relErr := filepath.Rel(Root(), startDir)
	Must(t, errors.Join(err, relErr))
	Must(t, checkListed(string(needs), Suite(filepath.ToSlash(folder)), name))
	if !Quick() {
		for _, candidate := range []string{filepath.Join(ToolsDir(), name), name, filepath.Join("/usr/sbin", name)} {
			if path, err := exec.LookPath(candidate); err == nil {
				return path
			}
		}
	}
	Missing(t, name)
	return ""
}

// Quick reports whether this is make test-quick, which runs no outside program even if it is installed.
func Quick() bool { return os.Getenv("POSTERN_QUICK") != "" }

// Missing skips the test for want of an outside program, or fails it where POSTERN_NO_SKIPS is set.
func Missing(t testing.TB, name string) {
	t.Helper()
	if os.Getenv("POSTERN_NO_SKIPS") != "" {
		t.Fatalf("missing tool: %s", name)
	}
	t.Skipf("missing tool: %s", name)
}

// Suite names the suite of the package in a folder of the repository: NAME for test/NAME,
// hack for hack, and unit for the product's own packages. hack/suites.sh maps the other way.
func Suite(folder string) string {
	switch first, rest, _ := strings.Cut(folder, "/"); first {
	case "test":
		name, _, _ := strings.Cut(rest, "/")
		return name
	case "hack":
		return first
	}
	return "unit"
}

// checkListed keeps test/needs.txt complete, so that a suite that is run alone installs all that it needs.
// The shell and env come with every system.
func checkListed(needs, suite, program string) error {
	if program == "sh" || program == "env" {
		return nil
	}
	for line := range strings.Lines(needs) {
		if fields := strings.Fields(line); len(fields) > 0 && fields[0] == suite && slices.Contains(fields[1:], program) {
			return nil
		}
	}
	return fmt.Errorf("test/needs.txt does not list %s for the suite %s: add it, so that make test installs it", program, suite)
}
