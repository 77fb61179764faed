package piaimport

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/cli/exit"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/source/pia"
	"github.com/postern-dev/postern/internal/testkit"
)

const parent = "aaaaaaaa-1234-1234-1234-123456789abc"

func run(t *testing.T, stdin string, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	var out, notes strings.Builder
	command := Commands()[0]
	command.SetArgs(append([]string{"pia"}, args...))
	command.SetIn(strings.NewReader(stdin))
	command.SetOut(&out)
	command.SetErr(&notes)
	command.SilenceUsage, command.SilenceErrors = true, true
	err = command.ExecuteContext(t.Context())
	return out.String(), notes.String(), err
}

// compile reads manifests back as postern check does.
func compile(t *testing.T, manifests string) policy.Objects {
	t.Helper()
	set := manifest.Parse("imported", []byte(manifests))
	for _, problem := range set.Report(policy.Compile(set.Objects, policy.Options{Files: true, SkipSecrets: true}).Findings()) {
		t.Errorf("%s\n%s", problem, manifests)
	}
	return set.Objects
}

func wantAll(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

func TestImportGivesTheRulesOfPIAMode(t *testing.T) {
	t.Setenv(pia.APIKeyVariable, "odt_secret")
	t.Setenv(pia.ProjectsPathVariable, "testdata/projects.yaml")
	t.Setenv(pia.URLVariable, "https://sbom.example.com/api/v1/bom")
	t.Setenv(pia.AudienceVariable, "pia.example.com")
	settings, err := pia.FromEnvironment(os.Environ())
	testkit.Must(t, err)
	served, err := settings.Load()
	testkit.Must(t, err)
	text, err := os.ReadFile("testdata/projects.yaml")
	testkit.Must(t, err)

	for _, args := range [][]string{{"testdata/projects.yaml"}, {"-", "-o", "json"}} {
		stdout, stderr, err := run(t, "\uFEFF"+strings.ReplaceAll(string(text), "\n", "\r\n"), args...)
		testkit.Must(t, err)
		imported := compile(t, stdout)
		if !reflect.DeepEqual(imported.Upstreams[0].Spec, served.Upstreams[0].Spec) || len(imported.Publishers) != 2 || len(imported.Providers) != 2 {
			t.Fatalf("got:\n%s", stdout)
		}
		for i, publisher := range imported.Publishers {
			got, want := imported.Providers[i].Spec, served.Providers[i].Spec
			if want.Algorithms, want.ClockSkew = got.Algorithms, got.ClockSkew; !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, want %+v", got, want)
			}
			if got, want := publisher.Spec, served.Publishers[i].Spec; len(want.Claims) > 0 && !reflect.DeepEqual(got, want) || got.Priority != want.Priority {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
		wantAll(t, stderr, `:10: the field "contact" has no effect`, "create secret generic sbom")
		if strings.Contains(stdout+stderr, "odt_secret") || strings.Contains(stderr, "PIA's default") {
			t.Errorf("got:\n%s%s", stdout, stderr)
		}
	}
}

func TestImportSaysWhatToFillIn(t *testing.T) {
	t.Setenv(pia.URLVariable, "")
	t.Setenv(pia.AudienceVariable, "")
	stdout, stderr, err := run(t, "", "testdata/curated.yaml")
	testkit.Must(t, err)
	if got := compile(t, stdout).Publishers[0].Spec.Grants[0].Names; !reflect.DeepEqual(got, []string{"widget-server", "no", "Widget, café edition"}) {
		t.Errorf("the names came back as %q", got)
	}
	wantAll(t, stdout, "repository_owner_id: FILL-IN # FILL IN", "parentUUID: "+pia.UnknownParent+" # FILL IN")
	wantAll(t, stderr, "--url", "--audience", `the repository_owner_id of "acme", from https://api.github.com/users/acme: --id "acme=ID"`,
		`the project "widget-server" under "Eclipse Widget" in Dependency-Track: --parent "widget-server=UUID"`)

	stdout, stderr, err = run(t, "", "testdata/curated.yaml", "-n", "eclipse", "--upstream", "tracker", "--url", "https://sbom.example.com", "--audience", "a",
		"--id", "acme=4711", "--parent", "widget-server="+parent, "--parent", "no="+parent, "--parent", "Widget, café edition="+parent)
	testkit.Must(t, err)
	compile(t, stdout)
	wantAll(t, stdout, `repository_owner_id: "4711"`, "namespace: eclipse", "upstream: tracker", "url: https://sbom.example.com\n")
	if strings.Contains(stdout, "FILL") || strings.Contains(stderr, "--id") || strings.Contains(stderr, "--parent") {
		t.Errorf("nothing is left to fill in:\n%s%s", stdout, stderr)
	}
}

func TestImportPrintsNothingOfAFileThatItCannotKeep(t *testing.T) {
	unanchored := "- {project_id: a, issuer: 'https://token.actions.githubusercontent.com', dt_parent_uuid: " + parent + "}"
	for _, tc := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"-"}, exit.No, "standard input:1: the issuer gives tokens to strangers too"},
		{[]string{"testdata/none.yaml"}, exit.Trouble, "testdata/none.yaml: cannot be read"},
		{[]string{"testdata/curated.yaml", "--id", "acme=*"}, exit.Trouble, "write OWNER=ID"},
		{[]string{"testdata/curated.yaml", "--id", "acme=1", "--id", "acme=2"}, exit.Trouble, "twice"},
		{[]string{"testdata/curated.yaml", "--id", "amce=1"}, exit.Trouble, `names "amce"`},
		{[]string{"testdata/curated.yaml", "--parent", "no=Widget"}, exit.Trouble, "write PRODUCT=UUID"},
		{[]string{"testdata/curated.yaml", "--url", "sbom"}, exit.Trouble, "must be an http or https URL"},
		{[]string{"testdata/curated.yaml", "-n", "Team A"}, exit.Trouble, "--namespace"},
	} {
		stdout, _, err := run(t, unanchored, tc.args...)
		code := exit.Trouble
		if chosen, ok := errors.AsType[*exit.Error](err); ok {
			code = chosen.Code
		}
		if err == nil || code != tc.code || !strings.Contains(err.Error(), tc.want) || stdout != "" {
			t.Errorf("%q: got %d, %v, %q; want %d, %s", tc.args, code, err, stdout, tc.code, tc.want)
		}
	}
}
