package job

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/flagenv"
	"github.com/postern-dev/postern/internal/job/ambient"
	"github.com/postern-dev/postern/internal/job/client"
	"github.com/postern-dev/postern/internal/job/launch"
)

// connection is a job's way to its broker: flags at first, and after open the clients too.
type connection struct {
	url, audience, caFile string
	allowHTTP             bool
	retries               int
	retryDelay            time.Duration

	job    ambient.Job
	broker *client.Client
}

func (c *connection) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&c.url, "url", "", "Postern's address (POSTERN_URL)")
	flags.StringVar(&c.audience, "audience", "", "the audience to ask the CI platform for (POSTERN_AUDIENCE; default: the one that Postern names)")
	flags.StringVar(&c.job.File, "id-token-file", "", "read the job's OIDC token from this file")
	flags.StringVar(&c.job.Variable, "id-token-env", "", "read the job's OIDC token from the variable of this name")
	flags.StringVar(&c.caFile, "ca-file", "", "PEM certificates to trust beside the system's (POSTERN_CA_FILE)")
	flags.BoolVar(&c.allowHTTP, "allow-http", false, "send tokens over plain HTTP to another host (POSTERN_ALLOW_HTTP)")
	flags.IntVar(&c.retries, "retries", 4, "how often to repeat a failed request, where that is safe (POSTERN_RETRIES)")
	flags.DurationVar(&c.retryDelay, "retry-delay", time.Second, "the wait before the first repeat, which then doubles (POSTERN_RETRY_DELAY)")
}

func (c *connection) open(command *cobra.Command) error {
	if err := flagenv.Apply(command.Flags(), "url", "audience", "upstream", "ca-file", "allow-http", "retries", "retry-delay"); err != nil {
		return err
	}
	switch {
	case c.url == "":
		return errors.New("give Postern's address in --url or POSTERN_URL")
	case c.job.File != "" && c.job.Variable != "":
		return errors.New("give --id-token-file or --id-token-env, not both")
	case c.retries < 0 || c.retryDelay <= 0 || c.retryDelay > time.Hour:
		return errors.New("--retries must not be negative, and --retry-delay must be above 0 and at most 1h")
	}
	address, err := client.ParseURL(strings.TrimSpace(c.url), c.allowHTTP)
	if err != nil {
		return fmt.Errorf("--url: %w", err)
	}
	web, err := client.NewHTTP(c.caFile)
	if err != nil {
		return fmt.Errorf("--ca-file: %w", err)
	}
	c.job.Getenv, c.job.HTTP, c.job.ProjectedFile = os.Getenv, web, ambient.DefaultProjectedFile
	c.broker = &client.Client{
		URL: address, HTTP: web, Retries: c.retries, Pause: c.retryDelay,
		OnRetry: func(failure error, pause time.Duration) {
			command.PrintErrf("postern: %v; trying again in %s\n", failure, pause.Round(100*time.Millisecond))
		},
	}
	return nil
}

// credential prefers a session that an earlier command bought, as the job's token may be spent.
func (c *connection) credential(ctx context.Context) (string, error) {
	if session := strings.TrimSpace(os.Getenv(launch.SessionVariable)); session != "" && c.job.File == "" && c.job.Variable == "" {
		return session, nil
	}
	return c.idToken(ctx)
}

func (c *connection) idToken(ctx context.Context) (string, error) {
	audience := c.audience
	if audience == "" {
		var err error
		if audience, err = c.broker.Audience(ctx); err != nil {
			return "", fmt.Errorf("asking for the audience: %w", err)
		}
	}
	return c.job.Token(ctx, audience)
}

// mask only warns, because older agents cannot mask, and the session is still of use there.
func (c *connection) mask(command *cobra.Command, session string) {
	if err := c.job.Mask(command.Context(), command.ErrOrStderr(), session); err != nil {
		command.PrintErrln("postern: warning: the CI platform will not mask the session:", err)
	}
}

// termFlags narrow a session.
type termFlags struct {
	upstreams, scope []string
	ttl              time.Duration
}

func (f *termFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringSliceVar(&f.upstreams, "upstream", nil, "bind the session to this Upstream; may be repeated (POSTERN_UPSTREAM)")
	flags.StringArrayVar(&f.scope, "scope", nil, "narrow the session to UPSTREAM:NAME:ACTION,ACTION; may be repeated")
	flags.DurationVar(&f.ttl, "ttl", 0, "shorten the session's life (default: as long as Postern allows)")
}

func (f *termFlags) terms() (client.Terms, error) {
	terms := client.Terms{Upstreams: slices.Clone(f.upstreams), TTL: f.ttl}
	for _, entries := range f.scope {
		// An unset variable in a script must not widen the session.
		if strings.TrimSpace(entries) == "" {
			return terms, errors.New("--scope is empty")
		}
		terms.Scope = append(terms.Scope, strings.Fields(entries)...)
	}
	if f.ttl != 0 && f.ttl < time.Second {
		return terms, errors.New("--ttl must be at least 1s")
	}
	return terms, nil
}
