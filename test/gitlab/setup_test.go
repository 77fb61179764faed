// Package gitlab_test drives python-gitlab and curl through Postern, against a recording stand-in.
package gitlab_test

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/gitlab"
)

const api = "/u/gitlab/api/v4/projects/"

var (
	allPolicies = ecosystem.Of(v1alpha1.TypeGitLab).Actions
	projects    = map[int]string{11: "acme/widget", 12: "acme/libraries/deep/Core", 13: "acme/site", 21: "rival/secret-plan"}
)

type world struct {
	*brokertest.Broker
	gitlab *gitlab.Server
	issuer *issuer.Issuer
}

// start has a publisher for each policy, so that a token's policies claim chooses what its job holds under acme.
func start(t testing.TB, upstream, more string) world {
	t.Helper()
	w := world{gitlab: gitlab.Start(t, projects), issuer: brokertest.NewIssuer(t)}
	manifest := w.issuer.Provider("ci", "GitLab") + brokertest.Secret("gitlab", "token", w.gitlab.Token) + more +
		brokertest.Object("Upstream", "gitlab", `type: GitLab, url: "`+w.gitlab.URL+`", allowHTTP: true, credentials: {secretName: gitlab}, `+upstream)
	for i, policy := range allPolicies {
		manifest += brokertest.Object("TrustedPublisher", fmt.Sprint("team/policy-", i), fmt.Sprintf(
			`provider: ci, claims: {project_path: acme/ci, namespace_id: 4711, policies: %s}, grants: [{upstream: gitlab, domain: acme, actions: [%[1]s]}]`, policy))
	}
	w.Broker = brokertest.Start(t, manifest)
	return w
}

const plain = `domains: [{name: acme, namespaces: [team], names: ["acme/**"]}]`

func (w world) token(policies ...string) string {
	return w.issuer.Token(issuer.GitLab("acme/ci").With("policies", policies))
}

func (w world) tokenWithout(policy string) string {
	return w.token(slices.DeleteFunc(slices.Clone(allPolicies), func(p string) bool { return p == policy })...)
}

// do sends a request for a path below /projects/, with the token in JOB-TOKEN.
func (w world) do(t testing.TB, token, method, path, body string, header ...string) testkit.Reply {
	t.Helper()
	request := testkit.Request{Method: method, URL: api + path, Body: body, Header: map[string]string{"JOB-TOKEN": token, "Content-Type": "application/json"}}
	for i := 0; i < len(header); i += 2 {
		request.Header[header[i]] = header[i+1]
	}
	return w.Do(t, request)
}

func (w world) onlyCall(t testing.TB) gitlab.Request {
	t.Helper()
	calls := w.gitlab.TakeCalls()
	if len(calls) != 1 {
		t.Fatalf("GitLab got %d calls, want 1: %+v", len(calls), calls)
	}
	return calls[0]
}

func (w world) wantNoCalls(t testing.TB) {
	t.Helper()
	if calls := w.gitlab.TakeCalls(); len(calls) > 0 {
		t.Fatalf("GitLab got %+v", calls)
	}
}

type outcome struct {
	// Status is 0 for success, and Text the result or the error's message.
	Status int
	Text   string
}

// python returns a function that has python-gitlab evaluate a call on the project p.
func (w world) python(t *testing.T) func(token, project, call string) outcome {
	t.Helper()
	command, err := filepath.EvalSymlinks(testkit.Tool(t, "gitlab"))
	testkit.Must(t, err)
	cmd := exec.CommandContext(t.Context(), filepath.Join(filepath.Dir(command), "python"), "-W", "error::UserWarning", "testdata/client.py")
	cmd.Env = []string{"HOME=" + t.TempDir()}
	orders, err := cmd.StdinPipe()
	testkit.Must(t, err)
	outcomes, err := cmd.StdoutPipe()
	testkit.Must(t, err)
	testkit.Start(t, cmd)
	decoder := json.NewDecoder(outcomes)
	return func(token, project, call string) (result outcome) {
		t.Helper()
		testkit.Must(t, json.NewEncoder(orders).Encode(map[string]string{"url": w.URL + "/u/gitlab", "token": token, "project": project, "call": call}))
		testkit.Must(t, decoder.Decode(&result))
		return result
	}
}
