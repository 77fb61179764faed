package testkit

import (
	"fmt"
	"net/http"
	"regexp"
	"testing"
)

// AwaitHTTP waits until the process, a server, gives any answer at an address.
func (p *Process) AwaitHTTP(t testing.TB, url string) {
	t.Helper()
	p.await(t, func() error {
		_, err := Request{URL: url}.Try(t.Context())
		return err
	})
}

// AwaitOK waits until the process, a server, answers 200 at an address.
func (p *Process) AwaitOK(t testing.TB, url string) {
	t.Helper()
	p.await(t, func() error {
		reply, err := Request{URL: url}.Try(t.Context())
		if err == nil && reply.Status != http.StatusOK {
			return fmt.Errorf("%s gives %d: %s", url, reply.Status, reply.Body)
		}
		return err
	})
}

// AwaitOutput waits until either output of the process matches a pattern, and returns the pattern's first group.
func (p *Process) AwaitOutput(t testing.TB, pattern *regexp.Regexp) string {
	t.Helper()
	var match []string
	p.await(t, func() error {
		if match = pattern.FindStringSubmatch(p.Stdout.String() + p.Stderr.String()); match == nil {
			return fmt.Errorf("%s has written nothing like %q", p.Cmd.Path, pattern)
		}
		return nil
	})
	return match[1]
}

// await is Eventually, but gives up at once if the process ends.
func (p *Process) await(t testing.TB, check func() error) {
	t.Helper()
	Eventually(t, func() error {
		if p.Exited() {
			t.Fatalf("%s ended: %v\n%s", p.Cmd.Path, p.Wait(), p.Stdout.String())
		}
		return check()
	})
}
