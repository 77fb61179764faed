// Package redis runs real Redis on loopback, with a password, and lets a test break it.
package redis

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/internal/port"
)

// Server is a Redis that writes each change to disk before it answers.
type Server struct {
	// URL holds the Password and the Address.
	URL, Password, Address string

	t       testing.TB
	dir     string
	process *testkit.Process
}

// Start runs an empty Redis until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	// To Redis, port 0 means no TCP at all, and Postern's store takes no unix socket. A revived server needs the same port, too.
	s := &Server{t: t, Password: rand.Text(), Address: port.ForTest(t).Address, dir: t.TempDir()}
	s.URL = "redis://:" + s.Password + "@" + s.Address
	s.Revive()
	return s
}

// Kill ends the server with no warning.
func (s *Server) Kill() { _ = s.process.Stop(syscall.SIGKILL) }

// Freeze makes the server keep its connections and answer nothing, until it is killed.
func (s *Server) Freeze() { testkit.Must(s.t, s.process.Cmd.Process.Signal(syscall.SIGSTOP)) }

// ReviveEmpty is Revive for a server that has lost its disk.
func (s *Server) ReviveEmpty() {
	s.dir = s.t.TempDir()
	s.Revive()
}

// Revive starts a killed server again, at the same address and with its data.
func (s *Server) Revive() {
	s.t.Helper()
	host, number, _ := strings.Cut(s.Address, ":")
	s.process = testkit.Start(s.t, exec.Command(testkit.Tool(s.t, "redis-server"), "--bind", host, "--port", number,
		"--requirepass", s.Password, "--dir", s.dir, "--save", "", "--appendonly", "yes", "--appendfsync", "always"))
	testkit.Eventually(s.t, func() error {
		if s.process.Exited() {
			s.t.Fatalf("Redis ended:\n%s", s.process.Stdout.String())
		}
		return s.ping()
	})
}

func (s *Server) ping() error {
	conn, err := net.Dial("tcp", s.Address)
	if err != nil {
		return err
	}
	defer conn.Close()
	fmt.Fprintf(conn, "AUTH %s\r\nPING\r\nQUIT\r\n", s.Password)
	replies, err := io.ReadAll(conn)
	if err == nil && !strings.Contains(string(replies), "+PONG") {
		return fmt.Errorf("redis answered %q", replies)
	}
	return err
}
