package serve

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/source/pia"
	"github.com/postern-dev/postern/internal/source/textfile"
)

const projectsPoll = 200 * time.Millisecond

// projects is PIA's projects file as a source of rules.
type projects struct {
	settings pia.Settings
	// text is the content last taken in, and objects what last could be made of it.
	text    []byte
	objects policy.Objects
}

// openProjects fails on any bad setting or entry, as PIA does at start-up.
func openProjects() (*projects, error) {
	settings, err := pia.FromEnvironment(os.Environ())
	if err != nil {
		return nil, err
	}
	p := &projects{settings: settings}
	p.text = p.read()
	p.objects, err = settings.Load()
	return p, err
}

// read returns the file's text, or that of the error; nothing for a pipe, which can be read only once.
func (p *projects) read() []byte {
	if info, err := os.Stat(p.settings.ProjectsPath); err == nil && !info.Mode().IsRegular() {
		return nil
	}
	text, err := textfile.Read(p.settings.ProjectsPath)
	if err != nil {
		return []byte(err.Error())
	}
	return text
}

func (p *projects) Load() *manifest.Set { return &manifest.Set{Objects: p.objects} }

// Watch takes in content once two polls in a row have seen it.
func (p *projects) Watch(ctx context.Context, changed func(*manifest.Set)) {
	previous := p.text
	every(ctx, projectsPoll, func() {
		text := p.read()
		if !bytes.Equal(text, p.text) && bytes.Equal(text, previous) {
			p.text = text
			changed(p.reload())
		}
		previous = text
	})
}

func (p *projects) reload() *manifest.Set {
	objects, err := p.settings.Load()
	if err == nil {
		p.objects = objects
		return p.Load()
	}
	fault := policy.Finding{Severity: policy.Error, Reason: manifest.ReasonUnreadable, Message: err.Error(), Fix: manifest.LastGoodStays}
	if _, err := os.Stat(p.settings.ProjectsPath); errors.Is(err, fs.ErrNotExist) {
		p.objects.Publishers, fault.Fix = nil, "no job can upload until it is back"
	}
	return &manifest.Set{Objects: p.objects, Problems: []manifest.Problem{{Finding: fault}}}
}

func every(ctx context.Context, period time.Duration, do func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}
