// Package flagenv lets a POSTERN_* variable stand in for a flag.
//
// It is off the path of a request: operator, serve and the job commands call it before they run.
package flagenv

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// Name returns a flag's variable.
func Name(flag string) string {
	return "POSTERN_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Apply sets each flag that was not given from its variable: the flags named, or all if none is.
func Apply(flags *pflag.FlagSet, only ...string) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		value := os.Getenv(Name(flag.Name))
		if err != nil || value == "" || flag.Changed || flag.Name == "help" || (len(only) > 0 && !slices.Contains(only, flag.Name)) {
			return
		}
		if setErr := flags.Set(flag.Name, value); setErr != nil {
			err = fmt.Errorf("%s: %w", Name(flag.Name), setErr)
		}
	})
	return err
}
