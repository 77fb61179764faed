package job_test

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
)

type values = map[string]string

var expression = regexp.MustCompile(`\$\{\{ (\S+) \}\}`)

// action runs the composite action's step as a runner does: expressions filled in, then bash.
func (j *job) action(with values) outcome {
	dir := filepath.Join(testkit.Root(), "integrations", "github")
	var action struct {
		Inputs map[string]struct{ Default string }
		Runs   struct {
			Steps []struct {
				Env values
				Run string
			}
		}
	}
	testkit.Must(j.t, yaml.Unmarshal([]byte(read(j.t, dir, "action.yml")), &action))
	context := values{"github.action_path": dir}
	for name, input := range action.Inputs {
		context["inputs."+name] = input.Default
	}
	for name, value := range with {
		if _, known := action.Inputs[name]; !known {
			j.t.Fatalf("the action has no input %s", name)
		}
		context["inputs."+name] = value
	}
	fill := func(text string) string {
		return expression.ReplaceAllStringFunc(text, func(found string) string {
			value, known := context[expression.FindStringSubmatch(found)[1]]
			if !known {
				j.t.Fatalf("nothing is named %s", found)
			}
			return value
		})
	}
	step, inStep := action.Runs.Steps[0], *j
	inStep.env = append(slices.Clone(j.env), "POSTERN_URL=", "RUNNER_TEMP="+j.home, "GITHUB_OUTPUT="+j.write("output", ""), "GITHUB_PATH="+j.write("path", ""))
	for name, value := range step.Env {
		inStep.env = append(inStep.env, name+"="+fill(value))
	}
	return j.await(inStep.start("bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", fill(step.Run)))
}

func TestGitHubAction(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.job(t)
	j.write("-bom.json", bom)

	j.action(values{"url": s.URL, "sbom": "-bom.json", "wait": "true"}).want(0, "processing has ended")
	j.action(values{"url": s.URL, "sbom": "-bom.json", "version": `2 $(echo x) "y"`, "latest": "false"}).want(0)
	j.action(values{"url": s.URL, "sbom": "-bom.json", "name": "gadget"}).want(1, "not-granted")
	j.action(values{"url": s.URL, "upstream": "sbom", "run": "postern upload sbom --version 3 ./-bom.json\nfalse | cat\npostern upload sbom --version 4 ./-bom.json"}).want(1)
	s.wantUploads(t, "widget 1.10 latest", `widget 2 $(echo x) "y"`, "widget 3 latest")

	got := j.action(values{"url": s.URL, "scope": "sbom:widget:read\n"}).want(0)
	session := strings.TrimSpace(strings.TrimPrefix(read(t, j.dir, "output"), "token="))
	s.Do(t, testkit.Request{URL: wire.WhoAmIPath, Token: session}).Want(t, http.StatusOK, "", "sbom:widget:read")
	if got.stdout+got.stderr != "::add-mask::"+session+"\n" {
		t.Errorf("the log is %q", got.stdout+got.stderr)
	}

	j.action(values{"url": s.URL, "audience": "other"}).want(1, "wrong-audience")
	j.action(values{"url": s.URL, "run": "true", "sbom": "x"}).want(2, "not both")
	j.action(nil).want(2, "url is required")
}

// release serves a download that says it ran, and then is postern.
func release(t *testing.T) (url, sum string) {
	testkit.Tool(t, "curl")
	content := fmt.Sprintf("#!/bin/sh\necho the download ran >&2\nexec %q \"$@\"\n", testkit.Binary(t))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) }))
	t.Cleanup(server.Close)
	return server.URL, fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
}

func wantNotRun(t *testing.T, got outcome) {
	t.Helper()
	if got.code == 0 || strings.Contains(got.stderr, "the download ran") {
		t.Errorf("an unchecked download ran: %+v", got)
	}
}

func TestGitHubActionChecksItsDownload(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.job(t)
	url, sum := release(t)
	wantNotRun(t, j.action(values{"url": s.URL, "binary-url": url}).want(2, "needs binary-sha256"))
	wantNotRun(t, j.action(values{"url": s.URL, "binary-url": url, "binary-sha256": strings.Repeat("0", 64)}).want(2, sum))
	j.action(values{"url": s.URL, "binary-url": url, "binary-sha256": sum}).want(0, "the download ran")
	read(t, strings.TrimSpace(read(t, j.dir, "path")), "postern")
}

func TestGitHubActionBuildsPosternWhenThereIsNone(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.job(t)
	// Linking takes too long to do again, so this go checks what it is asked to build.
	j.write("go", fmt.Sprintf("#!/bin/sh\n[ \"$1 $3 $5\" = '-C build -o' ] && [ -f \"$2/$7/main.go\" ] && ln -s %q \"$6\"", testkit.Binary(t)))
	j.env = append(j.env, "PATH="+j.dir+":/usr/bin:/bin")
	j.action(values{"url": s.URL, "run": "postern whoami"}).want(0, "team/sbom")
	read(t, strings.TrimSpace(read(t, j.dir, "path")), "postern")
}

type gitlabJob struct {
	Extends      string
	Variables    values
	IDTokens     map[string]struct{ Aud string } `json:"id_tokens"`
	BeforeScript []string                        `json:"before_script"`
	Script       []string
}

// gitlab runs a job that extends the template as a runner does: tokens issued, then one POSIX shell.
func (s *site) gitlab(j *job, defined gitlabJob) outcome {
	var template map[string]gitlabJob
	testkit.Must(j.t, yaml.UnmarshalStrict([]byte(read(j.t, testkit.Root(), "integrations", "gitlab", "postern.yml")), &template))
	for defined.Extends != "" {
		parent := template[defined.Extends]
		defined.Extends, defined.IDTokens, defined.BeforeScript = parent.Extends, parent.IDTokens, parent.BeforeScript
		if defined.Script == nil {
			defined.Script = parent.Script
		}
	}
	variables := values{"GITLAB_CI": "true", "POSTERN_AUDIENCE": issuer.Audience}
	maps.Copy(variables, defined.Variables)
	for name, token := range defined.IDTokens {
		audience := os.Expand(token.Aud, func(name string) string { return variables[name] })
		variables[name] = s.issuer.Token(issuer.GitHub("acme/widget").With("aud", audience))
	}
	inJob := *j
	inJob.env = slices.Clone(j.env)
	for name, value := range variables {
		inJob.env = append(inJob.env, name+"="+value)
	}
	return j.await(inJob.start("sh", "-ec", strings.Join(slices.Concat(defined.BeforeScript, defined.Script), "\n")))
}

func TestGitLabTemplate(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t)
	j.write("bom.json", bom)
	url, sum := release(t)
	sbom := func(variables values) outcome {
		return s.gitlab(j, gitlabJob{Extends: ".postern-sbom", Variables: variables})
	}

	sbom(nil).want(0)
	sbom(values{"POSTERN_SBOM_VERSION": "2 $(x)", "POSTERN_SBOM_LATEST": "false", "POSTERN_SBOM_WAIT": "true"}).want(0, "processing has ended")
	sbom(values{"POSTERN_SBOM_NAME": "gadget"}).want(1, "not-granted")
	sbom(values{"POSTERN_AUDIENCE": ""}).want(2, "POSTERN_AUDIENCE")
	sbom(values{"PATH": t.TempDir()}).want(2, "not in this job's image")
	wantNotRun(t, sbom(values{"POSTERN_BINARY_URL": url}))
	wantNotRun(t, sbom(values{"POSTERN_BINARY_URL": url, "POSTERN_BINARY_SHA256": strings.Repeat("0", 64)}))
	s.wantUploads(t, "widget 1.10 latest", "widget 2 $(x)")

	s.gitlab(j, gitlabJob{
		Extends: ".postern", Script: []string{"postern exec -- postern whoami"},
		Variables: values{"POSTERN_BINARY_URL": url, "POSTERN_BINARY_SHA256": sum},
	}).want(0, "the download ran", "team/sbom")
}
