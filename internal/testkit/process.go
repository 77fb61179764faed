package testkit

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"
)

// The binary lies in the repository, so that all test packages share one link of it.
var binary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("POSTERN_BINARY"); path != "" {
		return path, nil
	}
	path := filepath.Join(Root(), "bin", "postern")
	build := exec.CommandContext(context.Background(), "go", "build", "-o", path, "./cmd/postern")
	build.Dir = Root()
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building postern: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of the real postern command, built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := binary()
	Must(t, err)
	return path
}

// Process is a program that a test started. It is killed when the test ends.
type Process struct {
	Cmd            *exec.Cmd
	Stdout, Stderr Buffer

	done chan struct{}
	err  error
}

// Start starts a command, gathering whichever of its outputs goes nowhere else.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.Stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.Stderr
	}
	cmd.WaitDelay = time.Second
	Must(t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() {
		_ = p.Stop(syscall.SIGKILL)
		if log := p.Stderr.String(); t.Failed() {
			t.Logf("%s wrote:\n%s", filepath.Base(cmd.Path), log[max(len(log)-8000, 0):])
		}
	})
	return p
}

// Stop sends a signal, and returns what Wait does.
func (p *Process) Stop(signal os.Signal) error {
	_ = p.Cmd.Process.Signal(signal)
	return p.Wait()
}

// Wait returns how the process ended.
func (p *Process) Wait() error {
	select {
	case <-p.done:
		return p.err
	case <-time.After(Patience):
		return errors.New("the process did not end")
	}
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}
