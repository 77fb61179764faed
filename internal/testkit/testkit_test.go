package testkit

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

func TestAClosedAddressRefusesAndCannotBeTaken(t *testing.T) {
	address := ClosedAddress(t)
	if _, err := net.Dial("tcp", address); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("dialling gives %v", err)
	}
	if _, err := net.Listen("tcp", address); runtime.GOOS == "linux" && !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("listening gives %v", err)
	}
}

func TestAProgramMustBeListedForItsSuite(t *testing.T) {
	const needs = "# job helm\n\noci  crane oras\nunit redis-server\nhack etcd\n"
	for _, c := range []struct {
		folder, program string
		listed          bool
	}{
		{"test/oci", "oras", true},
		{"test/oci/deeper", "crane", true},
		{"internal/broker/store", "redis-server", true},
		{"hack/demo/cluster", "etcd", true},
		{"test/oci", "redis-server", false},
		{"test/oci", "oci", false},
		{"test/job", "helm", false},
	} {
		if err := checkListed(needs, Suite(c.folder), c.program); (err == nil) != c.listed {
			t.Errorf("%s in %s: %v", c.program, c.folder, err)
		}
	}
}

func TestAQuickRunLeavesOutAProgramThatIsInstalled(t *testing.T) {
	tools := t.TempDir()
	Must(t, os.WriteFile(filepath.Join(tools, "redis-server"), nil, 0o700))
	t.Setenv("POSTERN_TOOLS", tools)
	t.Setenv("POSTERN_NO_SKIPS", "")
	for quick, want := range map[string]bool{"": false, "1": true} {
		t.Setenv("POSTERN_QUICK", quick)
		spy := &skipSpy{TB: t}
		if Tool(spy, "redis-server"); spy.skipped != want {
			t.Errorf("with POSTERN_QUICK=%q, skipped is %t", quick, spy.skipped)
		}
	}
}

type skipSpy struct {
	testing.TB
	skipped bool
}

func (s *skipSpy) Skipf(string, ...any) { s.skipped = true }
