package promises

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestIntegrations(t *testing.T) {
	current := slices.Concat(
		actionFacts(t, read(t, repository, "integrations/github/action.yml")),
		templateFacts(t, read(t, repository, "integrations/gitlab/postern.yml")),
	)
	eachRelease(t, func(t *testing.T, r release) {
		r.holds(t, "integrations.txt", current,
			"Keep the old input, output, job or variable with its default, as a deprecated forwarder. Make a new input optional.")
	})
}

func actionFacts(t *testing.T, text string) (facts []string) {
	action := decode[struct {
		Inputs map[string]struct {
			Required bool
			Default  string
		}
		Outputs map[string]any
		Runs    any
	}](t, text)
	var required []string
	for name, input := range action.Inputs {
		// An input that is declared but no longer passed on would be ignored in silence.
		if regexp.MustCompile(`inputs\.` + name + `[^\w-]`).MatchString(asJSON(action.Runs)) {
			facts = append(facts, fmt.Sprintf("github: %s is an input, by default %q", name, input.Default))
		}
		if input.Required {
			required = append(required, name)
		}
	}
	for name := range action.Outputs {
		facts = append(facts, "github: "+name+" is an output")
	}
	return append(facts, "github: the required inputs are "+strings.Join(sortedSet(required), ", "))
}

// Matches $POSTERN_X, ${POSTERN_X} and ${POSTERN_X:-default}.
var expansion = regexp.MustCompile(`\$\{?(POSTERN_\w+)(?::-([^}]+))?`)

func templateFacts(t *testing.T, text string) (facts []string) {
	for name, job := range decode[map[string]map[string]any](t, text) {
		for key := range job {
			// Users take a key by !reference, as in [.postern, before_script].
			facts = append(facts, "gitlab: "+name+" has "+key)
		}
		facts = append(facts, contents("gitlab: "+name+" id_tokens", job["id_tokens"])...)
		for _, match := range expansion.FindAllStringSubmatch(asJSON(job), -1) {
			facts = append(facts, fmt.Sprintf("gitlab: %s reads %s, by default %q", name, match[1], match[2]))
		}
	}
	return slices.DeleteFunc(facts, func(fact string) bool { return strings.HasSuffix(fact, " = null") })
}
