// Package verdaccio runs the real verdaccio, with a password on every package and no uplinks.
package verdaccio

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/internal/port"
)

const config = `
storage: ./storage
max_body_size: 100mb
auth: {htpasswd: {file: ./htpasswd, max_users: -1}}
uplinks: {}
packages:
  "**": {access: $authenticated, publish: $authenticated, unpublish: $authenticated}
web: {enable: false}
middlewares: {audit: {enabled: false}}
log: {type: stderr, format: json, level: warn}
`

// Server is a running registry.
type Server struct {
	// URL has no final slash.
	URL                string
	Username, Password string
}

// Start runs an empty registry on loopback until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	// Verdaccio binds port 0, but logs "0" as its port. An Upstream cannot name a unix socket.
	binary, address, dir := testkit.Tool(t, "verdaccio"), port.ForTest(t).Address, t.TempDir()
	s := &Server{URL: "http://" + address, Username: "postern", Password: rand.Text()}
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "htpasswd"), []byte(s.Username+":{PLAIN}"+s.Password+"\n"), 0o600))
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte(config), 0o600))
	process := testkit.Start(t, exec.Command(binary, "--config", filepath.Join(dir, "config.yaml"), "--listen", address))
	process.AwaitHTTP(t, s.URL+"/-/ping")
	return s
}

// Packument is what the registry knows of a package.
type Packument struct {
	Tags     map[string]string `json:"dist-tags"`
	Versions map[string]struct{ Deprecated string }
}

// Packument asks the registry itself for a package. It is empty if there is none.
func (s *Server) Packument(t testing.TB, name string) (p Packument) {
	t.Helper()
	login := upstream.Basic(s.Username, s.Password)
	reply := testkit.Request{URL: s.URL + "/" + url.PathEscape(name), Header: map[string]string{"Authorization": login}}.Do(t)
	if reply.Status != http.StatusNotFound {
		testkit.Must(t, json.Unmarshal([]byte(reply.Want(t, http.StatusOK, "").Body), &p))
	}
	return p
}
