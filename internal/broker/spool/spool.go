// Package spool holds a request's body, in memory or on disk, until all of it has been checked.
//
// On the path of a request, a protocol gets a [File] from the gate when it cannot stream: when the name
// comes after the content, say, or an archive must be inspected before anything goes upstream.
package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/postern-dev/postern/internal/broker/quota"
	"github.com/postern-dev/postern/internal/denial"
)

// InMemory is how much a File holds before it moves to disk.
const InMemory = 32 << 10

// Spool is a bounded amount of disk.
type Spool struct {
	dir   string
	quota *quota.Quota
}

// New returns a spool of size bytes in dir, after checking that it can write there.
func New(dir string, size int64) (*Spool, error) {
	s := &Spool{dir, quota.New(size)}
	probe, err := s.create()
	if err != nil {
		return nil, fmt.Errorf("the spool folder cannot be written: %w", err)
	}
	return s, probe.Close()
}

// Used is how many bytes are on disk.
func (s *Spool) Used() int64 { return s.quota.Used() }

// create returns a file that has no name, so that not even SIGKILL leaves it behind.
func (s *Spool) create() (*os.File, error) {
	file, err := os.CreateTemp(s.dir, "postern-spool-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// File is one spooled body. Write it, then read it as often as needed. Its errors are denials.
type File struct {
	spool  *Spool
	tenant string

	// The transport may still be reading when a call ends.
	mu       sync.Mutex
	memory   []byte
	disk     *os.File
	size     int64
	reserved int64
	closed   bool
}

// NewFile returns an empty file that counts towards a tenant's share.
func (s *Spool) NewFile(tenant string) *File { return &File{spool: s, tenant: tenant} }

// Write appends to the file. Write in pieces of 32 KiB or more: they go to disk as they come.
func (f *File) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	size := f.size + int64(len(p))
	switch {
	case f.closed:
		return 0, fs.ErrClosed
	case size <= InMemory:
		f.memory, f.size = append(f.memory, p...), size
		return len(p), nil
	case size > f.spool.quota.Most():
		return 0, denial.New(denial.TooLarge, "the upload is larger than the %d bytes that Postern can hold for one team; see --spool-size", f.spool.quota.Most())
	case !f.spool.quota.Take(f.tenant, size-f.reserved):
		return 0, full(nil)
	}
	f.reserved = size
	if err := f.writeToDisk(p); err != nil {
		return 0, full(err)
	}
	f.size = size
	return len(p), nil
}

func (f *File) writeToDisk(p []byte) (err error) {
	if f.disk == nil {
		if f.disk, err = f.spool.create(); err != nil {
			return err
		}
		if _, err = f.disk.Write(f.memory); err != nil {
			return err
		}
		f.memory = nil
	}
	_, err = f.disk.Write(p)
	return err
}

func full(cause error) error {
	return denial.New(denial.NotReady, "there is no spool space for this upload now; try again shortly").Because(cause).After(10 * time.Second)
}

// Size is how many bytes were written.
func (f *File) Size() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

// Bytes returns the content if it is all in memory. It stays valid after Close.
func (f *File) Bytes() ([]byte, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.memory, f.disk == nil
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.disk != nil {
		return f.disk.ReadAt(p, offset)
	}
	if n := copy(p, f.memory[min(offset, int64(len(f.memory))):]); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

// Reader returns a new reader of all that was written.
func (f *File) Reader() *io.SectionReader { return io.NewSectionReader(f, 0, f.Size()) }

// Close frees the file's space.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil
	}
	f.closed = true
	if f.reserved > 0 {
		f.spool.quota.Return(f.tenant, f.reserved)
	}
	if f.disk == nil {
		return nil
	}
	return f.disk.Close()
}
