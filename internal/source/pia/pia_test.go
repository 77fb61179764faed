package pia

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/source/textfile"
)

const (
	parentA = "aaaaaaaa-1234-1234-1234-123456789abc"
	parentB = "bbbbbbbb-1234-1234-1234-123456789abc"
	jenkins = "https://ci.eclipse.org/gadget/oidc"
	ownLab  = "https://git.example.com"
)

func entry(id, issuer, parent, claims string) string {
	text := fmt.Sprintf("- project_id: %s\n  issuer: %s\n  dt_parent_uuid: %s\n", id, issuer, parent)
	if claims != "" {
		text += "  required_claims: {" + claims + "}\n"
	}
	return text
}

func load(t *testing.T, text string) (policy.Objects, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "projects.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	settings, err := FromEnvironment([]string{APIKeyVariable + "=key", ProjectsPathVariable + "=" + path, URLVariable + "=http://127.0.0.1:1/api/v1/bom"})
	if err != nil {
		t.Fatal(err)
	}
	return settings.Load()
}

// verdict returns the parent under which a token may upload a name, or the code that refuses it.
func verdict(t *testing.T, index *policy.Index, issuer, name string, token map[string]any) string {
	t.Helper()
	payload, _ := json.Marshal(token)
	set, err := claims.Parse(payload)
	if err != nil {
		t.Fatal(err)
	}
	provider := index.ProviderOf(issuer)
	if provider == nil {
		return string(denial.UnknownIssuer)
	}
	decision := index.Identify(provider, set).Decide(time.Now(), index.Upstreams[UpstreamName], policy.Target{Name: name, Action: "publish", Version: "1"})
	switch {
	case decision.Allowed():
		return decision.Domain.ParentUUID
	case len(decision.Claimable) == 1:
		return decision.Claimable[0].ParentUUID
	}
	return string(decision.Denial.Code)
}

func TestProjectsFileMatchesAsPIADoes(t *testing.T) {
	objects, err := load(t, ""+
		entry("zebra", gitHubIssuer, parentA, "repository: acme/widget, ref: refs/heads/main")+
		entry("apple", gitHubIssuer, strings.ToUpper(parentB), "repository: acme/widget")+
		entry("star", gitHubIssuer, parentA, `repository: acme/star, ref: "refs/*", workflow: 'a\b'`)+
		entry("reviews", gitHubIssuer, parentB, "repository: acme/reviews, event_name: pull_request")+
		entry("plain", gitHubIssuer, parentB, "repository_id: 4711, run_number: 1.10, sha: 1234567890123456789012345678901234567890, ref_protected: true")+
		entry("apple", "https://CI.eclipse.org:443/gadget/oidc", parentB, "")+"  contact: someone\n"+
		entry("merge", ownLab, parentB, "project_path: acme/merge, pipeline_source: merge_request_event")+
		entry("lab", ownLab, parentA, ""))
	if err != nil {
		t.Fatal(err)
	}
	index := policy.Compile(objects, policy.Options{Files: true})
	if got := len(index.Upstreams[UpstreamName].Domains); got != 2 {
		t.Errorf("%d domains for two parents", got)
	}
	type token = map[string]any
	for name, tc := range map[string]struct {
		issuer string
		token  token
		want   string
	}{
		"the first match wins":           {gitHubIssuer, token{"repository": "acme/widget", "ref": "refs/heads/main", "event_name": "push"}, parentA},
		"else the next":                  {gitHubIssuer, token{"repository": "acme/widget", "ref": "refs/heads/x", "event_name": "push"}, parentB},
		"a stranger":                     {gitHubIssuer, token{"repository": "evil/widget", "event_name": "push"}, "no-publisher"},
		"a star is no wildcard":          {gitHubIssuer, token{"repository": "acme/star", "ref": "refs/x", "workflow": `a\b`, "event_name": "push"}, "no-publisher"},
		"a star is a star":               {gitHubIssuer, token{"repository": "acme/star", "ref": "refs/*", "workflow": `a\b`, "event_name": "push"}, parentA},
		"an untrusted trigger":           {gitHubIssuer, token{"repository": "acme/widget", "event_name": "pull_request_target"}, "untrusted-trigger"},
		"a trigger that an entry names":  {gitHubIssuer, token{"repository": "acme/reviews", "event_name": "pull_request"}, parentB},
		"unquoted values":                {gitHubIssuer, token{"repository_id": "4711", "run_number": "1.10", "sha": strings.Repeat("1234567890", 4), "ref_protected": "true", "event_name": "push"}, parentB},
		"an issuer alone":                {jenkins, token{"sub": "anything"}, parentB},
		"a look-alike issuer":            {jenkins + "/", token{}, "unknown-issuer"},
		"own issuer, no trigger":         {ownLab, token{}, parentA},
		"own issuer, trusted trigger":    {ownLab, token{"pipeline_source": "push"}, parentA},
		"own GitLab, untrusted trigger":  {ownLab, token{"pipeline_source": "merge_request_event"}, "no-publisher"},
		"own Forgejo, untrusted trigger": {ownLab, token{"event_name": "pull_request"}, "no-publisher"},
		"own issuer, named trigger":      {ownLab, token{"project_path": "acme/merge", "pipeline_source": "merge_request_event"}, parentB},
	} {
		if got := verdict(t, index, tc.issuer, "any name", tc.token); got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}

const curatedFile = `projects:
  - id: technology.widget
    workloads: [https://github.com/acme/widget/, https://ci.eclipse.org/gadget, https://gitlab.eclipse.org/acme/sub/widget]
    dependency_track: {project: Widget, products: [widget, "widget *"]}
  - id: technology.tool
    workloads: [https://github.com/other/tool]
    dependency_track: [{project: Tool, product: tool}]
  - id: technology.idle
    workloads: [https://github.com/other/idle]
`

func convert(text string, options Options) (*Conversion, error) {
	document, err := textfile.ParseOne("projects.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	file, err := Parse(document)
	if err != nil {
		return nil, err
	}
	options.Audience, options.BaseURL, options.Namespace, options.UpstreamName = "audience", "https://sbom.example.com", Namespace, UpstreamName
	return file.Convert(options)
}

func TestCuratedFileGrantsOnlyItsProducts(t *testing.T) {
	conversion, err := convert(curatedFile, Options{IDs: map[string]string{"acme": "4711"}, Parents: map[string]string{"widget": parentA}})
	if err != nil {
		t.Fatal(err)
	}
	var gaps []string
	for _, gap := range conversion.Gaps {
		gaps = append(gaps, gap.Field+" of "+gap.Of)
	}
	if got, want := strings.Join(gaps, ", "), "parentUUID of widget *, parentUUID of tool, project_id of acme/sub/widget, repository_owner_id of other"; got != want {
		t.Errorf("gaps: %s", got)
	}
	index := policy.Compile(conversion.Objects, policy.Options{Files: true, SkipSecrets: true})
	gitHub := func(repository, owner string) map[string]any {
		return map[string]any{"repository": repository, "repository_owner_id": owner, "event_name": "push"}
	}
	for _, tc := range []struct {
		issuer, name string
		token        map[string]any
		want         string
	}{
		{gitHubIssuer, "widget", gitHub("acme/widget", "4711"), parentA},
		{gitHubIssuer, "widget", gitHub("acme/widget", "666"), "no-publisher"},
		{gitHubIssuer, "tool", gitHub("acme/widget", "4711"), "not-granted"},
		{gitHubIssuer, "tool", gitHub("other/tool", "1"), "no-publisher"},
		{jenkins, "widget *", map[string]any{}, UnknownParent},
		{jenkins, "widget 2", map[string]any{}, "not-granted"},
	} {
		if got := verdict(t, index, tc.issuer, tc.name, tc.token); got != tc.want {
			t.Errorf("%v on %s: got %s, want %s", tc.token, tc.name, got, tc.want)
		}
	}
}

var badFiles = map[string]string{
	"":                    "is empty",
	"apiVersion: v1":      "projects.yaml:1: is no PIA project file",
	"- widget":            "projects.yaml:1: expected a mapping",
	"- issuer: " + ownLab: "projects.yaml:1: project_id is missing",
	entry("a", "http://ci.example.com", parentA, ""):                              "projects.yaml:2: issuer must be an https URL",
	entry("a", ownLab+"?x", parentA, ""):                                          "projects.yaml:1: issuer: may have no",
	entry("a", jenkins, "Widget", ""):                                             `projects.yaml:3: dt_parent_uuid "Widget" is not a UUID`,
	entry("a", jenkins, parentA, "") + entry("b", gitHubIssuer, parentA, ""):      "projects.yaml:4: the issuer gives tokens to strangers too",
	entry("a", gitHubIssuer, parentA, "ref: main"):                                "projects.yaml:1: the issuer gives tokens to strangers too",
	entry("a", jenkins, parentA, "sub: "):                                         `projects.yaml:4: the claim "sub" must be one value`,
	entry("a", jenkins, parentA, "sub: [a, b]"):                                   `projects.yaml:4: the claim "sub" must be one value`,
	entry("a", jenkins, parentA, "flag: yes"):                                     "YAML reads the unquoted yes as true",
	entry("a", jenkins, parentA, "sub: a, sub: b"):                                "duplicate key",
	entry("a", jenkins, parentA, "") + "  required_claims:\n":                     "required_claims must map claims to values",
	entry("a", jenkins, parentA, "") + "  required_claim: {sub: a}\n":             `projects.yaml:4: unknown field "required_claim"; did you mean "required_claims"?`,
	"projects: [{id: a}, {id: a}]":                                                `the id "a" already stands on line 1`,
	"projects: [{id: a, workload: []}]":                                           `did you mean "workloads"?`,
	"projects: [{id: a, workloads: [https://github.com.evil.example/a/b]}]":       "a workload must be",
	"projects: [{id: a, workloads: [https://github.com/a/b/c]}]":                  "a workload must be",
	"projects: [{id: a, dependency_track: {project: A}}]":                         "products is missing",
	"projects: [{id: a, dependency_track: {project: A, products: [tool, Tool]}}]": `the product "Tool" already stands`,
	"projects: [{id: a, dependency_track: {project: A, products: ['${sub}']}}]":   "projects.yaml:1: the product",
	curatedFile: "postern import pia",
}

func TestBadFilesStopWithTheLineAndCause(t *testing.T) {
	for text, want := range badFiles {
		_, err := load(t, text)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestSettings(t *testing.T) {
	required := []string{"pia_dependency_track_api_key=odt_secret\n", "PIA_PROJECTS_PATH=p.yaml"}
	settings, err := FromEnvironment(required)
	if err != nil || settings.Audience != DefaultAudience || settings.BaseURL != "https://sbom.eclipse.org" || settings.apiKey.Reveal() != "odt_secret" {
		t.Errorf("got %+v, %v", settings, err)
	}
	if printed := fmt.Sprintf("%v %+v %#v", settings, settings, settings); strings.Contains(printed, "odt_secret") {
		t.Errorf("the key shows in %s", printed)
	}
	if settings, err = FromEnvironment(append(required, URLVariable+"=http://dt:8080/under/api/v1/bom/")); err != nil || settings.BaseURL != "http://dt:8080/under" {
		t.Errorf("got %+v, %v", settings, err)
	}
	if Configured([]string{"PIA_PORT=tcp://10.0.0.1:80", "HOME=/"}) || !Configured([]string{"PIA_EXPECTED_AUDIENCE=a"}) {
		t.Error("Configured must go by PIA's own variables")
	}
	for variable, want := range map[string]string{
		APIKeyVariable + "=":                           APIKeyVariable + " is not set",
		APIKeyVariable + "=odt_secret\nmore":           "line break",
		ProjectsPathVariable + "=":                     ProjectsPathVariable + " is not set",
		AudienceVariable + "=":                         AudienceVariable + " is empty",
		URLVariable + "=":                              URLVariable + " is empty",
		URLVariable + "=sbom.example.com/api/v1/bom":   "must be an http or https URL",
		URLVariable + "=https://sbom.example.com":      "ends in /api/v1/bom",
		URLVariable + "=https://u:secret@h/api/v1/bom": "no user name",
	} {
		if _, err := FromEnvironment(append(required, variable)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %s", variable, err, want)
		}
	}
	if _, err := FromEnvironment([]string{required[0], "PIA_DATABASE_URL=postgresql://db"}); err == nil || !strings.Contains(err.Error(), "postern import pia") {
		t.Errorf("with a database: %v", err)
	}
}

// Whatever a file says, its objects compile, and no rule matches more than one value of a claim.
func FuzzProjectFile(f *testing.F) {
	f.Add(entry("a", gitHubIssuer, parentA, `repository: "acme/**", ref: '\*'`))
	for text := range badFiles {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		conversion, err := convert(text, Options{})
		if err != nil {
			return
		}
		for _, publisher := range policy.Compile(conversion.Objects, policy.Options{Files: true, SkipSecrets: true}).Publishers {
			if !publisher.Active(time.Now()) || len(publisher.Grants) == 0 || len(publisher.Grants[0].Templates) > 0 {
				t.Fatalf("%s does not grant what the file says", publisher.Key)
			}
			for _, requirement := range publisher.Requirements {
				if len(requirement.Patterns) != 1 || !requirement.Patterns[0].IsLiteral() {
					t.Fatalf("%s matches %s with %v", publisher.Key, requirement.Claim, requirement.Patterns)
				}
			}
		}
	})
}
