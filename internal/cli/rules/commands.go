// Package rules holds the commands that write and review rules: check, explain, test, who-can, diff and
// new.
//
// They are off the path of a request, and need no broker. They read objects through internal/source, get
// their answers from internal/ruletools, and print them.
package rules

import (
	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/exit"
)

// exitDepends is explain's code for a verdict that only the upstream can settle.
const exitDepends = 3

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	return []*cobra.Command{checkCommand(), explainCommand(), testCommand(), whoCanCommand(), diffCommand(), newCommand()}
}

// failIf ends a command that has printed a negative answer.
func failIf(failed bool) error {
	if failed {
		return exit.With(exit.No, nil)
	}
	return nil
}

func require(cmd *cobra.Command, flags ...string) {
	for _, flag := range flags {
		if err := cmd.MarkFlagRequired(flag); err != nil {
			panic(err) // The flag is misspelled in this package.
		}
	}
}
