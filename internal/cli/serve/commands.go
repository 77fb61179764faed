// Package serve is the command postern serve, which runs the broker without a cluster.
//
// It is off the path of a request: it starts the broker, and gives it a new index or new session keys
// whenever their files change.
package serve

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/cli/brokerflags"
	"github.com/postern-dev/postern/internal/cli/flagenv"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/source/pia"
)

// source is where the rules come from.
type source interface {
	Load() *manifest.Set
	Watch(ctx context.Context, changed func(*manifest.Set))
}

type flags struct {
	brokerflags.Flags
	files []string
	keys  keyFile
}

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	f := &flags{}
	cmd := &cobra.Command{
		Use:   "serve [-f PATH...]",
		Short: "Run the broker from files, with no cluster",
		Long: `Runs the broker on the manifests, Secrets included, in some files and folders, and reloads them when
they change. A broken object denies and is logged; a file that cannot be read or parsed keeps its last good content.
With no -f and PIA's variables set, it takes PIA's place, on its settings and its projects file.

Each flag is also a variable: --external-url is POSTERN_EXTERNAL_URL. Audit records go to standard output,
logs to standard error.

Exit codes: 0 after SIGTERM or SIGINT; 2 it could not start, or had to cut requests off.`,
		Example: `  postern serve -f rules/
  postern serve -f platform -f '*=teams' -f /run/secrets/postern --listen :8080 \
    --external-url https://postern.example.com --session-key-file /var/lib/postern/keys.json`,
		Args:    cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error { return flagenv.Apply(cmd.Flags()) },
		RunE:    f.run,
	}
	f.Register(cmd.Flags(), "127.0.0.1")
	cmd.Flags().StringArrayVarP(&f.files, "filename", "f", nil, manifest.SourceUsage)
	cmd.Flags().StringVar(&f.keys.path, "session-key-file", "",
		"file with the keys that sign sessions; made if missing, and read again when it changes (default: in memory, so a restart ends every session)")
	cmd.Flags().DurationVar(&f.keys.rotation, "session-key-rotation", 0, "how often to add a new key to --session-key-file; 0 for never")
	return []*cobra.Command{cmd}
}

func (f *flags) run(cmd *cobra.Command, _ []string) error {
	rules, err := f.source(cmd)
	if err != nil {
		return err
	}
	options, flush, err := f.Options(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	defer flush()
	log, first := options.Gate.Log, rules.Load()
	keys, err := f.keys.open()
	if err != nil {
		return err
	}
	if f.StoreURL != "" && f.keys.path == "" {
		log.Warn("no other replica can verify this one's sessions; give them all the same --session-key-file")
	}

	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	b, err := broker.Listen(options)
	if err != nil {
		return err
	}
	feed := &feed{broker: b, log: log, maxRules: f.MaxRulesPerNamespace}
	feed.apply(first)
	b.SetKeys(keys)

	// Rules stay current while the last requests drain.
	watching, stopWatching := context.WithCancel(context.WithoutCancel(ctx))
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer stopWatching()
	watchers.Go(func() { rules.Watch(watching, feed.apply) })
	watchers.Go(func() { f.keys.watch(watching, log, b.SetKeys) })
	return b.Run(ctx)
}

func (f *flags) source(cmd *cobra.Command) (source, error) {
	if len(f.files) == 0 {
		if !pia.Configured(os.Environ()) {
			return nil, errors.New("name the rules with -f, or set PIA's variables")
		}
		projects, err := openProjects()
		if err == nil && f.Audience == "" {
			f.Audience = projects.settings.Audience
		}
		return projects, err
	}
	sources, err := manifest.ParseSources(f.files)
	if err != nil {
		return nil, err
	}
	return manifest.NewLoader(sources, manifest.Options{Namespace: f.Namespace, Stdin: cmd.InOrStdin()}), manifest.CheckPresent(sources)
}

// feed compiles each set of rules for the broker, and logs what is newly wrong with it.
type feed struct {
	broker   *broker.Server
	log      *slog.Logger
	maxRules int
	logged   map[string]bool
}

func (f *feed) apply(set *manifest.Set) {
	index := policy.Compile(set.Objects, policy.Options{Files: true, MaxRulesPerNamespace: f.maxRules, Previous: f.broker.Index()})
	f.broker.SetIndex(index)
	current := map[string]bool{}
	for _, problem := range set.Report(index.Findings()) {
		text, level := problem.String(), slog.LevelWarn
		if problem.IsError() {
			level = slog.LevelError
		}
		if current[text] = true; !f.logged[text] {
			f.log.Log(context.Background(), level, "fault in the rules", "reason", problem.Reason, "fault", text)
		}
	}
	f.logged = current
}
