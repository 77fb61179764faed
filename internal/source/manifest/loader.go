// Package manifest reads Postern's objects from files and folders, with the defaults and the schema that
// the API server applies, and remembers the line of each field.
//
// It is off the path of a request: postern serve and the rule commands call it, and pass the objects to
// policy.Compile. A bad object is rejected alone, and a bad file affects no other.
package manifest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// DefaultNamespace is Postern's own namespace, unless Options names another.
const DefaultNamespace = "postern-system"

const (
	pollEvery = 200 * time.Millisecond
	// settleFor is how long a file must stay unchanged before it is read. A half-written rule could lack a
	// claim, and so match more jobs.
	settleFor = 100 * time.Millisecond
	// timestampGrain is the coarsest step in which a file system records times. A second edit within it may
	// leave the file's time as it was.
	timestampGrain = 2 * time.Second
	// rereadEvery catches an edit that restored the file's size and time.
	rereadEvery = 30 * time.Second
)

// Options are the settings of a Loader.
type Options struct {
	// Namespace is Postern's own. Secrets of another are left out.
	Namespace string
	// Stdin is what the path "-" reads. Default: the process's standard input.
	Stdin io.Reader
}

// Loader reads sources again and again, and parses only what has changed. It is for one goroutine.
type Loader struct {
	sources []Source
	options Options
	files   map[fileID]*file
}

// file is what is known of one entry.
type file struct {
	entry
	readAt time.Time
	digest [sha256.Size]byte
	// documents is the last content that could be read and parsed.
	documents []*document
	// fault is why the present content could not be.
	fault error
}

// NewLoader returns a Loader that has read nothing yet.
func NewLoader(sources []Source, options Options) *Loader {
	options.Namespace = cmp.Or(options.Namespace, DefaultNamespace)
	if options.Stdin == nil {
		options.Stdin = os.Stdin
	}
	return &Loader{sources: sources, options: options, files: map[fileID]*file{}}
}

// Parse reads the manifests in some text. The name is for messages.
func Parse(name string, text []byte) *Set {
	l := NewLoader(nil, Options{})
	f := &file{entry: entry{fileID: fileID{path: name}}}
	text, err := textfile.ReadFrom(name, bytes.NewReader(text))
	l.take(f, text, err)
	l.files[f.fileID] = f
	return l.set()
}

// Load reads the sources as they are now. What is wrong with them is in the set's Problems.
func (l *Loader) Load() *Set {
	entries := scan(l.sources)
	l.refresh(entries, entries)
	return l.set()
}

// Watch calls changed with a new set whenever the sources change, until the context ends.
//
// It polls. That costs little, and works where file events do not: on network file systems, and
// behind the links that a ConfigMap or git-sync swaps.
func (l *Loader) Watch(ctx context.Context, changed func(*Set)) {
	for sleep(ctx, pollEvery) {
		before := scan(l.sources)
		after := before
		if l.differs(before) {
			if !sleep(ctx, settleFor) {
				return
			}
			after = scan(l.sources)
		}
		if l.refresh(before, after) {
			changed(l.set())
		}
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (l *Loader) differs(entries []entry) bool {
	return len(entries) != len(l.files) || slices.ContainsFunc(entries, func(e entry) bool {
		f := l.files[e.fileID]
		return f == nil || !f.same(e)
	})
}

// refresh takes in the files that look alike in two scans. One that is being written stays as it was.
func (l *Loader) refresh(before, after []entry) (changed bool) {
	listed := make(map[fileID]entry, len(before))
	for _, e := range before {
		listed[e.fileID] = e
	}
	var unreadable []entry
	for _, e := range after {
		if earlier, ok := listed[e.fileID]; ok && earlier.same(e) {
			changed = l.read(e) || changed
		}
		listed[e.fileID] = e
		if keepsContent(e.err) {
			unreadable = append(unreadable, e)
		}
	}
	for id := range l.files {
		if _, ok := listed[id]; !ok && !slices.ContainsFunc(unreadable, func(folder entry) bool { return under(id.path, folder.path) }) {
			delete(l.files, id)
			changed = true
		}
	}
	return changed
}

// keepsContent reports whether a file's last good rules stay in force after an error. They do if it cannot
// be read or parsed, and not if it is gone or was refused.
func keepsContent(err error) bool {
	return err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errRefused)
}

func (l *Loader) read(e entry) (changed bool) {
	f, known := l.files[e.fileID]
	if known && f.same(e) && (e.stream() || e.err != nil || f.canSkipReading()) {
		return false
	}
	readAt, err := time.Now(), e.err
	var text []byte
	switch {
	case err != nil:
	case e.path == Stdin:
		text, err = textfile.ReadFrom(e.name(), l.options.Stdin)
	default:
		text, err = textfile.Read(e.path)
		if info, statErr := os.Stat(e.path); known && !e.same(entry{info: info, err: statErr}) {
			return false // It changed while it was read.
		}
	}
	if !known {
		f = &file{}
		l.files[e.fileID] = f
	}
	f.entry, f.readAt = e, readAt
	return l.take(f, text, err)
}

// canSkipReading reports whether a file with the same size and time can be taken to have the same content.
// It cannot if it was last read within timestampGrain of its last edit, or too long ago.
func (f *file) canSkipReading() bool {
	return f.readAt.Sub(f.info.ModTime()).Abs() > timestampGrain && time.Since(f.readAt) < rereadEvery
}

// take gives a file the outcome of reading it.
func (l *Loader) take(f *file, text []byte, err error) (changed bool) {
	digest := sha256.Sum256(text)
	if err != nil {
		digest = sha256.Sum256([]byte("\x00" + err.Error()))
	}
	if digest == f.digest {
		return false
	}
	var documents []*document
	if err == nil {
		documents, err = fileParser{team: f.team, home: l.options.Namespace}.parse(f.name(), text)
	}
	f.digest, f.fault = digest, err
	if !keepsContent(err) {
		f.documents = documents
	}
	return true
}

func (e entry) name() string {
	if e.path == Stdin {
		return StdinName
	}
	return e.path
}

func (l *Loader) set() *Set {
	var documents []*document
	var problems []Problem
	files := slices.SortedFunc(maps.Values(l.files), func(a, b *file) int {
		return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.team, b.team))
	})
	for _, f := range files {
		documents = append(documents, f.documents...)
		switch {
		case f.fault != nil:
			problem := fileProblem(f.name(), f.fault)
			if len(f.documents) > 0 {
				problem.Fix = LastGoodStays
			}
			problems = append(problems, problem)
		case f.named && len(f.documents) == 0:
			problems = append(problems, Problem{
				Finding:  policy.Finding{Severity: policy.Warning, Reason: ReasonIgnored, Message: "holds none of Postern's objects"},
				Position: textfile.Position{File: f.name()},
			})
		}
	}
	return newSet(documents, problems)
}
