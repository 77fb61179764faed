// Package operator is the command postern operator.
//
// It is off the path of a request: it starts the broker, the controllers and the webhook, and connects
// them.
package operator

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/postern-dev/postern/internal/cli/brokerflags"
	"github.com/postern-dev/postern/internal/cli/flagenv"
	"github.com/postern-dev/postern/webhook"
)

// minRotation keeps the keys few: each is kept for a day after it retires.
const minRotation = time.Hour

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	var s settings
	command := &cobra.Command{
		Use:   "operator",
		Short: "Run the broker, the controllers and the webhook against a cluster",
		Long: `Serves from the OIDCProviders, Upstreams, TrustedPublishers and ContentGuards of a cluster,
and reports on each in its status. Run several replicas: all serve, and one writes status.

Audit records go to standard output and logs to standard error.
Each flag is also a variable: --lease-name is POSTERN_LEASE_NAME.`,
		Example: "  kubectl apply -k config/crd\n  kubectl create namespace postern-system\n  postern operator",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := flagenv.Apply(command.Flags()); err != nil {
				return err
			}
			if err := s.check(); err != nil {
				return err
			}
			return s.run(command.Context(), command.OutOrStdout(), command.ErrOrStderr())
		},
	}
	s.register(command.Flags())
	return []*cobra.Command{command}
}

// settings is the flags' values.
type settings struct {
	brokerflags.Flags
	kubeconfig, leaseName string
	keySecret             string
	keyRotation           time.Duration
	webhook               webhook.Options
}

func (s *settings) register(flags *pflag.FlagSet) {
	s.Register(flags, "")
	flags.StringVar(&s.kubeconfig, "kubeconfig", "", "how to reach the cluster (default: KUBECONFIG, else ~/.kube/config, else the pod's service account)")
	flags.StringVar(&s.leaseName, "lease-name", "postern", "the Lease of the replica that writes status")
	flags.StringVar(&s.keySecret, "session-key-secret", "postern-session-keys", "the Secret, made if missing, with the keys that sign sessions")
	flags.DurationVar(&s.keyRotation, "session-key-rotation", 30*24*time.Hour, "how long one key signs sessions; 0 for ever")

	flags.StringVar(&s.webhook.Listen, "webhook-listen", "", "address of the admission webhook, such as :9443 (default: no webhook)")
	flags.StringVar(&s.webhook.CertDir, "webhook-cert-dir", "", "folder with the webhook's tls.crt and tls.key, read again when they change (default: a self-managed certificate)")
	flags.StringVar(&s.webhook.Secret.Name, "webhook-cert-secret", "postern-webhook-cert", "the Secret, made if missing, with the self-managed certificate")
	flags.StringVar(&s.webhook.Service, "webhook-service", "postern-webhook", "the Service that the self-managed certificate names")
	flags.StringVar(&s.webhook.Configuration, "webhook-configuration", "postern", "the ValidatingWebhookConfiguration that gets the self-managed CA")
}

// check refuses bad flags at start-up. An invalid name would otherwise be refused by the API server on
// every retry, for ever.
func (s *settings) check() error {
	var faults []error
	name := func(flag, value string, problems func(string) []string) {
		if found := problems(value); len(found) > 0 {
			faults = append(faults, fmt.Errorf("--%s %q: %s", flag, value, strings.Join(found, "; ")))
		}
	}
	name("namespace", s.Namespace, validation.IsDNS1123Label)
	name("lease-name", s.leaseName, validation.IsDNS1123Label)
	name("session-key-secret", s.keySecret, validation.IsDNS1123Subdomain)
	name("webhook-cert-secret", s.webhook.Secret.Name, validation.IsDNS1123Subdomain)
	name("webhook-service", s.webhook.Service, validation.IsDNS1123Label)
	name("webhook-configuration", s.webhook.Configuration, validation.IsDNS1123Subdomain)
	if s.keyRotation != 0 && s.keyRotation < minRotation {
		faults = append(faults, errors.New("--session-key-rotation must be at least 1h, or 0 for never"))
	}
	if s.keySecret == s.webhook.Secret.Name {
		faults = append(faults, errors.New("--session-key-secret and --webhook-cert-secret must differ"))
	}
	if s.webhook.CertDir != "" && s.webhook.Listen == "" {
		faults = append(faults, errors.New("--webhook-cert-dir needs --webhook-listen"))
	}
	return errors.Join(faults...)
}
