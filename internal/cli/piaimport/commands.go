// Package piaimport is the command postern import pia, which turns PIA's project files into manifests.
//
// It is off the path of a request. source/pia does the conversion, and this package prints it.
package piaimport

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/postern-dev/postern/internal/cli/exit"
	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/source/pia"
	"github.com/postern-dev/postern/internal/source/textfile"
)

type flags struct {
	options      pia.Options
	ids, parents []string
	format       *output.Format
}

// Commands returns the package's commands.
func Commands() []*cobra.Command {
	f := &flags{}
	command := &cobra.Command{
		Use:   "pia FILE",
		Short: "Turn a project file of Eclipse's PIA into manifests",
		Long: `Prints the manifests that allow what a PIA project file does. FILE, or - for standard input, is the
projects.yaml of PIA 0.1 and 0.2, or the file that "pia sync" reads. Nothing is fetched.

What the file does not hold is listed on standard error, and marked FILL IN in the manifests. Until it is
filled in, there or with --id and --parent, it allows nothing that PIA would have refused.

Exit codes: 0 the manifests were printed; 1 the file cannot be imported; 2 bad usage, or no such file.`,
		Example: `  postern import pia projects.yaml > rules.yaml
  postern import pia projects.yaml --url https://sbom.example.com --audience postern.example.com \
    --id eclipse-foo=4711 --parent foo-server=12345678-1234-1234-1234-123456789abc`,
		Args: cobra.ExactArgs(1),
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
			return []string{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt
		},
		RunE: f.run,
	}
	set := command.Flags()
	set.StringVar(&f.options.BaseURL, "url", "", "Dependency-Track's address (default: "+pia.URLVariable+", else PIA's default)")
	set.StringVar(&f.options.Audience, "audience", "", "the audience of the jobs' tokens (default: "+pia.AudienceVariable+", else PIA's default)")
	set.StringVarP(&f.options.Namespace, "namespace", "n", pia.Namespace, "the namespace of the TrustedPublishers")
	set.StringVar(&f.options.UpstreamName, "upstream", pia.UpstreamName, "the name of the Upstream, and of its Secret")
	set.StringArrayVar(&f.ids, "id", nil, "OWNER=ID: the numeric id of a GitHub owner, or of a GitLab project by its path; may be repeated")
	set.StringArrayVar(&f.parents, "parent", nil, "PRODUCT=UUID: the project under which a product's versions go; may be repeated")
	f.format = output.AddFlag(command, output.Text, output.JSON)

	parent := &cobra.Command{
		Use: "import", Short: "Turn another system's settings into manifests", Example: "  postern import pia projects.yaml",
		Args: cobra.NoArgs, RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	parent.AddCommand(command)
	return []*cobra.Command{parent}
}

func (f *flags) run(command *cobra.Command, args []string) error {
	notes, err := f.complete()
	if err != nil {
		return err
	}
	name, text, err := read(command, args[0])
	if err != nil {
		return err
	}
	file, conversion, err := convert(name, text, f.options)
	if err != nil {
		return exit.With(exit.No, err)
	}
	if err := checkUsed(conversion); err != nil {
		return err
	}
	if err := printManifests(command, *f.format, conversion); err != nil {
		return err
	}
	for _, warning := range file.Warnings {
		command.PrintErrln("warning:", warning)
	}
	command.PrintErrln("The file does not hold these; see to them before you apply the manifests:")
	for _, note := range append(notes, f.gapNotes(conversion)...) {
		command.PrintErrln("  -", note)
	}
	return nil
}

func read(command *cobra.Command, path string) (name string, text []byte, err error) {
	if path == "-" {
		name = "standard input"
		text, err = textfile.ReadFrom(name, command.InOrStdin())
		return name, text, err
	}
	text, err = textfile.Read(path)
	return path, text, err
}

func convert(name string, text []byte, options pia.Options) (*pia.File, *pia.Conversion, error) {
	document, err := textfile.ParseOne(name, text)
	if err != nil {
		return nil, nil, err
	}
	file, err := pia.Parse(document)
	if err != nil {
		return nil, nil, err
	}
	conversion, err := file.Convert(options)
	return file, conversion, err
}

// complete checks the flags and fills in their defaults. It returns a note for each default that may be wrong.
func (f *flags) complete() (notes []string, err error) {
	o := &f.options
	if o.BaseURL = cmp.Or(o.BaseURL, os.Getenv(pia.URLVariable)); o.BaseURL == "" {
		o.BaseURL = pia.DefaultURL
		notes = append(notes, "Dependency-Track's address: it is PIA's default, "+pia.DefaultURL+"; set yours with --url")
	}
	if o.BaseURL, err = pia.BaseURL(o.BaseURL); err != nil {
		return nil, fmt.Errorf("--url, or %s, %w", pia.URLVariable, err)
	}
	if o.Audience = cmp.Or(o.Audience, os.Getenv(pia.AudienceVariable)); o.Audience == "" {
		o.Audience = pia.DefaultAudience
		notes = append(notes, "the audience: it is PIA's default, "+pia.DefaultAudience+"; set yours with --audience")
	}
	for _, flag := range [][2]string{{"--namespace", o.Namespace}, {"--upstream", o.UpstreamName}} {
		if faults := validation.IsDNS1123Label(flag[1]); len(faults) > 0 {
			return nil, fmt.Errorf("%s %q: %s", flag[0], flag[1], faults[0])
		}
	}
	if o.IDs, err = pairs("--id", "OWNER=ID", f.ids, pia.IsID); err != nil {
		return nil, err
	}
	o.Parents, err = pairs("--parent", "PRODUCT=UUID", f.parents, pia.IsUUID)
	return notes, err
}

// pairs splits at the last equals sign, since a product's name may hold one.
func pairs(flag, form string, given []string, valid func(string) bool) (map[string]string, error) {
	values := map[string]string{}
	for _, pair := range given {
		i := strings.LastIndex(pair, "=")
		if i < 1 || !valid(pair[i+1:]) {
			return nil, fmt.Errorf("%s %q: write %s", flag, pair, form)
		}
		if _, twice := values[pair[:i]]; twice {
			return nil, fmt.Errorf("%s names %q twice", flag, pair[:i])
		}
		values[pair[:i]] = pair[i+1:]
	}
	return values, nil
}

func checkUsed(conversion *pia.Conversion) error {
	if unused := conversion.Unused(); len(unused) > 0 {
		return fmt.Errorf("--id or --parent names %q, for which the file needs no such value; check the spelling", unused[0])
	}
	return nil
}

func (f *flags) gapNotes(conversion *pia.Conversion) []string {
	notes := []string{
		fmt.Sprintf("the API key, which needs BOM_UPLOAD, PROJECT_CREATION_UPLOAD and VIEW_PORTFOLIO: "+
			"kubectl -n postern-system create secret generic %s --from-file=token=FILE", f.options.UpstreamName),
		"the namespace, on a cluster: kubectl create namespace " + f.options.Namespace,
	}
	for _, gap := range conversion.Gaps {
		flag := fmt.Sprintf("--id %q", gap.Of+"=ID")
		if gap.Field == pia.ParentField {
			flag = fmt.Sprintf("--parent %q", gap.Of+"=UUID")
		}
		notes = append(notes, fmt.Sprintf("the %s of %q, from %s: %s", gap.Field, gap.Of, gap.Source, flag))
	}
	return notes
}
