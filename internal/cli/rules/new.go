package rules

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/profile"
	"github.com/postern-dev/postern/internal/ruletools/review"
	"github.com/postern-dev/postern/internal/ruletools/scaffold"
	"github.com/postern-dev/postern/internal/source/manifest"
)

// publisherFlags is the flags of new publisher.
type publisherFlags struct {
	in     *input
	format *output.Format

	namespace, provider, profile, claimsPath string
	claims                                   []string
	job                                      scaffold.Job
	grant                                    v1alpha1.Grant
}

func newCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publisher [NAME] --namespace NS --upstream U --name N",
		Short: "Write a least-privilege TrustedPublisher",
		Long: `Prints a TrustedPublisher for one job, from a repository's details or from the claims of a real token.
From a token it takes the claims that are the same in every run, ids included. It checks the rule first,
and with -f does so against the providers and upstreams of those files.

Exit codes: 0 the rule was printed; 2 it could not be made.`,
		Example: `  postern new publisher release -n team-widgets --repository acme/widget --owner-id 4711 \
    --workflow release.yml --tag 'v*' --upstream images --name widgets/app
  postern new publisher -n team-widgets --claims token.jwt --upstream pypi --name widget -f platform/`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	f := &publisherFlags{in: addInput(cmd), format: output.AddFlag(cmd, output.YAML, output.JSON)}
	flags := cmd.Flags()
	flags.StringVarP(&f.namespace, "namespace", "n", "", "the team's namespace")
	flags.StringVar(&f.provider, "provider", "", "the OIDCProvider's name (default: by the token's issuer, else the profile's name in lower case)")
	flags.StringVar(&f.profile, "profile", "", "the kind of CI system (default: the provider's, or by the token's issuer, else GitHub)")
	flags.StringVar(&f.claimsPath, "claims", "", "a `file` with a token or its claims; - for standard input")
	flags.StringVar(&f.job.Repository, "repository", "", "the repository, as OWNER/NAME or its URL")
	flags.StringVar(&f.job.RepositoryID, "repository-id", "", "the id of the repository or project")
	flags.StringVar(&f.job.OwnerID, "owner-id", "", "the id of its owner, group or organisation")
	flags.StringVar(&f.job.Workflow, "workflow", "", "the workflow's file")
	flags.StringVar(&f.job.Environment, "environment", "", "the environment in which the job runs")
	flags.StringArrayVar(&f.job.Branches, "branch", nil, "a `pattern` for branches")
	flags.StringArrayVar(&f.job.Tags, "tag", nil, "a `pattern` for tags")
	flags.StringArrayVar(&f.claims, "claim", nil, "another claim, as `NAME=PATTERN`")
	flags.StringArrayVar(&f.job.Triggers, "trigger", nil, "a `trigger` to trust beside the profile's")
	flags.StringVar(&f.grant.Upstream, "upstream", "", "the Upstream's name")
	flags.StringArrayVar(&f.grant.Names, "name", nil, "a `name` to grant")
	flags.StringVar(&f.grant.Role, "role", "publisher", "the role to grant")
	flags.StringArrayVar(&f.grant.Actions, "action", nil, "an `action` to grant, in place of a role")
	flags.StringArrayVar(&f.grant.Versions, "version", nil, "a `pattern` for the versions that the job may write")
	require(cmd, "namespace", "upstream", "name")
	cmd.MarkFlagsMutuallyExclusive("role", "action")
	f.in.completeFrom(cmd, "provider", providerNames)
	f.in.completeFrom(cmd, "upstream", upstreamNames)
	f.in.completeFrom(cmd, "action", actionsOf(&f.grant.Upstream))
	complete(cmd, "role", cobra.FixedCompletions([]string{"reader", "publisher", "maintainer"}, cobra.ShellCompDirectiveNoFileComp))
	complete(cmd, "profile", cobra.FixedCompletions(profileNames(), cobra.ShellCompDirectiveNoFileComp))
	cmd.RunE = f.run

	parent := &cobra.Command{Use: "new", Short: "Write a manifest", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	parent.AddCommand(cmd)
	return parent
}

func profileNames() []string {
	var names []string
	for _, p := range profile.All {
		names = append(names, string(p.Name))
	}
	return names
}

func profileNamed(name string) *profile.Profile {
	if i := slices.IndexFunc(profileNames(), func(known string) bool { return strings.EqualFold(known, name) }); i >= 0 {
		return profile.All[i]
	}
	return nil
}

func (f *publisherFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.readJob(cmd); err != nil {
		return err
	}
	platform, err := f.findProvider(cmd)
	if err != nil {
		return err
	}
	spec, notes, err := scaffold.Match(f.job)
	if err != nil {
		return err
	}
	if len(f.grant.Actions) > 0 {
		f.grant.Role = ""
	}
	spec.Provider, spec.Grants = f.provider, []v1alpha1.Grant{f.grant}
	rule := scaffold.NewManifest(f.namespace, append(args, scaffold.Name(f.grant.Names))[0], spec)
	text, err := rule.YAML()
	if err == nil {
		err = f.check(cmd, text, platform)
	}
	if err != nil {
		return err
	}
	for _, note := range notes {
		newPrinter(cmd.ErrOrStderr()).linef(plain, "note: %s", note)
	}
	if *f.format == output.JSON {
		return output.WriteJSON(cmd.OutOrStdout(), rule)
	}
	_, err = cmd.OutOrStdout().Write(text)
	return err
}

func (f *publisherFlags) readJob(cmd *cobra.Command) (err error) {
	f.job.Claims = map[string][]string{}
	for _, pair := range f.claims {
		claim, pattern, ok := strings.Cut(pair, "=")
		if !ok || claim == "" {
			return fmt.Errorf("--claim %s: write NAME=PATTERN", pair)
		}
		f.job.Claims[claim] = append(f.job.Claims[claim], pattern)
	}
	if f.job.Profile = profileNamed(f.profile); f.profile != "" && f.job.Profile == nil {
		return fmt.Errorf("there is no profile %q; use one of %s", f.profile, strings.Join(profileNames(), ", "))
	}
	if f.claimsPath != "" {
		f.job.Token, _, err = readClaims(cmd, f.claimsPath, f.in)
	}
	return err
}

// findProvider settles the provider and the profile, and returns the objects to check the rule against.
func (f *publisherFlags) findProvider(cmd *cobra.Command) (policy.Objects, error) {
	issuer := f.job.Token.Text("iss")
	if len(f.in.files) > 0 {
		rules, err := f.in.load(cmd)
		if err != nil {
			return policy.Objects{}, err
		}
		provider, err := review.FindProvider(rules.index, f.provider, issuer)
		switch {
		case err != nil && f.provider == "":
			return policy.Objects{}, fmt.Errorf("name the provider with --provider; the files have [%s]", strings.Join(providerNames(rules.index), ", "))
		case err != nil:
			return policy.Objects{}, err
		case provider == nil:
			return policy.Objects{}, fmt.Errorf("no OIDCProvider of the files has the token's issuer, %q", issuer)
		}
		f.provider, f.job.Profile = provider.Name, provider.Profile
		return rules.Objects, nil
	}
	usual := profile.ForRepository(f.job.Repository)
	if issuer != "" {
		usual = profile.ForIssuer(issuer)
	}
	f.job.Profile = cmp.Or(f.job.Profile, profileNamed(f.provider), usual)
	f.provider = cmp.Or(f.provider, strings.ToLower(string(f.job.Profile.Name)))
	return policy.Objects{Providers: []*v1alpha1.OIDCProvider{{
		ObjectMeta: metav1.ObjectMeta{Name: f.provider},
		Spec:       v1alpha1.OIDCProviderSpec{Issuer: "https://issuer.invalid", Audiences: []string{"postern"}, Profile: f.job.Profile.Name},
	}}}, nil
}

// check reads the rule back as postern check would. It fails on an error, and prints the warnings.
func (f *publisherFlags) check(cmd *cobra.Command, text []byte, objects policy.Objects) error {
	set := manifest.Parse("", text)
	objects.Publishers = set.Objects.Publishers
	maps.DeleteFunc(objects.Rejected, func(ref policy.Ref, _ string) bool { return ref.Kind == v1alpha1.TrustedPublisherKind })
	index := policy.Compile(objects, policy.Options{Now: f.in.at.time(), Files: true, SkipSecrets: true})
	for _, problem := range set.Report(review.Lint(objects, index)) {
		fault := manifest.Problem{Finding: problem.Finding}
		fault.Ref = policy.Ref{}
		switch {
		case problem.Ref.Kind != v1alpha1.TrustedPublisherKind, problem.Reason == policy.ReasonUpstreamNotFound && len(f.in.files) == 0:
		case problem.IsError():
			return errors.New("the rule would not work: " + printable(fault.String()))
		default:
			warnf(cmd, "%s", fault)
		}
	}
	return nil
}
