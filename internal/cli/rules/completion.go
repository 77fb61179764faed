package rules

import (
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/ruletools/review"
)

func complete(cmd *cobra.Command, flag string, with cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, with); err != nil {
		panic(err) // The flag is misspelled in this package.
	}
}

// completeFrom completes a flag from the files that the command line names so far.
// It never waits for a cluster or for standard input.
func (in *input) completeFrom(cmd *cobra.Command, flag string, words func(*policy.Index) []string) {
	complete(cmd, flag, func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
		index := &policy.Index{}
		if len(in.files) > 0 && !in.readsStdin() {
			if rules, err := in.read(cmd); err == nil {
				index = rules.index
			}
		}
		return words(index), cobra.ShellCompDirectiveNoFileComp
	})
}

func providerNames(index *policy.Index) []string { return slices.Sorted(maps.Keys(index.Providers)) }
func upstreamNames(index *policy.Index) []string { return slices.Sorted(maps.Keys(index.Upstreams)) }

func actionsOf(upstream *string) func(*policy.Index) []string {
	return func(index *policy.Index) []string {
		if u := index.Upstreams[*upstream]; u != nil {
			return u.Ecosystem.Actions
		}
		return []string{ecosystem.Read, ecosystem.Publish, ecosystem.Delete}
	}
}

// addTarget adds the flags that name a target.
func (in *input) addTarget(cmd *cobra.Command, action, actionUsage string) *review.Target {
	target := &review.Target{}
	flags := cmd.Flags()
	flags.StringVar(&target.Upstream, "upstream", "", "the Upstream's name")
	flags.StringVar(&target.Name, "name", "", "the name of the image, package or project")
	flags.StringVar(&target.Action, "action", action, actionUsage)
	flags.StringVar(&target.Version, "version", "", "the version or tag that is written")
	in.completeFrom(cmd, "upstream", upstreamNames)
	in.completeFrom(cmd, "action", actionsOf(&target.Upstream))
	complete(cmd, "name", cobra.NoFileCompletions)
	complete(cmd, "version", cobra.NoFileCompletions)
	return target
}
