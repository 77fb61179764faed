package ambient

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	jwt      = "eyJh.eyJi.c2ln"
	otherJWT = "eyJh.eyJj.b3RoZXI"
	audience = "postern.example.com:8443"
)

type env = map[string]string

func jobWith(t *testing.T, variables env) *Job {
	return &Job{
		Getenv:        func(name string) string { return variables[name] },
		HTTP:          http.DefaultClient,
		ProjectedFile: filepath.Join(t.TempDir(), "token"),
	}
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

// agents makes the given shell scripts the only programs on the PATH.
func agents(t *testing.T, scripts env) {
	bin := t.TempDir()
	for name, script := range scripts {
		write(t, filepath.Join(bin, name), "#!/bin/sh\n"+script+"\n")
	}
	t.Setenv("PATH", bin)
}

func runner(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		if r.Header.Get("Authorization") != "Bearer runner-secret" || query.Get("audience") != audience || query.Get("api-version") != "2.0" {
			http.Error(w, "no", http.StatusForbidden)
			return
		}
		fmt.Fprintf(w, `{"count":1,"value":%q}`, jwt)
	}))
	t.Cleanup(server.Close)
	return server.URL + "/idtoken?api-version=2.0"
}

func TestFindsTheTokenOfEachPlatform(t *testing.T) {
	agents(t, env{
		"buildkite-agent": `[ "$*" = "oidc request-token --audience=` + audience + `" ] && echo ` + jwt,
		"circleci":        `[ "$*" = 'run oidc get --claims {"aud":"` + audience + `"}' ] && echo ` + jwt,
	})
	file := func(content string) string { return write(t, filepath.Join(t.TempDir(), "t"), content) }
	utf16 := "\xff\xfe" + strings.Join(strings.Split(jwt+"\r\n", ""), "\x00") + "\x00"
	for name, variables := range map[string]env{
		"GitHub":             {"GITHUB_ACTIONS": "true", requestURLVariable: runner(t), requestBearerVariable: "runner-secret"},
		"Forgejo":            {"FORGEJO_ACTIONS": "true", requestURLVariable: runner(t), requestBearerVariable: "runner-secret"},
		"GitLab":             {"GITLAB_CI": "true", TokenVariable: jwt},
		"GitLab, uv's name":  {"GITLAB_CI": "true", "POSTERN_EXAMPLE_COM_8443_ID_TOKEN": jwt, "VAULT_ID_TOKEN": otherJWT},
		"Buildkite in a pod": {"BUILDKITE": "true", "KUBERNETES_SERVICE_HOST": "x"},
		"CircleCI":           {"CIRCLECI": "true", "CIRCLE_OIDC_TOKEN_V2": otherJWT},
		"Jenkins":            {"JENKINS_URL": "x", TokenVariable: jwt + "\n"},
		"variable over CI":   {"GITHUB_ACTIONS": "true", TokenVariable: jwt, TokenFileVariable: file(otherJWT)},
		"file":               {TokenFileVariable: file("\ufeff" + jwt + "\r\n")},
		"PowerShell's file":  {TokenFileVariable: file(utf16)},
	} {
		if got, err := jobWith(t, variables).Token(t.Context(), audience); got != jwt {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}

	pod := jobWith(t, env{"KUBERNETES_SERVICE_HOST": "x"})
	write(t, pod.ProjectedFile, jwt)
	named := jobWith(t, env{"MINE": jwt, TokenVariable: otherJWT})
	named.Variable = "MINE"
	for _, job := range []*Job{pod, named} {
		if got, err := job.Token(t.Context(), audience); got != jwt {
			t.Errorf("%+v: got %q, %v", job, got, err)
		}
	}
}

func TestSaysHowToFixAJobWithNoToken(t *testing.T) {
	agents(t, nil)
	for want, variables := range map[string]env{
		"id-token: write":                     {"GITHUB_ACTIONS": "true"},
		"enable-openid-connect: true":         {"GITHUB_ACTIONS": "true", "FORGEJO_ACTIONS": "true"},
		`aud: "` + audience:                   {"GITLAB_CI": "true", "VAULT_ID_TOKEN": otherJWT},
		"mount-buildkite-agent":               {"BUILDKITE": "true"},
		"--id-token-env CIRCLE_OIDC_TOKEN_V2": {"CIRCLECI": "true", "CIRCLE_OIDC_TOKEN_V2": otherJWT},
		"withCredentials":                     {"JENKINS_URL": "x"},
		"serviceAccountToken":                 {"KUBERNETES_SERVICE_HOST": "x"},
		"no CI platform":                      {},
		"does not hold a JWT":                 {TokenVariable: "glpat-planted"},
		"no such file":                        {TokenFileVariable: filepath.Join(t.TempDir(), "absent")},
		"where the path of its file belongs":  {TokenFileVariable: otherJWT},
	} {
		_, err := jobWith(t, variables).Token(t.Context(), audience)
		if !IsMissing(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want advice with %q, got %v", want, err)
		} else if strings.Contains(err.Error(), "planted") || strings.Contains(err.Error(), otherJWT) {
			t.Errorf("the message shows a secret: %v", err)
		}
	}
}

func TestReportsAPlatformThatRefuses(t *testing.T) {
	agents(t, env{"buildkite-agent": "echo job is finished >&2; exit 1"})
	for want, variables := range map[string]env{
		"status 403":      {"GITHUB_ACTIONS": "true", requestURLVariable: runner(t), requestBearerVariable: "stale"},
		"job is finished": {"BUILDKITE": "true"},
	} {
		_, err := jobWith(t, variables).Token(t.Context(), audience)
		if err == nil || IsMissing(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want a failure with %q, got %v", want, err)
		}
	}
}

func TestMaskWritesTheSecretOnlyWhereARunnerHidesIt(t *testing.T) {
	agents(t, env{"buildkite-agent": `read -r secret; [ "$* $secret" = "redactor add s3cret" ]`})
	for marker, want := range (env{"GITHUB_ACTIONS": "::add-mask::s3cret\n", "GITLAB_CI": "", "BUILDKITE": "", "CI": ""}) {
		var log strings.Builder
		if err := jobWith(t, env{marker: "true"}).Mask(t.Context(), &log, "s3cret"); err != nil || log.String() != want {
			t.Errorf("%s: wrote %q, %v", marker, log.String(), err)
		}
	}
	if jobWith(t, env{"BUILDKITE": "true"}).Mask(t.Context(), nil, "other") == nil {
		t.Error("the agent's failure was not reported")
	}
}
