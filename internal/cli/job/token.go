package job

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/job/ambient"
)

func tokenCommand() *cobra.Command {
	var (
		connection connection
		narrowing  termFlags
		format     *output.Format
	)
	command := &cobra.Command{
		Use:   "token",
		Short: "Exchange the job's OIDC token for a session, and print it",
		Long: `Print a session, which any client can show to Postern as its token or password.
On ` + inWords(ambient.MaskingPlatforms()) + ` it is masked in the rest of the job's log.
` + tokenHelp + exitHelp,
		Example: `  postern token --url https://postern.example.com | docker login postern.example.com -u ci --password-stdin
  POSTERN_TOKEN=$(postern token --scope pypi:widget:publish --ttl 5m)`,
		Args: cobra.NoArgs,
		RunE: withExitCode(func(command *cobra.Command, _ []string) error {
			if err := connection.open(command); err != nil {
				return err
			}
			terms, err := narrowing.terms()
			if err != nil {
				return err
			}
			token, err := connection.idToken(command.Context())
			if err != nil {
				return err
			}
			session, err := connection.broker.Exchange(command.Context(), token, terms)
			if err != nil {
				return err
			}
			connection.mask(command, session.AccessToken)
			if *format == output.JSON {
				return output.WriteJSON(command.OutOrStdout(), session)
			}
			_, err = fmt.Fprintln(command.OutOrStdout(), session.AccessToken)
			return err
		}),
	}
	connection.register(command)
	narrowing.register(command)
	format = output.AddFlag(command, output.Text, output.JSON)
	return command
}
