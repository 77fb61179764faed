// Package pypiserver runs the real pypiserver, with a password on every route.
package pypiserver

import (
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

// Server is a running index. Uploads go to URL, and its simple index is at URL/simple/.
type Server struct {
	URL                string
	Username, Password string
	// Root is the folder that holds its files.
	Root string
}

// serving is the line in which waitress, the HTTP server, gives the port that it bound.
var serving = regexp.MustCompile(`Serving on (http://127\.0\.0\.1:\d+)\n`)

// Start runs an empty index on loopback until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	binary := testkit.Tool(t, "pypi-server")
	s := &Server{Username: "postern", Password: rand.Text(), Root: t.TempDir()}
	hash, passwords := sha1.Sum([]byte(s.Password)), filepath.Join(t.TempDir(), "htpasswd")
	testkit.Must(t, os.WriteFile(passwords, fmt.Appendf(nil, "%s:{SHA}%s\n", s.Username, base64.StdEncoding.EncodeToString(hash[:])), 0o600))

	process := testkit.Start(t, exec.Command(binary, "run", "--verbose", "--host", "127.0.0.1", "--port", "0", "--passwords", passwords,
		"--authenticate", "update,download,list", "--disable-fallback", "--backend", "simple-dir", s.Root))
	s.URL = process.AwaitOutput(t, serving)
	process.AwaitHTTP(t, s.URL+"/health")
	return s
}

// Files lists the names of the stored files, in order.
func (s *Server) Files(t testing.TB) []string {
	t.Helper()
	entries, err := os.ReadDir(s.Root)
	testkit.Must(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}
