// Package cli puts the postern command together from the packages below it.
//
// It is off the path of a request: cmd/postern runs it, and hack/reference writes docs/reference/cli.md
// from it.
package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/exit"
	"github.com/postern-dev/postern/internal/cli/job"
	"github.com/postern-dev/postern/internal/cli/operator"
	"github.com/postern-dev/postern/internal/cli/piaimport"
	"github.com/postern-dev/postern/internal/cli/rules"
	"github.com/postern-dev/postern/internal/cli/serve"
	"github.com/postern-dev/postern/internal/cli/version"
)

// Root returns the command and all below it.
func Root() *cobra.Command {
	root := &cobra.Command{
		Use:   "postern",
		Short: "Trusted publishing for any registry",
		Long: `Postern gives any registry trusted publishing. A CI job shows the OIDC token that its platform
issues; Postern matches it against rules, and forwards the upload with a credential that the job never sees.

Exit codes, unless a command says otherwise: 0 for success, 1 for a negative answer (denied, refused,
check failed), 2 for bad usage or any other trouble.`,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, command.CommandPath())
	})
	addGroup(root, "broker", "Run the broker:", operator.Commands(), serve.Commands())
	addGroup(root, "rules", "Write and review rules:", rules.Commands(), piaimport.Commands())
	addGroup(root, "job", "Inside a CI job:", job.Commands())
	root.AddCommand(version.Commands()...)
	return root
}

func addGroup(root *cobra.Command, id, title string, lists ...[]*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: id, Title: title})
	for _, commands := range lists {
		for _, command := range commands {
			command.GroupID = id
			root.AddCommand(command)
		}
	}
}

// Execute runs a command, prints its error, and returns its exit code.
func Execute(ctx context.Context, command *cobra.Command) int {
	err := command.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	code := exit.Trouble
	if chosen, ok := errors.AsType[*exit.Error](err); ok {
		if code = chosen.Code; chosen.Err == nil {
			return code
		}
	}
	command.PrintErrln("postern:", err)
	return code
}
