package install_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/version"
	"github.com/postern-dev/postern/test/servers/registry"
)

func TestGoInstallFromAClone(t *testing.T) {
	t.Parallel()
	git, clone, bin := testkit.Tool(t, "git"), t.TempDir(), t.TempDir()
	run(t, "", nil, git, "clone", "--quiet", "--depth=1", "file://"+testkit.Root(), clone)
	commit := strings.TrimSpace(run(t, clone, nil, git, "rev-parse", "HEAD"))
	run(t, clone, []string{"GOBIN=" + bin}, "go", "install", "-buildvcs=true", "./cmd/postern")
	testkit.Must(t, os.RemoveAll(clone))

	binary, q := filepath.Join(bin, "postern"), newQuickStart(t)
	wantTexts(t, run(t, bin, nil, binary, "version"), "postern v", "commit "+commit+",")
	command := exec.Command(binary, "serve", "-f", write(t, bin, "rules.yaml", q.files(t)))
	command.Dir = bin
	q.mainJob(t, binary, serve(t, command))
}

func TestImage(t *testing.T) {
	t.Parallel()
	crane, dist, root := testkit.Tool(t, "crane"), t.TempDir(), t.TempDir()
	store, err := registry.Start(t.Context(), registry.Options{Binary: testkit.Tool(t, "registry"), Dir: t.TempDir()})
	testkit.Must(t, err)
	t.Cleanup(store.Close)
	login := []string{"DOCKER_CONFIG=" + t.TempDir()}
	run(t, "", login, crane, "auth", "login", store.Host, "-u", store.Username, "-p", store.Password)

	run(t, testkit.Root(), login, "make", "image-push", "ARCHES="+runtime.GOARCH, "DIST="+dist, "IMAGE="+store.Host+"/postern", "VERSION=v9.8.7", "COMMIT=abc")
	image := []string{"--platform=linux/" + runtime.GOARCH, store.Host + "/postern:v9.8.7"}
	run(t, "", nil, crane, "validate", "--tarball", filepath.Join(dist, "postern-image-"+runtime.GOARCH+".tar"))
	var described struct {
		Config struct {
			User       string
			Entrypoint []string
		}
	}
	testkit.Must(t, json.Unmarshal([]byte(run(t, "", login, crane, append([]string{"config"}, image...)...)), &described))
	if described.Config.User != "65532:65532" {
		t.Errorf("it runs as %q", described.Config.User)
	}
	run(t, dist, login, crane, append(append([]string{"export"}, image...), "files.tar")...)
	run(t, dist, nil, "tar", "-xpf", "files.tar", "-C", root)

	if roots := strings.Count(read(t, filepath.Join(root, "etc/ssl/certs/ca-certificates.crt")), "BEGIN CERTIFICATE"); roots < 50 {
		t.Errorf("it has %d CA roots", roots)
	}
	binary := filepath.Join(root, described.Config.Entrypoint[0])
	var build version.Info
	testkit.Must(t, json.Unmarshal([]byte(run(t, root, nil, binary, "version", "-o", "json")), &build))
	if build.Version != "v9.8.7" || build.Commit != "abc" {
		t.Errorf("it reports %+v", build)
	}

	q := newQuickStart(t)
	write(t, root, "rules.yaml", q.files(t))
	command := exec.Command(binary, "serve", "-f", "rules.yaml")
	command.Dir, command.Env = root, []string{}
	if os.Geteuid() == 0 {
		// As a container would have it: the image's user, and none of this machine's files.
		testkit.Must(t, os.Chmod(root, 0o755))
		command.Path, command.Dir = described.Config.Entrypoint[0], "/"
		command.SysProcAttr = &syscall.SysProcAttr{Chroot: root, Credential: &syscall.Credential{Uid: 65532, Gid: 65532}}
	}
	q.mainJob(t, binary, serve(t, command))
}
