package job_test

import (
	"errors"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/wire"
)

// idle returns upstreams that no test sends anything to, from pairs of name and type.
func idle(t *testing.T, pairs ...string) (manifests string) {
	for i := 0; i < len(pairs); i += 2 {
		manifests += upstream(pairs[i], pairs[i+1], "http://"+testkit.ClosedAddress(t), "widget", "username", "u", "password", "p")
	}
	return manifests
}

func TestExecHidesThenRevokesTheSession(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t, "GITLAB_CI=true", s.fixedToken())
	j.write("bom.json", bom)
	j.stdin = "from standard input"
	got := j.postern("exec", "sh", "-c", `cat; printf %s "$POSTERN_TOKEN" | tee session; set -x; : "$POSTERN_TOKEN"; postern upload sbom bom.json; exit 7`).
		want(7, "from standard input***", "+ : ***")
	s.wantUploads(t, "widget 1.10 latest")

	session := read(t, j.dir, "session")
	if strings.Contains(got.stdout+got.stderr, session) || strings.Contains(got.stderr, "postern:") {
		t.Errorf("the log is:\n%s%s", got.stdout, got.stderr)
	}
	if reply := s.Do(t, testkit.Request{URL: wire.WhoAmIPath, Token: session}); reply.Status != http.StatusUnauthorized {
		t.Errorf("the session still works: %+v", reply)
	}
}

func TestExecInsideASessionLeavesThatSessionAlive(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t, s.fixedToken())
	j.await(j.start("sh", "-ec", `export POSTERN_TOKEN=$(postern token); postern exec true; postern exec true; postern whoami`)).want(0, "session")
}

func TestExecHidesTheSessionOnACIPlatformsTerminal(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t, "CIRCLECI=true", s.fixedToken())
	j.await(j.start(testkit.Tool(t, "script"), "-qec", "postern exec printenv POSTERN_TOKEN", "/dev/null")).want(0, "***")
}

func TestExecPassesOnSignalsAndCleansUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, idle(t, "images", "OCI", "npm", "NPM"))
	const script = `trap 'echo caught; exit 9' TERM; test -s "$REGISTRY_AUTH_FILE" && echo started; while :; do sleep 0.1; done`
	for signal, code := range map[syscall.Signal]int{syscall.SIGTERM: 9, syscall.SIGUSR1: 128 + int(syscall.SIGUSR1)} {
		j := s.job(t)
		process := j.start(testkit.Binary(t), "exec", "--", "sh", "-c", script)
		testkit.Eventually(t, func() error {
			if !strings.Contains(process.Stdout.String(), "started") {
				return errors.New("the script has not started")
			}
			return nil
		})
		testkit.Must(t, process.Cmd.Process.Signal(signal))
		j.await(process).want(code)
	}

	j := s.job(t)
	j.await(j.start("sh", "-c", "postern exec yes | head -1")).want(0, "y\n")
}

func TestExecChoosesTheUpstreamAndNeverGuesses(t *testing.T) {
	t.Parallel()
	s := newSite(t, idle(t, "staging", "PyPI", "releases", "PyPI", "npm", "NPM"))
	j := s.job(t)
	const show = "#!/bin/sh\necho \"<$TWINE_REPOSITORY_URL|$npm_config_registry>\"; postern whoami\n"
	twine, npm, cargo, script := j.write("twine", show), j.write("npm", show), j.write("cargo", show), j.write("release.sh", show)
	at := func(name string) string { return s.URL + "/u/" + name + "/" }

	if got := j.postern("exec", npm).want(0, "<|"+at("npm")+">"); strings.Contains(got.stdout, "team/sbom") {
		t.Errorf("npm's session reaches further:\n%s", got.stdout)
	}
	j.postern("exec", twine).want(125, "choose one with --upstream: releases (PyPI), staging (PyPI)")
	j.postern("exec", script).want(125, "choose one with --upstream")
	j.postern("exec", "--upstream", "staging", twine).want(0, "<"+at("staging")+"|>")
	j.postern("exec", "--scope", "releases:widget:publish", twine).want(0, "<"+at("releases")+"|>")
	j.postern("exec", "--upstream", "releases,npm", script).want(0, "<"+at("releases")+"|"+at("npm")+">")
	j.postern("exec", "--upstream", "npm", twine).want(125, "of type PyPI")
	j.postern("exec", "--upstream", "nowhere", script).want(125, `"nowhere"`)
	j.postern("exec", cargo).want(125, "of type Cargo")
}

func TestExecSpendsNothingOnACommandThatCannotRun(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t, s.fixedToken())
	j.postern("exec", "no-such-command").want(127, "no-such-command")
	j.postern("exec", j.dir).want(126)
	j.postern("exec").want(125, "name the command")
	j.postern("exec", "--bogus", "true").want(125, "--bogus")
	j.postern("exec", "true").want(0)
}
