package oci

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/testkit"
)

// shell runs unmodified clients in a home of their own, with none of this machine's settings or logins.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func newShell(t *testing.T, caFile string) *shell {
	dir := t.TempDir()
	return &shell{t: t, dir: dir, env: []string{
		"HOME=" + dir, "TMPDIR=" + dir, "XDG_RUNTIME_DIR=" + dir, "SSL_CERT_FILE=" + caFile,
		"REGISTRY_AUTH_FILE=" + filepath.Join(dir, "auth.json"),
		// As root, skopeo would keep its cache under /var.
		"_CONTAINERS_ROOTLESS_UID=1000",
	}}
}

func (s *shell) run(tool string, args ...string) error {
	command := exec.CommandContext(s.t.Context(), testkit.Tool(s.t, tool), args...)
	command.Dir, command.Env = s.dir, s.env
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w: %s", tool, args[0], err, output)
	}
	return nil
}

func (s *shell) write(name string, content []byte) {
	file := filepath.Join(s.dir, name)
	testkit.Must(s.t, errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, content, 0o600)))
}

// holds reports whether any file below the folder out has the text, compressed or not.
func (s *shell) holds(text string) bool {
	found, out := false, os.DirFS(filepath.Join(s.dir, "out"))
	testkit.Must(s.t, fs.WalkDir(out, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(out, name)
		if unzipped, notGzip := gzip.NewReader(bytes.NewReader(content)); notGzip == nil {
			content, err = io.ReadAll(unzipped)
		}
		found = found || bytes.Contains(content, []byte(text))
		return err
	}))
	return found
}

func archive(t *testing.T, files map[string]string) []byte {
	var buffer bytes.Buffer
	zipped := gzip.NewWriter(&buffer)
	writer := tar.NewWriter(zipped)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		testkit.Must(t, writer.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(files[name]))}))
		_, err := writer.Write([]byte(files[name]))
		testkit.Must(t, err)
	}
	testkit.Must(t, errors.Join(writer.Close(), zipped.Close()))
	return buffer.Bytes()
}

// client is how one real client logs in, pushes some text as version 1.0.0 of a repository, and pulls it into the folder out.
type client struct {
	login func(s *shell, host, username, password string) error
	push  func(s *shell, repository, text string) error
	pull  func(s *shell, repository string) error
}

const version = "1.0.0"

func loginWith(tool string, words ...string) func(*shell, string, string, string) error {
	return func(s *shell, host, username, password string) error {
		return s.run(tool, append(slices.Clip(words), host, "-u", username, "-p", password)...)
	}
}

// storeLogin writes skopeo's file of logins, with no request.
func storeLogin(s *shell, host, username, password string) error {
	s.write("auth.json", fmt.Appendf(nil, `{"auths":{%q:{"auth":%q}}}`, host, strings.TrimPrefix(upstream.Basic(username, password), "Basic ")))
	return nil
}

var clients = map[string]client{
	"skopeo": {
		login: loginWith("skopeo", "login"),
		push: func(s *shell, repository, text string) error {
			s.write("layer.tgz", archive(s.t, map[string]string{"file": text}))
			return s.run("skopeo", "copy", "--insecure-policy", "tarball:layer.tgz", "docker://"+repository+":"+version)
		},
		pull: func(s *shell, repository string) error {
			return s.run("skopeo", "copy", "--insecure-policy", "docker://"+repository+":"+version, "dir:out")
		},
	},
	"crane": {
		login: loginWith("crane", "auth", "login"),
		push: func(s *shell, repository, text string) error {
			s.write("layer.tgz", archive(s.t, map[string]string{"file": text}))
			return s.run("crane", "append", "--oci-empty-base", "-f", "layer.tgz", "-t", repository+":"+version)
		},
		pull: func(s *shell, repository string) error {
			return s.run("crane", "pull", "--format=oci", repository+":"+version, "out")
		},
	},
	"oras": {
		login: loginWith("oras", "login"),
		push: func(s *shell, repository, text string) error {
			s.write("file", []byte(text))
			return s.run("oras", "push", repository+":"+version, "file")
		},
		pull: func(s *shell, repository string) error {
			return s.run("oras", "pull", "-o", "out", repository+":"+version)
		},
	},
	"helm": {
		login: loginWith("helm-oci", "registry", "login"),
		push: func(s *shell, repository, text string) error {
			name := path.Base(repository)
			chart := fmt.Sprintf("{apiVersion: v2, name: %s, version: %s, description: %s}", name, version, text)
			s.write("chart.tgz", archive(s.t, map[string]string{name + "/Chart.yaml": chart}))
			return s.run("helm-oci", "push", "chart.tgz", "oci://"+path.Dir(repository))
		},
		pull: func(s *shell, repository string) error {
			s.write("out/empty", nil)
			return s.run("helm-oci", "pull", "oci://"+repository, "--version", version, "-d", "out")
		},
	},
	"containerd": {
		login: func(s *shell, _, username, password string) error {
			s.env = append(s.env, "REGISTRY_USERNAME="+username, "REGISTRY_PASSWORD="+password)
			return nil
		},
		push: func(s *shell, repository, text string) error {
			s.write("file", []byte(text))
			return s.run("containerd-client", "push", repository+":"+version, "file")
		},
		pull: func(s *shell, repository string) error {
			s.write("out/file", nil)
			return s.run("containerd-client", "pull", repository+":"+version, "out/file")
		},
	},
}

func eachClient(t *testing.T, test func(t *testing.T, name string, c client)) {
	for name, c := range clients {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name, c)
		})
	}
}

// roundTrip pushes fresh text, and wants it back.
func (c client) roundTrip(s *shell, repository string) {
	s.t.Helper()
	text := "text" + rand.Text()
	testkit.Must(s.t, c.push(s, repository, text))
	testkit.Must(s.t, c.pull(s, repository))
	if !s.holds(text) {
		s.t.Fatal("the pull did not bring back what was pushed")
	}
}

// wantRefusal wants a client to fail, and to print each piece of text. Some clients escape quotes.
func wantRefusal(t *testing.T, err error, texts ...string) {
	t.Helper()
	if err == nil {
		t.Fatal("the client succeeded")
	}
	for _, text := range texts {
		if !strings.Contains(strings.ReplaceAll(err.Error(), `\`, ""), text) {
			t.Errorf("the client's output lacks %q: %v", text, err)
		}
	}
}
