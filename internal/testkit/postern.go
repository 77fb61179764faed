package testkit

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Postern is the real command, serving. Its Stdout is the audit log.
type Postern struct {
	*Process
	URL, AdminURL string
}

// StartPostern runs serve or operator on port 0, and waits until it is ready.
func StartPostern(t testing.TB, env []string, args ...string) *Postern {
	t.Helper()
	args = append([]string{args[0], "--listen=" + AnyPort, "--admin-listen=" + AnyPort}, args[1:]...)
	cmd := exec.CommandContext(context.Background(), Binary(t), args...)
	cmd.Env = append(os.Environ(), env...)
	p := Listening(t, cmd)
	p.AwaitOK(t, p.AdminURL+"/readyz")
	return p
}

// Listening starts a command line of serve or operator, and waits until it logs its addresses. It may not be ready yet.
func Listening(t testing.TB, cmd *exec.Cmd) *Postern {
	t.Helper()
	p := &Postern{Process: Start(t, cmd)}
	entry := p.awaitEntry(t, "its addresses", func(e logEntry) bool { return e.Msg == "listening" })
	if p.URL, p.AdminURL = "http://"+entry.Address, "http://"+entry.Admin; entry.TLS {
		p.URL = "https://" + entry.Address
	}
	return p
}

// WebhookAddress waits until the operator's manager logs where it serves the webhook.
func (p *Postern) WebhookAddress(t testing.TB) string {
	t.Helper()
	return p.awaitEntry(t, "the webhook's address", func(e logEntry) bool { return e.Msg == "starting server" && e.Name == "webhook" }).Addr
}

type logEntry struct {
	Msg, Address, Admin, Name, Addr string
	TLS                             bool
}

func (p *Postern) awaitEntry(t testing.TB, what string, wanted func(logEntry) bool) (found logEntry) {
	t.Helper()
	p.await(t, func() error {
		for line := range strings.Lines(p.Stderr.String()) {
			if found = (logEntry{}); json.Unmarshal([]byte(line), &found) == nil && wanted(found) {
				return nil
			}
		}
		return fmt.Errorf("postern has not logged %s", what)
	})
	return found
}
