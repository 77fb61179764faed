package output

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestTheFlagTakesOnlyItsCommandsChoices(t *testing.T) {
	command := &cobra.Command{}
	format := AddFlag(command, YAML, JSON)
	if err := command.ParseFlags([]string{"-o", "text"}); err == nil || !strings.Contains(err.Error(), "use one of yaml, json") || *format != YAML {
		t.Errorf("got %s and %v", *format, err)
	}
	if err := command.ParseFlags([]string{"-o", "json"}); err != nil || *format != JSON {
		t.Errorf("got %s and %v", *format, err)
	}
}

func TestJSONShowsAConditionAsWritten(t *testing.T) {
	var out strings.Builder
	if err := WriteJSON(&out, []string{"a < 1 && b"}); err != nil || out.String() != "[\n  \"a < 1 && b\"\n]\n" {
		t.Errorf("got %q and %v", out.String(), err)
	}
}
