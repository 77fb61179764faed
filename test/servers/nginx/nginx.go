// Package nginx runs real nginx as a WebDAV store that needs a password.
package nginx

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

// readyPath is kept out of the log that Requests reads.
const readyPath = "/.ready"

const config = `
load_module /usr/lib/nginx/modules/ngx_http_dav_ext_module.so;
daemon off;
pid nginx.pid;
error_log stderr;
events {}
http {
  log_format requests '$request_method $request_uri $status';
  access_log access.log requests;
  client_body_temp_path tmp;
  proxy_temp_path tmp;
  fastcgi_temp_path tmp;
  uwsgi_temp_path tmp;
  scgi_temp_path tmp;
  default_type application/octet-stream;
  server {
    listen %s;
    root files;
    auth_basic store;
    auth_basic_user_file users;
    dav_methods PUT DELETE MKCOL COPY MOVE;
    dav_ext_methods PROPFIND OPTIONS;
    create_full_put_path on;
    client_max_body_size 0;
    autoindex on;
    location = ` + readyPath + ` { access_log off; return 204; }
  }
}
`

// Server is a running store. Reads and writes alike need its user name and password.
type Server struct {
	// URL is the store's address, with no trailing slash.
	URL string
	// Root is the folder that it serves.
	Root string
	// Username and Password are its only login.
	Username, Password string

	dir string
}

// Start runs an empty store on loopback until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	binary, dir := testkit.Tool(t, "nginx"), t.TempDir()
	socket, address, err := testkit.Socket()
	testkit.Must(t, err)
	defer socket.Close()
	s := &Server{URL: "http://" + address, Root: filepath.Join(dir, "files"), Username: "store", Password: rand.Text(), dir: dir}
	testkit.Must(t, os.Mkdir(s.Root, 0o700))
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "users"), []byte(s.Username+":{PLAIN}"+s.Password+"\n"), 0o600))
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, config, address), 0o600))

	// nginx refuses port 0, but takes over the sockets that NGINX lists, as it does when its binary is upgraded.
	command := exec.Command(binary, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	if os.Geteuid() == 0 {
		// The worker would become nobody, who cannot read the test's folder.
		command.Args = append(command.Args, "-g", "user root;")
	}
	command.ExtraFiles, command.Env = []*os.File{socket}, append(os.Environ(), "NGINX=3;")
	process := testkit.Start(t, command)
	// nginx crashes on an inherited socket unless it has a master process, and a master that is killed leaves its worker running.
	t.Cleanup(func() { _ = process.Stop(syscall.SIGTERM) })
	// With this copy closed, a request fails if nginx has ended, and does not wait for ever.
	testkit.Must(t, socket.Close())
	process.AwaitHTTP(t, s.URL+readyPath)
	return s
}

// File returns what the store holds at a slash-separated path, and whether it holds anything.
func (s *Server) File(path string) ([]byte, bool) {
	content, err := os.ReadFile(filepath.Join(s.Root, filepath.FromSlash(path)))
	return content, err == nil
}

// Put stores a file directly.
func (s *Server) Put(t testing.TB, path, content string) {
	t.Helper()
	file := filepath.Join(s.Root, filepath.FromSlash(path))
	testkit.Must(t, os.MkdirAll(filepath.Dir(file), 0o700))
	testkit.Must(t, os.WriteFile(file, []byte(content), 0o600))
}

// Requests returns a line for each request so far: its method, its target as sent, and the status.
func (s *Server) Requests(t testing.TB) []string {
	t.Helper()
	log, err := os.ReadFile(filepath.Join(s.dir, "access.log"))
	testkit.Must(t, err)
	return strings.FieldsFunc(string(log), func(r rune) bool { return r == '\n' })
}
