package spool

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
)

func TestAFileReadsBackAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	s, err := New(dir, 1<<20)
	testkit.Must(t, err)
	for _, size := range []int{0, 10, InMemory, InMemory + 1, 3 * InMemory} {
		content, file := bytes.Repeat([]byte("0123456"), size)[:size], s.NewFile("team")
		_, err := io.CopyBuffer(file, iotest.HalfReader(bytes.NewReader(content)), make([]byte, 5000))
		testkit.Must(t, err)
		if got, err := io.ReadAll(file.Reader()); err != nil || !bytes.Equal(got, content) {
			t.Errorf("%d bytes read back as %d: %v", size, len(got), err)
		}
		if _, inMemory := file.Bytes(); inMemory != (size <= InMemory) {
			t.Errorf("%d bytes, in memory: %t", size, inMemory)
		}
		if names, _ := os.ReadDir(dir); len(names) > 0 {
			t.Errorf("a kill would leave %v", names)
		}
		testkit.Must(t, file.Close())
		testkit.Must(t, file.Close())
		if s.Used() != 0 {
			t.Errorf("%d bytes are still counted", s.Used())
		}
	}
}

func TestAFullSpoolRefusesOneTeamAlone(t *testing.T) {
	s, err := New(t.TempDir(), 8*InMemory)
	testkit.Must(t, err)
	write := func(tenant string, units int) error {
		file := s.NewFile(tenant)
		t.Cleanup(func() { _ = file.Close() })
		_, err := file.Write(make([]byte, units*InMemory))
		return err
	}
	if err := write("greedy", 5); !denial.Is(err, denial.TooLarge) {
		t.Errorf("what can never fit: %v", err)
	}
	testkit.Must(t, write("greedy", 3))
	if err := write("greedy", 2); !denial.Is(err, denial.NotReady) {
		t.Errorf("what does not fit now: %v", err)
	}
	testkit.Must(t, write("other", 2))
}

func TestAMissingFolderStopsStartUp(t *testing.T) {
	if _, err := New(filepath.Join(t.TempDir(), "missing"), 1); err == nil {
		t.Error("no error")
	}
}
