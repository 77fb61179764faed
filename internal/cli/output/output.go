// Package output is the flag -o, and the JSON that commands print. It is off the path of a request:
// every command that prints a result calls it.
package output

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// Format is a way to print a result.
type Format string

// The formats. Each command offers some of them.
const (
	Text     Format = "text"
	JSON     Format = "json"
	YAML     Format = "yaml"
	Markdown Format = "markdown"
	GitHub   Format = "github"
	SARIF    Format = "sarif"
	JUnit    Format = "junit"
)

// AddFlag adds -o to a command, and returns where its value will be. The first choice is the default.
func AddFlag(command *cobra.Command, choices ...Format) *Format {
	f := &flag{value: choices[0]}
	for _, choice := range choices {
		f.choices = append(f.choices, string(choice))
	}
	command.Flags().VarP(f, "output", "o", "how to print the result: "+strings.Join(f.choices, ", "))
	cobra.CheckErr(command.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(f.choices, cobra.ShellCompDirectiveNoFileComp)))
	return &f.value
}

// flag implements pflag.Value.
type flag struct {
	value   Format
	choices []string
}

func (f *flag) String() string { return string(f.value) }
func (f *flag) Type() string   { return "format" }

func (f *flag) Set(value string) error {
	if !slices.Contains(f.choices, value) {
		return fmt.Errorf("use one of %s", strings.Join(f.choices, ", "))
	}
	f.value = Format(value)
	return nil
}

// WriteJSON writes a result as indented JSON. It leaves <, > and & as they are, where Go would escape
// them for HTML: results hold CEL conditions such as "a && b", and go to terminals and jq, not into pages.
func WriteJSON[T any](out io.Writer, result T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}
