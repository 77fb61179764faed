package profile

import (
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/claims"
)

func TestWellKnownIssuers(t *testing.T) {
	for issuer, want := range map[string]struct {
		profile v1alpha1.Profile
		shared  bool
	}{
		"https://token.actions.githubusercontent.com":              {"GitHub", true},
		"https://token.actions.githubusercontent.com/acme":         {"GitHub", false},
		"https://ghes.example.com/_services/token":                 {"GitHub", false},
		"https://token.actions.githubusercontent.com.evil.example": {"Generic", false},
		"https://gitlab.com":                                       {"GitLab", true},
		"https://agent.buildkite.com":                              {"Buildkite", true},
		"https://oidc.circleci.com":                                {"CircleCI", true},
		"https://oidc.circleci.com/org/1":                          {"CircleCI", false},
		"https://codeberg.org/api/actions":                         {"Forgejo", true},
		"https://ci.eclipse.org/widget/oidc":                       {"Jenkins", false},
		"https://kubernetes.default.svc.cluster.local":             {"Kubernetes", false},
		"https://accounts.google.com":                              {"Generic", true},
	} {
		if got := ForIssuer(issuer).Name; got != want.profile || IsShared(issuer) != want.shared {
			t.Errorf("%s: got %s, shared %t", issuer, got, IsShared(issuer))
		}
	}
}

func TestWorkflowFileCannotBeForged(t *testing.T) {
	const folder = "acme/widget/.github/workflows/"
	for ref, want := range map[string]string{
		folder + "release.yml@refs/heads/main":                              "release.yml",
		folder + "release.yml@0123abcd":                                     "release.yml",
		folder + "release.yml@refs/heads/a@b":                               "release.yml",
		folder + "release.yml@evil.yml@refs/heads/main":                     "release.yml@evil.yml",
		folder + "evil.yml@refs/heads/x/.github/workflows/release.yml@refs": "evil.yml",
		"no workflow": "",
	} {
		set := gitHub.Derive(claims.FromTexts(map[string]string{"workflow_ref": ref, "workflow_file": "the token's own"}))
		if got := set.Text("workflow_file"); got != want {
			t.Errorf("%s: got %q, want %q", ref, got, want)
		}
	}
}
