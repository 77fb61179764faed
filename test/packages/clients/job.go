// Package clients runs real package clients as a CI job would, and makes small packages for them.
package clients

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

// Job is a fresh home folder, a folder to work in, and an environment with nothing of the machine's settings.
type Job struct {
	Dir, Home string
	Env       []string

	t testing.TB
}

// NewJob returns a job that trusts the CA in caFile, if there is one. Its proxy fails the test, so
// a client that reaches for anything but loopback is caught.
func NewJob(t testing.TB, caFile string) *Job {
	t.Helper()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("a client reached for %s", r.Host)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(proxy.Close)
	j := &Job{Dir: t.TempDir(), Home: t.TempDir(), t: t}
	j.Set(
		"PATH="+testkit.ToolsDir()+string(os.PathListSeparator)+os.Getenv("PATH"), "HOME="+j.Home, "CI=true", "NO_COLOR=1", "COLUMNS=1000",
		"http_proxy="+proxy.URL, "https_proxy="+proxy.URL, "no_proxy=127.0.0.1,localhost",
		"PIP_CONFIG_FILE="+os.DevNull, "PIP_DISABLE_PIP_VERSION_CHECK=1", "PIP_NO_INPUT=1",
		"UV_NO_CONFIG=1", "UV_PYTHON_DOWNLOADS=never", "TWINE_NON_INTERACTIVE=1",
		"npm_config_globalconfig="+filepath.Join(j.Home, "npmrc"), "npm_config_update_notifier=false", "npm_config_audit=false",
		"npm_config_fund=false", "npm_config_fetch_retries=0",
		"MAVEN_OPTS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Duser.home="+j.Home, "JAVA_HOME="+os.Getenv("JAVA_HOME"),
	)
	if caFile != "" {
		for _, name := range []string{"SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "TWINE_CERT", "NODE_EXTRA_CA_CERTS", "CARGO_HTTP_CAINFO"} {
			j.Set(name + "=" + caFile)
		}
	}
	return j
}

// Set adds variables, as NAME=VALUE.
func (j *Job) Set(variables ...string) *Job {
	j.Env = append(j.Env, variables...)
	return j
}

// OnGitHub makes the job one of GitHub Actions, where a client asks for a token with the audience of its choice.
func (j *Job) OnGitHub(signer *issuer.Issuer, claims issuer.Claims) *Job {
	runner := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]string{"value": signer.Token(claims.With("aud", r.URL.Query().Get("audience")))})
	}))
	j.t.Cleanup(runner.Close)
	return j.Set("GITHUB_ACTIONS=true", "ACTIONS_ID_TOKEN_REQUEST_URL="+runner.URL+"/?api-version=2.0", "ACTIONS_ID_TOKEN_REQUEST_TOKEN=runner")
}

// Write puts a file into the job's folder.
func (j *Job) Write(name, content string) *Job {
	j.t.Helper()
	path := filepath.Join(j.Dir, filepath.FromSlash(name))
	testkit.Must(j.t, os.MkdirAll(filepath.Dir(path), 0o700))
	testkit.Must(j.t, os.WriteFile(path, []byte(content), 0o600))
	return j
}

// Read returns a file of the job's folder.
func (j *Job) Read(name string) string {
	j.t.Helper()
	content, err := os.ReadFile(filepath.Join(j.Dir, filepath.FromSlash(name)))
	testkit.Must(j.t, err)
	return string(content)
}

// Output is all that a client printed.
type Output struct {
	Text string
	t    testing.TB
}

// Run runs a client, which must succeed.
func (j *Job) Run(tool string, args ...string) Output {
	j.t.Helper()
	return j.run(true, tool, args)
}

// Fail runs a client, which must fail.
func (j *Job) Fail(tool string, args ...string) Output {
	j.t.Helper()
	return j.run(false, tool, args)
}

func (j *Job) run(succeeds bool, tool string, args []string) Output {
	j.t.Helper()
	ctx, cancel := context.WithTimeout(j.t.Context(), 2*testkit.Patience)
	defer cancel()
	path := tool
	if !filepath.IsAbs(tool) {
		path = testkit.Tool(j.t, tool)
	}
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.Env = j.Dir, j.Env
	text, err := cmd.CombinedOutput()
	if (err == nil) != succeeds || ctx.Err() != nil {
		j.t.Fatalf("%s %s ended with %v:\n%s", tool, strings.Join(args, " "), err, text)
	}
	if !succeeds {
		j.t.Logf("%s failed, as it should:\n%s", tool, text[max(len(text)-2000, 0):])
	}
	return Output{string(text), j.t}
}

// Shows ends the test unless the output has each piece of text, however the client wrapped its lines.
func (o Output) Shows(texts ...string) Output {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(o.Text), " "), text) {
			o.t.Fatalf("the client did not print %q:\n%s", text, o.Text)
		}
	}
	return o
}
