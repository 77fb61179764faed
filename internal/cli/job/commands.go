// Package job holds the commands that run inside a CI job: token, exec, upload and whoami.
//
// They are the caller's end of a request. They get the job's token from job/ambient, talk to the broker
// through job/client, and start a registry's client through job/launch.
package job

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/cli/exit"
	"github.com/postern-dev/postern/internal/job/ambient"
	"github.com/postern-dev/postern/internal/job/client"
)

const exitNoToken = 3

var tokenHelp = `
The job's OIDC token is found on ` + inWords(ambient.Platforms()) + `,
or in POSTERN_ID_TOKEN, or in the file that POSTERN_ID_TOKEN_FILE names.`

const sessionHelp = `
A session in POSTERN_TOKEN takes its place.`

const exitHelp = `

Exit codes: 0 for success, 1 if the request was refused, 2 for bad usage or any other trouble,
3 if the job has no token.`

// inWords lists platforms as "A, B and C".
func inWords(platforms []v1alpha1.Profile) string {
	var text strings.Builder
	for i, platform := range platforms {
		switch i {
		case 0:
		case len(platforms) - 1:
			text.WriteString(" and ")
		default:
			text.WriteString(", ")
		}
		text.WriteString(string(platform))
	}
	return text.String()
}

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	return []*cobra.Command{tokenCommand(), execCommand(), uploadCommand(), whoamiCommand()}
}

// withExitCode gives a command's error the code that exitHelp promises.
func withExitCode(run func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		err := run(command, args)
		if answer, ok := errors.AsType[*client.Error](err); (ok && answer.Refused()) || errors.Is(err, errNoAccess) {
			return exit.With(exit.No, err)
		}
		if ambient.IsMissing(err) {
			return exit.With(exitNoToken, err)
		}
		return err
	}
}
