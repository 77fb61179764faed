package job

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/job/client"
	"github.com/postern-dev/postern/internal/wire"
)

func whoamiCommand() *cobra.Command {
	var (
		connection connection
		format     *output.Format
	)
	command := &cobra.Command{
		Use:   "whoami",
		Short: "Show what this job is to Postern, and what it may do",
		Long: `Show the job's identity, the publishers that match it and what they grant, or why none matches.
It does not spend a single-use token.
` + tokenHelp + sessionHelp + exitHelp,
		Example: `  postern whoami --url https://postern.example.com
  postern whoami -o json | jq -r '.publishers[]'`,
		Args: cobra.NoArgs,
		RunE: withExitCode(func(command *cobra.Command, _ []string) error {
			if err := connection.open(command); err != nil {
				return err
			}
			credential, err := connection.credential(command.Context())
			if err != nil {
				return err
			}
			me, err := connection.broker.WhoAmI(command.Context(), credential)
			if err != nil {
				return err
			}
			if *format == output.JSON {
				return output.WriteJSON(command.OutOrStdout(), me)
			}
			return printIdentity(command.OutOrStdout(), me)
		}),
	}
	connection.register(command)
	format = output.AddFlag(command, output.Text, output.JSON)
	return command
}

func printIdentity(out io.Writer, me *wire.WhoAmI) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		// A branch's name is a claim, and is chosen by whoever can push.
		for i := range cells {
			cells[i] = client.Printable(cells[i])
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	list := func(label string, values []string) {
		if len(values) > 0 {
			row(label, strings.Join(values, ", "))
		}
	}

	row("Subject:", me.Subject)
	row("Provider:", fmt.Sprintf("%s (%s)", me.Provider, me.Issuer))
	row("Credential:", fmt.Sprintf("%s, until %s", me.Credential, me.ExpiresAt.UTC().Format(time.RFC3339)))
	for _, claim := range slices.Sorted(maps.Keys(me.Claims)) {
		row("Claim:", claim+" = "+me.Claims[claim])
	}
	list("Publishers:", me.Publishers)
	list("Reader of:", me.Guards)
	list("Limited to:", me.Scopes)

	row()
	if len(me.Permissions) == 0 {
		row("No publisher grants this job anything.")
		return table.Flush()
	}
	row("UPSTREAM", "NAMES", "ACTIONS", "PUBLISHER")
	for _, permission := range me.Permissions {
		names, actions := strings.Join(permission.Names, ", "), strings.Join(permission.Actions, ", ")
		if permission.Domain != "" {
			names += " (in domain " + permission.Domain + ")"
		}
		if len(permission.Versions) > 0 {
			actions += " (writes only " + strings.Join(permission.Versions, ", ") + ")"
		}
		row(permission.Upstream, names, actions, permission.Publisher)
	}
	if len(me.Upstreams) > 0 {
		row()
		row("UPSTREAM", "TYPE", "URL")
	}
	for _, upstream := range me.Upstreams {
		row(upstream.Name, upstream.Type, upstream.URL)
	}
	return table.Flush()
}
