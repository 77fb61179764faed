package promises

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/postern-dev/postern/internal/cli"
)

func TestCommandsAndFlags(t *testing.T) {
	root := cli.Root()
	root.InitDefaultCompletionCmd()
	current := commandFacts("postern", root)
	eachRelease(t, func(t *testing.T, r release) {
		r.holds(t, "commands.txt", current,
			"Keep the old command as an alias, and the old flag as a deprecated forwarder (MarkDeprecated), with its type and default.")
	})
}

// commandFacts counts aliases, and what is hidden or deprecated, as those still work.
func commandFacts(path string, command *cobra.Command) []string {
	facts := []string{path + " is a command"}
	describe := func(flag *pflag.Flag) { facts = append(facts, flagFacts(path+" --"+flag.Name, flag)...) }
	command.LocalFlags().VisitAll(describe)
	command.InheritedFlags().VisitAll(describe)
	for _, below := range command.Commands() {
		for _, name := range append([]string{below.Name()}, below.Aliases...) {
			facts = append(facts, commandFacts(path+" "+name, below)...)
		}
	}
	return facts
}

var word = regexp.MustCompile(`\w+`)

func flagFacts(name string, flag *pflag.Flag) []string {
	facts := []string{fmt.Sprintf("%s is a flag of type %s, by default %q", name, flag.Value.Type(), flag.DefValue)}
	if flag.Shorthand != "" {
		facts = append(facts, name+" is also -"+flag.Shorthand)
	}
	if flag.Annotations[cobra.BashCompOneRequiredFlag] == nil {
		facts[0] += ", optional"
	}
	// A flag with a choice of words, such as --output, lists them in its help and refuses any other.
	if flag.Value.Type() == "format" {
		for _, choice := range word.FindAllString(flag.Usage, -1) {
			if flag.Value.Set(choice) == nil {
				facts = append(facts, name+" takes "+choice)
			}
		}
	}
	return facts
}

func TestAForwarderKeepsACommandAndAFlag(t *testing.T) {
	describe := func(command *cobra.Command, flags ...string) []string {
		for _, name := range flags {
			command.Flags().Bool(name, false, "")
		}
		_ = command.Flags().MarkDeprecated("strict", "use --picky")
		root := &cobra.Command{}
		root.AddCommand(command)
		return commandFacts("postern", root)
	}
	released := describe(&cobra.Command{Use: "check"}, "strict")
	if gone := lost(released, describe(&cobra.Command{Use: "lint", Aliases: []string{"check"}}, "strict", "picky")); len(gone) > 0 {
		t.Errorf("with forwarders, lost %q", gone)
	}
	gone := lost(released, describe(&cobra.Command{Use: "lint"}, "picky"))
	if !slices.Contains(gone, "postern check is a command") || !strings.Contains(strings.Join(gone, "\n"), "postern check --strict") {
		t.Errorf("without forwarders, lost only %q", gone)
	}
}
