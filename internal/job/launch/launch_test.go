package launch

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
)

const session = "eyJzZXNzaW9u.eyJvZg.dGVzdA"

type fixture struct {
	*Command
	home, tmp string
	output    bytes.Buffer
}

func newFixture(t *testing.T, upstreamType v1alpha1.UpstreamType, args ...string) *fixture {
	f := &fixture{home: t.TempDir(), tmp: t.TempDir()}
	f.Command = &Command{
		Args:    args,
		Env:     []string{"PATH=" + os.Getenv("PATH"), "HOME=" + f.home, "TMPDIR=" + f.tmp, "XDG_RUNTIME_DIR=" + f.home},
		Session: session,
		Targets: []Target{{Type: upstreamType, URL: &url.URL{Scheme: "https", Host: "postern.test", Path: "/u/x"}}},
		Stdout:  &f.output,
		Stderr:  new(bytes.Buffer),
	}
	t.Cleanup(func() {
		if left, _ := os.ReadDir(f.tmp); len(left) > 0 {
			t.Errorf("left behind: %v", left)
		}
	})
	return f
}

func (f *fixture) write(t *testing.T, name, content string) string {
	path := filepath.Join(f.home, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o700)); err != nil {
		t.Fatal(err)
	}
	return path
}

func (f *fixture) mustRun(t *testing.T) string {
	t.Helper()
	if code, err := f.Run(); code != 0 || err != nil {
		t.Fatalf("exit code %d, %v: %s", code, err, f.Stderr)
	}
	return f.output.String()
}

func TestPassesOnTheExitCode(t *testing.T) {
	for script, want := range map[string]int{"true": 0, "exit 42": 42, "kill -TERM $$": 143} {
		if code, err := newFixture(t, v1alpha1.TypeOCI, "sh", "-c", script).Run(); code != want || err != nil {
			t.Errorf("%s: got %d, %v", script, code, err)
		}
	}
	if _, err := newFixture(t, v1alpha1.TypeOCI, "no-such-program").Run(); !errors.Is(err, exec.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestHidesTheSessionInBothStreams(t *testing.T) {
	f := newFixture(t, v1alpha1.TypeOCI, "sh", "-c", `echo "a $POSTERN_TOKEN b"; cat "$REGISTRY_AUTH_FILE" >&2; printf eyJ`)
	f.Redact = true
	if got := f.mustRun(t); got != "a *** b\neyJ" {
		t.Errorf("stdout is %q", got)
	}
	if got := f.Stderr.(*bytes.Buffer).String(); !strings.Contains(got, `"auth":"***"`) {
		t.Errorf("stderr is %q", got)
	}
}

func TestNPMKeepsTheUsersSettingsAndWritesNoSession(t *testing.T) {
	f := newFixture(t, v1alpha1.TypeNPM, "sh", "-c", `cat "$npm_config_userconfig"; echo "$npm_config_registry|$NPM_CONFIG_REGISTRY"`)
	f.Env = append(f.Env, "NPM_CONFIG_REGISTRY=https://elsewhere.test", "NPM_CONFIG_USERCONFIG="+f.write(t, "rc", "fund=false"))
	want := "fund=false\n//postern.test/u/x/:_authToken=${POSTERN_TOKEN}\nhttps://postern.test/u/x/|\n"
	if got := f.mustRun(t); got != want {
		t.Errorf("got %q", got)
	}
}

func TestOnlyPipItselfLosesItsIndex(t *testing.T) {
	for program, want := range map[string]string{"pip3": "https://__token__:" + session + "@postern.test/u/x/simple/", "pipx": "", "make": ""} {
		f := newFixture(t, v1alpha1.TypePyPI)
		f.Args = []string{f.write(t, program, "#!/bin/sh\nprintf %s \"$PIP_INDEX_URL\"")}
		if got := f.mustRun(t); got != want {
			t.Errorf("%s got the index %q", program, got)
		}
	}
}

func TestDockerKeepsOtherLoginsAndPlugins(t *testing.T) {
	f := newFixture(t, v1alpha1.TypeOCI, "sh", "-c",
		`ls "$DOCKER_CONFIG/cli-plugins/buildx" >&2 && echo "[$(cat "$DOCKER_CONFIG/config.json"),$(cat "$REGISTRY_AUTH_FILE")]"`)
	const before = `{"auths":{"other.test":{"auth":"b2xk"},"postern.test/team":{"auth":"b2xk"},"https://postern.test":{"auth":"b2xk"}},
		"credsStore":"desktop","credHelpers":{"postern.test":"pass"},"currentContext":"remote"}`
	config := f.write(t, ".docker/config.json", before)
	plugin := f.write(t, ".docker/cli-plugins/buildx", "")
	f.Env = append(f.Env, "REGISTRY_AUTH_FILE="+config)

	var files []struct {
		Auths          map[string]struct{ Auth string }
		CredHelpers    map[string]string
		CurrentContext string
	}
	if err := json.Unmarshal([]byte(f.mustRun(t)), &files); err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		if len(file.Auths) != 2 || file.Auths["other.test"].Auth != "b2xk" || file.Auths["postern.test"].Auth != f.basicAuth() || file.CurrentContext != "remote" {
			t.Errorf("got %+v", file)
		}
	}
	if helper, set := files[0].CredHelpers["postern.test"]; !set || helper != "" || len(files[1].CredHelpers) != 0 {
		t.Errorf("a credential helper would win: %+v", files)
	}
	after, _ := os.ReadFile(config)
	if _, err := os.Stat(plugin); err != nil || string(after) != before {
		t.Errorf("the user's own files changed: %v, %s", err, after)
	}
}

func TestMavenGetsOneSettingsFileWithBothServers(t *testing.T) {
	for _, flag := range [][]string{{"-s", "FILE"}, {"--settings=FILE"}, nil} {
		f := newFixture(t, v1alpha1.TypeMaven)
		name := map[bool]string{true: ".m2/settings.xml", false: "ci.xml"}[flag == nil]
		settings := f.write(t, name, "<settings><servers><server><id>own</id></server></servers></settings>")
		f.Args = []string{f.write(t, "mvnw", "#!/bin/sh\ncat \"$2\"; shift 2; echo \" $*\""), "deploy"}
		for _, arg := range flag {
			f.Args = append(f.Args, strings.Replace(arg, "FILE", settings, 1))
		}
		want := "<settings><servers>" + mavenServer + "<server><id>own</id></server></servers></settings>" +
			" -DaltDeploymentRepository=postern::default::https://postern.test/u/x/ deploy\n"
		if got := f.mustRun(t); got != want {
			t.Errorf("%v: got %s", flag, got)
		}
	}
}

func TestBrokenSettingsStopTheCommand(t *testing.T) {
	for upstreamType, file := range map[v1alpha1.UpstreamType]string{v1alpha1.TypeMaven: ".m2/settings.xml", v1alpha1.TypeOCI: ".docker/config.json"} {
		f := newFixture(t, upstreamType, "echo", "ran")
		path := f.write(t, file, "<settings>{planted")
		if _, err := f.Run(); err == nil || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "planted") || f.output.Len() > 0 {
			t.Errorf("%s: got %v, %q", upstreamType, err, &f.output)
		}
	}
}

var settingsSamples = []string{
	"<settings/>",
	"<settings><servers /></settings>",
	"\ufeff<?xml version=\"1.0\"?>\r\n<!-- <servers> -->\r\n<settings xmlns=\"urn:x\"><profiles><servers/></profiles></settings>",
	"<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><settings><!-- caf\xe9 --><a>&oslash;</a><servers><server><id>b</id></server></servers></settings>",
}

func TestAcceptsSettingsAsPeopleWriteThem(t *testing.T) {
	for _, settings := range settingsSamples {
		if _, err := withServer([]byte(settings)); err != nil {
			t.Errorf("%q: %v", settings, err)
		}
	}
}

func FuzzWithServer(f *testing.F) {
	for _, seed := range settingsSamples {
		f.Add([]byte(seed))
	}
	type settings struct {
		XMLName xml.Name `xml:"settings"`
		Servers []string `xml:"servers>server>id"`
	}
	f.Fuzz(func(t *testing.T, original []byte) {
		var before, after settings
		changed, err := withServer(original)
		if err != nil || newMarkupDecoder(original).Decode(&before) != nil {
			return
		}
		if err := newMarkupDecoder(changed).Decode(&after); err != nil || len(after.Servers) != len(before.Servers)+1 || after.Servers[0] != "postern" {
			t.Fatalf("%s has the servers %q, %v", changed, after.Servers, err)
		}
	})
}

func FuzzRedactor(f *testing.F) {
	f.Add("a ", " b", uint8(1))
	f.Add(session[:9], session[:20], uint8(7))
	f.Add(session, "e", uint8(200))
	f.Fuzz(func(t *testing.T, before, after string, size uint8) {
		text := before + session + after
		var out bytes.Buffer
		r := newRedactor(&out, []string{session})
		for rest := bytes.NewBufferString(text); rest.Len() > 0; {
			if _, err := r.Write(rest.Next(int(size) + 1)); err != nil {
				t.Fatal(err)
			}
		}
		if err := r.flush(); err != nil || out.String() != strings.ReplaceAll(text, session, redacted) {
			t.Fatalf("got %q, %v", &out, err)
		}
	})
}
