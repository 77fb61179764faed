package install_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

const audience = "postern.example.com"

// quickStart is the outside world of the quick start in docs/install.md.
type quickStart struct {
	issuer *issuer.Issuer
	dtrack *dtrack.StandIn
}

func newQuickStart(t *testing.T) quickStart {
	return quickStart{brokertest.NewIssuer(t), dtrack.Start(t)}
}

// rules returns the page's objects, aimed at this test's servers. Unless withCA, the issuer's CA must be trusted some other way.
func (q quickStart) rules(t *testing.T, withCA bool) string {
	provider := q.issuer.URL + "\n  profile: GitHub"
	if withCA {
		provider += fmt.Sprintf("\n  caBundle: %q", q.issuer.CABundle)
	}
	rules := strings.NewReplacer(
		"https://token.actions.githubusercontent.com", provider,
		"https://sbom.example.com", q.dtrack.URL+"\n  allowHTTP: true",
	).Replace(documented(t, "rules.yaml"))
	if strings.Count(rules, "://") != strings.Count(rules, "://127.0.0.1:") {
		t.Fatalf("the rules name a host that is not this test's:\n%s", rules)
	}
	return rules
}

func (q quickStart) token(repository string) string {
	return q.issuer.Token(issuer.GitHub(repository).With("aud", audience))
}

// mainJob uploads an SBOM as the team, and fails to as a stranger, from outside the checkout.
func (q quickStart) mainJob(t *testing.T, binary, url string, flags ...string) {
	t.Helper()
	dir, before := t.TempDir(), len(q.dtrack.Uploads())
	args := append([]string{"upload", "sbom", "--url", url, "--audience", audience, "--id-token-env", "JOB", "--name=widget", "--version=1",
		write(t, dir, "bom.json", string(dtrack.BOM("lib")))}, flags...)
	run(t, dir, []string{"JOB=" + q.token("acme/widget")}, binary, args...)
	if _, err := try(dir, []string{"JOB=" + q.token("stranger/widget")}, binary, args...); err == nil || !strings.Contains(err.Error(), "no-publisher") {
		t.Errorf("a stranger got %v", err)
	}
	if got := len(q.dtrack.Uploads()) - before; got != 1 {
		t.Errorf("Dependency-Track took %d uploads", got)
	}
}

// files returns the rules with their Secret, for postern serve.
func (q quickStart) files(t *testing.T) string {
	return brokertest.Secret("sbom", "token", dtrack.Key) + q.rules(t, true)
}

// serve starts a command line of postern serve, and returns its URL once it is ready.
func serve(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	command.Args = append(command.Args, "--listen="+testkit.AnyPort, "--admin-listen="+testkit.AnyPort)
	postern := testkit.Listening(t, command)
	postern.AwaitOK(t, postern.AdminURL+"/readyz")
	return postern.URL
}
