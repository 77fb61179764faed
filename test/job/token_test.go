package job_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
)

func TestTokenPrintsOnlyASessionAndMasksIt(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	got := s.job(t).postern("token").want(0)
	session := strings.TrimSuffix(got.stdout, "\n")
	s.Do(t, testkit.Request{URL: wire.WhoAmIPath, Token: session}).Want(t, http.StatusOK, "", `"session"`, "team/sbom")
	if got.stderr != "::add-mask::"+got.stdout {
		t.Errorf("stderr is %q", got.stderr)
	}
	if got := s.bareJob(t, "GITLAB_CI=true", s.fixedToken()).postern("token").want(0); got.stderr != "" {
		t.Errorf("GitLab's log would show %q", got.stderr)
	}
}

func TestTokenNarrowsTheSession(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	var session wire.Token
	got := s.job(t).postern("token", "--scope", "sbom:widget:read", "--ttl", "1m", "-o", "json").want(0)
	testkit.Must(t, json.Unmarshal([]byte(got.stdout), &session))
	if session.ExpiresIn != 60 {
		t.Errorf("it lasts %d seconds", session.ExpiresIn)
	}
	later := s.bareJob(t, "POSTERN_TOKEN="+session.AccessToken)
	later.postern("whoami").want(0, "session", "sbom:widget:read")
	later.postern("upload", "sbom", later.write("bom.json", bom)).want(1, "not-granted")
	s.wantUploads(t)
}

func TestWhoAmIShowsRightsAndSpendsNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	j := s.bareJob(t, s.fixedToken())
	j.postern("whoami").want(0, "repo:acme/widget:ref:refs/heads/main", "repository = acme/widget", "team/sbom", "publish", s.URL+"/u/sbom")
	var me wire.WhoAmI
	testkit.Must(t, json.Unmarshal([]byte(j.postern("whoami", "-o", "json").want(0).stdout), &me))
	if me.Provider != "ci" || len(me.Permissions) != 1 {
		t.Errorf("got %+v", me)
	}
	j.postern("token").want(0)
	j.postern("token").want(1, "token-reused")
}

func TestEachCommandExplainsAFailure(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	onBranch := func() issuer.Claims { return issuer.GitHub("acme/widget").With("ref", "refs/heads/try") }
	for name, test := range map[string]struct {
		job  *job
		code int
		text string
	}{
		"no permission":  {s.bareJob(t, "GITHUB_ACTIONS=true"), 3, "id-token: write"},
		"no id_tokens":   {s.bareJob(t, "GITLAB_CI=true"), 3, `aud: "` + issuer.Audience},
		"wrong branch":   {s.jobAs(t, onBranch), 1, `"refs/heads/try"`},
		"wrong audience": {s.job(t, "POSTERN_AUDIENCE=other"), 1, "wrong-audience"},
		"no URL":         {s.job(t, "POSTERN_URL="), 2, "--url or POSTERN_URL"},
		"no broker":      {s.job(t, "POSTERN_URL=http://"+testkit.ClosedAddress(t)), 2, "trying again"},
	} {
		t.Log(name)
		test.job.postern("token").want(test.code, test.text)
		test.job.postern("whoami").want(test.code, test.text)
		test.job.postern("upload", "sbom", test.job.write("bom.json", bom)).want(test.code, test.text)
		test.job.postern("exec", "--", "true").want(125, test.text)
	}
	s.job(t).postern("token", "--scope", "").want(2, "--scope is empty")
	s.wantUploads(t)
}

func TestTrustsAPrivateCAOnlyWhenTold(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", brokertest.TLS)
	if got := s.job(t).postern("whoami").want(2, "unknown authority"); strings.Contains(got.stderr, "trying again") {
		t.Errorf("it was retried: %s", got.stderr)
	}
	s.job(t).postern("whoami", "--ca-file", s.CAFile).want(0)
}
