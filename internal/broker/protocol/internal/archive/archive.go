// Package archive looks inside uploaded tar and zip files, with bounds on the memory and the work that one can
// cost. The PyPI, npm and Cargo protocols use it on a spooled upload, before they ask for a permit, to check
// that the file holds the package that the request names.
//
// It refuses an archive that different readers would unpack differently. Nothing is extracted. Its errors
// describe the archive, and are safe to show.
package archive

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/postern-dev/postern/internal/denial"
)

const (
	// MaxFile is the largest file that Entry.Read returns.
	MaxFile = 4 << 20
	// maxRead bounds all of one walk's reads together.
	maxRead = 8 * MaxFile
)

// Entry is one member of an archive. It is valid only during the visit.
type Entry struct {
	// Path holds the parts of the member's name, without empty parts and ".". It is never empty.
	Path []string
	// Depth counts the parts as they were written, as some readers do: ./a/b has a Path of two parts, and a
	// Depth of 3.
	Depth int
	// IsDir says that the member is a directory.
	IsDir bool

	// open is nil unless the member is a regular file.
	open   func() (io.Reader, error)
	budget *int
}

// Name is the member's path, quoted for a message.
func (e Entry) Name() string { return denial.Quote(strings.Join(e.Path, "/")) }

// Read returns the content of a small regular file.
func (e Entry) Read() ([]byte, error) {
	if e.open == nil {
		return nil, fmt.Errorf("%s is not a regular file", e.Name())
	}
	file, err := e.open()
	var content []byte
	if err == nil {
		content, err = io.ReadAll(io.LimitReader(file, MaxFile+1))
	}
	*e.budget -= len(content)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s cannot be read: %w", e.Name(), err)
	case len(content) > MaxFile:
		return nil, fmt.Errorf("%s is larger than %d MiB", e.Name(), MaxFile>>20)
	case *e.budget < 0:
		return nil, errors.New("it holds too much metadata")
	}
	return content, nil
}

// walker hands members to a visitor.
type walker struct {
	visit  func(Entry) error
	budget int
}

func newWalker(visit func(Entry) error) *walker { return &walker{visit: visit, budget: maxRead} }

// member refuses a name whose place depends on who unpacks it.
func (w *walker) member(name string, isDir bool, open func() (io.Reader, error)) error {
	if strings.HasPrefix(name, "/") || strings.ContainsRune(name, 0) {
		return fmt.Errorf("the member %s has no relative path", denial.Quote(name))
	}
	if strings.Contains(name, `\`) {
		return fmt.Errorf("the member %s has a backslash, which only some systems take for a separator", denial.Quote(name))
	}
	var path []string
	for part := range strings.SplitSeq(name, "/") {
		switch part {
		case "", ".":
		case "..":
			return fmt.Errorf("the member %s leaves its folder", denial.Quote(name))
		default:
			path = append(path, part)
		}
	}
	if len(path) == 0 {
		return nil
	}
	return w.visit(Entry{Path: path, Depth: strings.Count(name, "/") + 1, IsDir: isDir, open: open, budget: &w.budget})
}
