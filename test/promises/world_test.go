package promises

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/cli"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

// Places in given/broker.yaml.
const (
	adminJob   = "acme/admin"
	widgetJob  = "acme/widget"
	widgetJar  = "/u/maven/com/acme/widget/1.0/widget-1.0.jar"
	guardedJar = "/u/maven/com/acme/secret/1.0/secret-1.0.jar"
)

// world is a broker with an upstream of every type, on the rules of a release's given/broker.yaml.
type world struct {
	*brokertest.Broker
	ci *issuer.Issuer
}

func startWorld(t *testing.T, r release, upstream http.HandlerFunc) world {
	t.Helper()
	ci := brokertest.NewIssuer(t)
	return world{brokertest.Start(t, ci.Provider("ci", "GitHub")+brokerRules(t, r, upstream)), ci}
}

// brokerRules starts one server that stands in for every upstream. The rules lack the provider ci.
func brokerRules(t *testing.T, r release, upstream http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(upstream)
	t.Cleanup(server.Close)
	return strings.ReplaceAll(read(t, r.given("broker.yaml")), "http://upstream.invalid", server.URL)
}

func (w world) token(repository string) string { return w.ci.Token(issuer.GitHub(repository)) }

// emptyRegistry takes every upload, and holds nothing but jars.
func emptyRegistry(w http.ResponseWriter, request *http.Request) {
	_, _ = io.Copy(io.Discard, request.Body)
	switch path := request.URL.Path; {
	case strings.Contains(path, "hang-up"):
		panic(http.ErrAbortHandler)
	case request.Method != http.MethodGet && request.Method != http.MethodHead:
		w.WriteHeader(http.StatusCreated)
	case strings.HasSuffix(path, ".jar"):
		_, _ = io.WriteString(w, "a jar")
	case path == "/v2/" || path == "/api/v1/project":
		_, _ = io.WriteString(w, "[]")
	default:
		http.NotFound(w, request)
	}
}

func postForm(path string, fields url.Values) testkit.Request {
	return testkit.Request{
		Method: http.MethodPost, URL: path, Body: fields.Encode(),
		Header: map[string]string{"Content-Type": "application/x-www-form-urlencoded"},
	}
}

// postern runs the command in this process, and returns all that it printed and its exit code.
func postern(ctx context.Context, args ...string) (string, int) {
	var output testkit.Buffer
	code := runPostern(ctx, &output, args...)
	return output.String(), code
}

func runPostern(ctx context.Context, output io.Writer, args ...string) int {
	root := cli.Root()
	root.SetArgs(args)
	root.SetIn(strings.NewReader(""))
	root.SetOut(output)
	root.SetErr(output)
	return cli.Execute(ctx, root)
}

// onlyVariables replaces the environment with some NAME=VALUE until the test ends, so that no
// command finds the cluster, the CI platform or the logins of the machine that runs the tests.
func onlyVariables(t *testing.T, variables ...string) {
	t.Helper()
	home := t.TempDir()
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); name != "" && name != "TMPDIR" {
			t.Setenv(name, "") // For its clean-up.
			testkit.Must(t, os.Unsetenv(name))
		}
	}
	for _, variable := range append([]string{"HOME=" + home, "KUBECONFIG=" + home + "/none"}, variables...) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}

// printVariables makes this test binary a program that prints its environment, for postern exec to run.
const printVariables = "PROMISES_PRINT_VARIABLES"

func TestMain(m *testing.M) {
	if os.Getenv(printVariables) != "" {
		fmt.Println(strings.Join(os.Environ(), "\n"))
		return
	}
	m.Run()
}
