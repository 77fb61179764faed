// Package version is the command postern version.
//
// It is off the path of a request, and prints what internal/version reports.
package version

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/version"
)

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	var format *output.Format
	command := &cobra.Command{
		Use:     "version",
		Short:   "Show which build this is",
		Long:    "Show the version, the source commit, the Go release and the platform of this build.\n\nExit codes: 0, or 2 for bad usage.",
		Example: "  postern version\n  postern version -o json",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			info := version.Get()
			if *format == output.JSON {
				return output.WriteJSON(command.OutOrStdout(), info)
			}
			_, err := fmt.Fprintf(command.OutOrStdout(), "postern %s (commit %s, %s, %s)\n",
				info.Version, cmp.Or(info.Commit, "unknown"), info.GoVersion, info.Platform)
			return err
		},
	}
	format = output.AddFlag(command, output.Text, output.JSON)
	return []*cobra.Command{command}
}
