package promises

import (
	"context"
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/postern-dev/postern/internal/cli"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

func TestVariables(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		w := startWorld(t, r, emptyRegistry)
		r.holds(t, "variables.txt", slices.Concat(flagVariables(t), otherVariables(t, r, w), execVariables(t, w)),
			"Go on reading or setting the old variable, as a deprecated forwarder to the new one.")
	})
}

// tripwire takes the place of a flag's value. Its error ends the command before that does anything.
type tripwire struct {
	pflag.Value
	got string
}

func (w *tripwire) Set(value string) error {
	w.got = value
	return errors.New("tripped")
}

// flagVariables finds out which flags a POSTERN_* variable stands in for. A command that ignores
// the variable ends by itself, for want of rules, a cluster or an address.
func flagVariables(t *testing.T) (facts []string) {
	self, err := os.Executable()
	testkit.Must(t, err)
	onlyVariables(t)
	ended, end := context.WithCancel(t.Context())
	end()
	for _, args := range [][]string{
		{"serve"}, {"operator"}, {"token"}, {"whoami"}, {"exec", self}, {"upload", "sbom", writeTemporary(t, "bom.json", "{}")},
	} {
		command, _, err := cli.Root().Find(args)
		if err != nil {
			continue
		}
		command.Flags().VisitAll(func(flag *pflag.Flag) {
			variable, wire := "POSTERN_"+strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_")), &tripwire{Value: flag.Value}
			root := command.Root()
			root.SetArgs(args)
			root.SetOut(io.Discard)
			root.SetErr(io.Discard)
			t.Setenv(variable, "marker")
			flag.Value = wire
			cli.Execute(ended, root)
			flag.Value = wire.Value
			testkit.Must(t, os.Unsetenv(variable))
			if wire.got == "marker" {
				facts = append(facts, command.CommandPath()+" reads "+variable)
			}
		})
	}
	return facts
}

// otherVariables tries the variables that stand for no flag. One counts as read if the command
// prints some text with it, and does not without it.
func otherVariables(t *testing.T, r release, w world) (facts []string) {
	token, publisher := w.token(adminJob), "admin/everything"
	whoami := []string{"whoami", "--url", w.URL}
	importPIA := []string{"import", "pia", r.given("pia-projects.yaml")}
	// With all three, serve gets as far as to miss the file.
	serve := []string{"serve"}
	key, projects, address := "PIA_DEPENDENCY_TRACK_API_KEY=made-up", "PIA_PROJECTS_PATH=missing.yaml", "PIA_DEPENDENCY_TRACK_URL="+w.URL+"/api/v1/bom"
	gitLabToken := strings.ToUpper(strings.ReplaceAll(issuer.Audience, ".", "_")) + "_ID_TOKEN="

	for _, c := range []struct {
		variable string
		args     []string
		prints   string
		beside   []string
	}{
		{"POSTERN_ID_TOKEN=" + token, whoami, publisher, nil},
		{"POSTERN_ID_TOKEN_FILE=" + writeTemporary(t, "token", token), whoami, publisher, nil},
		{"POSTERN_TOKEN=" + w.Session(t, token), whoami, publisher, nil},
		{gitLabToken + token, whoami, publisher, []string{"GITLAB_CI=true"}},
		{address, importPIA, w.URL, nil},
		{"PIA_EXPECTED_AUDIENCE=made-up-audience", importPIA, "made-up-audience", nil},
		{key, serve, "missing.yaml", []string{projects, address}},
		{projects, serve, "missing.yaml", []string{key, address}},
	} {
		onlyVariables(t, c.beside...)
		without, _ := postern(t.Context(), c.args...)
		name, value, _ := strings.Cut(c.variable, "=")
		t.Setenv(name, value)
		with, _ := postern(t.Context(), c.args...)
		if strings.Contains(with, c.prints) && !strings.Contains(without, c.prints) {
			facts = append(facts, "postern "+c.args[0]+" reads "+name)
		} else if r.isBeingRecorded() {
			t.Errorf("%s makes no difference: %s", name, with)
		}
	}
	return facts
}

var assignment = regexp.MustCompile(`(?m)^(\w+)=`)

// execVariables lists what postern exec sets for a script: with every upstream, and with one.
func execVariables(t *testing.T, w world) (facts []string) {
	self, err := os.Executable()
	testkit.Must(t, err)
	onlyVariables(t, printVariables+"=1", "POSTERN_ID_TOKEN="+w.token(adminJob), "GORACE=atexit_sleep_ms=0")
	for _, flags := range [][]string{nil, {"--upstream", "maven"}} {
		output, code := postern(t.Context(), slices.Concat([]string{"exec", "--url", w.URL}, flags, []string{"--", self})...)
		if code != 0 {
			t.Fatalf("postern exec: %s", output)
		}
		for _, match := range assignment.FindAllStringSubmatch(output, -1) {
			if _, inherited := os.LookupEnv(match[1]); !inherited {
				facts = append(facts, "postern exec sets "+match[1])
			}
		}
	}
	return facts
}
