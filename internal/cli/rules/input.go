package rules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/ruletools/claimsfile"
	"github.com/postern-dev/postern/internal/source/cluster"
	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// input is the flags that say where the rules are, and when they are judged.
type input struct {
	files []string
	at    instant
	// cluster is nil for a command that reads only files.
	cluster *clusterFlags
}

type clusterFlags struct {
	loading   *clientcmd.ClientConfigLoadingRules
	overrides clientcmd.ConfigOverrides
	flags     []string
}

// ruleSet is compiled rules. Those of a cluster have no places and no problems.
type ruleSet struct {
	*manifest.Set
	index *policy.Index
}

func addInput(cmd *cobra.Command) *input {
	in := &input{}
	cmd.Flags().StringArrayVarP(&in.files, "filename", "f", nil, manifest.SourceUsage)
	addInstant(cmd, &in.at)
	return in
}

// orCluster lets the command read a cluster when it is given no files.
func (in *input) orCluster(cmd *cobra.Command) *input {
	c := &clusterFlags{loading: clientcmd.NewDefaultClientConfigLoadingRules()}
	c.loading.MigrationRules = nil // These would copy a kubeconfig from an old place to the new one.
	text := func(into *string, name, short, usage string) {
		cmd.Flags().StringVarP(into, name, short, "", usage)
		c.flags = append(c.flags, name)
	}
	text(&c.loading.ExplicitPath, "kubeconfig", "", "the kubeconfig of the cluster to read when there is no -f (default $KUBECONFIG, else ~/.kube/config)")
	text(&c.overrides.CurrentContext, "context", "", "the kubeconfig's context to use")
	text(&c.overrides.Context.Cluster, "cluster", "", "the kubeconfig's cluster to use")
	text(&c.overrides.Context.AuthInfo, "user", "", "the kubeconfig's user to use")
	text(&c.overrides.AuthInfo.Impersonate, "as", "", "the user to impersonate")
	text(&c.overrides.Context.Namespace, "namespace", "n", "read only this namespace's publishers from the cluster (default all)")
	cmd.Flags().StringArrayVar(&c.overrides.AuthInfo.ImpersonateGroups, "as-group", nil, "a group to impersonate")
	c.flags = append(c.flags, "as-group")
	in.cluster = c
	return in
}

func (in *input) readsStdin() bool {
	sources, _ := manifest.ParseSources(in.files) // read reports the error.
	return slices.ContainsFunc(sources, func(s manifest.Source) bool { return s.Path == manifest.Stdin })
}

// read compiles the rules, whatever is wrong with them.
func (in *input) read(cmd *cobra.Command) (*ruleSet, error) {
	options := policy.Options{Now: in.at.time(), SkipSecrets: true}
	if len(in.files) == 0 {
		if in.cluster == nil {
			return nil, errors.New("name the rules with -f")
		}
		objects, err := in.cluster.read(cmd.Context())
		if namespace := in.cluster.overrides.Context.Namespace; err == nil && namespace != "" {
			warnf(cmd, "only the publishers of the namespace %s were read; others may allow more", namespace)
		}
		return &ruleSet{&manifest.Set{Objects: objects}, policy.Compile(objects, options)}, err
	}
	if in.cluster != nil {
		if i := slices.IndexFunc(in.cluster.flags, cmd.Flags().Changed); i >= 0 {
			return nil, fmt.Errorf("--%s is for reading a cluster, and -f for reading files; give one of them", in.cluster.flags[i])
		}
	}
	sources, err := manifest.ParseSources(in.files)
	if err == nil {
		err = manifest.CheckPresent(sources)
	}
	if err != nil {
		return nil, err
	}
	set := manifest.NewLoader(sources, manifest.Options{Stdin: cmd.InOrStdin()}).Load()
	options.Files = true
	return &ruleSet{set, policy.Compile(set.Objects, options)}, nil
}

// load is read for a command that gives a verdict. It fails if a file cannot be read, since a verdict from
// part of the rules could be wrong.
func (in *input) load(cmd *cobra.Command) (*ruleSet, error) {
	rules, err := in.read(cmd)
	if err != nil {
		return nil, err
	}
	return rules, reportBroken(cmd, rules.Report(rules.index.Findings()))
}

// reportBroken fails on a file that cannot be read, and warns of the objects that are broken.
func reportBroken(cmd *cobra.Command, problems []manifest.Problem) error {
	const shown = 10
	problems = slices.DeleteFunc(problems, func(p manifest.Problem) bool { return !p.IsError() })
	if i := slices.IndexFunc(problems, func(p manifest.Problem) bool { return p.Reason == manifest.ReasonUnreadable }); i >= 0 {
		return errors.New(printable(problems[i].String()))
	}
	for _, problem := range problems[:min(len(problems), shown)] {
		warnf(cmd, "broken, so it grants nothing: %s", problem)
	}
	if len(problems) > shown {
		warnf(cmd, "and %d more; postern check lists them", len(problems)-shown)
	}
	return nil
}

func warnf(cmd *cobra.Command, format string, args ...any) {
	newPrinter(cmd.ErrOrStderr()).linef(yellow, "warning: "+format, args...)
}

func (c *clusterFlags) read(ctx context.Context) (policy.Objects, error) {
	config, err := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(c.loading, &c.overrides).ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		err = errors.New("name the rules with -f, or a cluster with --kubeconfig")
	}
	if err != nil {
		return policy.Objects{}, err
	}
	return cluster.Read(ctx, config, c.overrides.Context.Namespace)
}

// where returns the place of an object in brackets, or nothing if it has none.
func (r *ruleSet) where(ref policy.Ref) string {
	if at := r.Locate(ref, ""); at.File != "" {
		return " (" + at.String() + ")"
	}
	return ""
}

// readText reads a file, or standard input for "-". It also returns the name for messages.
func readText(cmd *cobra.Command, path string, rules *input) (name string, text []byte, err error) {
	if path != manifest.Stdin {
		text, err = textfile.Read(path)
		return path, text, err
	}
	if rules.readsStdin() {
		return "", nil, errors.New("standard input can hold the rules or something else, not both")
	}
	text, err = textfile.ReadFrom(manifest.StdinName, cmd.InOrStdin())
	return manifest.StdinName, text, err
}

func readClaims(cmd *cobra.Command, path string, rules *input) (set *claims.Set, fromToken bool, err error) {
	if claimsfile.IsToken(path) {
		return nil, false, errors.New("give a token in a file or on standard input (-), not on the command line, where others can see it")
	}
	name, text, err := readText(cmd, path, rules)
	if err != nil {
		return nil, false, err
	}
	return claimsfile.Parse(name, text)
}

// instant is the value of a flag that holds a time.
type instant struct{ value time.Time }

func addInstant(cmd *cobra.Command, at *instant) {
	cmd.Flags().Var(at, "at", "judge expiry at this date or RFC 3339 time (default now)")
	complete(cmd, "at", cobra.NoFileCompletions)
}

func (i *instant) Type() string { return "time" }

func (i *instant) String() string {
	if i.value.IsZero() {
		return ""
	}
	return i.value.Format(time.RFC3339)
}

func (i *instant) Set(text string) (err error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if i.value, err = time.Parse(layout, text); err == nil {
			return nil
		}
	}
	return errors.New("write it like 2030-01-31 or 2030-01-31T12:00:00Z")
}

func (i *instant) time() time.Time {
	if i.value.IsZero() {
		return time.Now()
	}
	return i.value
}
