package brokerflags

import (
	"io"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/cli/flagenv"
	"github.com/postern-dev/postern/internal/testkit"
)

func optionsOf(t *testing.T, args ...string) (broker.Options, error) {
	var flags Flags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Register(set, "127.0.0.1")
	testkit.Must(t, set.Parse(args))
	if err := flagenv.Apply(set); err != nil {
		return broker.Options{}, err
	}
	options, _, err := flags.Options(t.Context(), io.Discard, io.Discard)
	return options, err
}

func TestABadFlagIsNamedAndNotRepeatedIfSecret(t *testing.T) {
	for _, arg := range []string{
		"--external-url=postern.example.com", "--external-url=https://postern.example.com/prefix", "--external-url=https://u:planted@postern.example.com",
		"--spool-size=lots", "--spool-size=0", "--trusted-proxies=10.0.0.0/33", "--session-ttl=25h", "--max-uploads=0", "--idle-timeout=0s",
		"--log-level=loud", "--otlp-endpoint=collector:4318", "--store-url=valkey://:planted@store", "--store-url=redis://:planted@store:port",
		"--store-password-file=/dev/null",
	} {
		flag, _, _ := strings.Cut(arg, "=")
		if _, err := optionsOf(t, arg); err == nil || !strings.Contains(err.Error(), flag) || strings.Contains(err.Error(), "planted") {
			t.Errorf("%s: %v", arg, err)
		}
	}
}

func TestAFlagBeatsItsVariable(t *testing.T) {
	t.Setenv("POSTERN_LISTEN", "127.0.0.1:1")
	t.Setenv("POSTERN_AUDIENCE", "variable")
	t.Setenv("POSTERN_TRUSTED_PROXIES", "10.0.0.0/8, 192.0.2.1")
	options, err := optionsOf(t, "--audience=flag")
	if err != nil || options.Listen != "127.0.0.1:1" || options.Gate.Audience != "flag" || len(options.Gate.TrustedProxies) != 2 {
		t.Errorf("got %+v, %v", options, err)
	}
	t.Setenv("POSTERN_SESSION_TTL", "soon")
	if _, err := optionsOf(t); err == nil || !strings.Contains(err.Error(), "POSTERN_SESSION_TTL") {
		t.Errorf("got %v", err)
	}
}
