package rules

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/ruletools/review"
)

func whoCanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "who-can [-f PATH...] --upstream U --name N",
		Short: "List who may do what to a name",
		Long: `Lists every publisher and guard that can reach a name, with its actions and what it asks of a caller.
Without -f, it reads the cluster.

Exit codes: 0 the list was made, even if it is empty; 2 it could not be.`,
		Example: `  postern who-can -f rules/ --upstream images --name widgets/app
  postern who-can --context production --upstream pypi --name widget --action publish -o json`,
		Args: cobra.NoArgs,
	}
	in, format := addInput(cmd).orCluster(cmd), output.AddFlag(cmd, output.Text, output.JSON)
	target := in.addTarget(cmd, "", "list only those who hold this action")
	require(cmd, "upstream", "name")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		rules, err := in.load(cmd)
		if err != nil {
			return err
		}
		result, err := review.WhoCan(rules.index, *target, in.at.time())
		if err != nil {
			return err
		}
		if len(in.files) > 0 {
			result.Notes = append(result.Notes, review.LabelNotes(rules.Objects, target.Upstream)...)
		}
		if *format == output.JSON {
			return output.WriteJSON(cmd.OutOrStdout(), result)
		}
		p := newPrinter(cmd.OutOrStdout())
		p.whoCan(rules, result)
		return p.err
	}
	return cmd
}

func (p *printer) whoCan(rules *ruleSet, result *review.WhoCanResult) {
	p.linef(bold, "%s at %s, in the domain %s", result.Name, result.Upstream, cmp.Or(result.Domain, "of nobody"))
	for _, note := range result.Notes {
		p.linef(yellow, "  note: %s", note)
	}
	for _, holder := range result.Publishers {
		p.blank()
		p.linef(green, "%s%s", holder.Ref, rules.where(holder.Ref))
		for _, h := range holder.Grants {
			text := strings.Join(h.Actions, ", ")
			if len(h.Versions) > 0 {
				text += " (writes only the versions " + strings.Join(h.Versions, ", ") + ")"
			}
			if len(h.If) > 0 {
				text += ", if " + strings.Join(h.If, ", and ")
			}
			p.linef(plain, "  may %s", text)
		}
		p.terms(holder.Terms)
	}
	for _, guard := range result.Guards {
		ref := policy.Ref{Kind: v1alpha1.ContentGuardKind, Name: guard.Name}
		p.blank()
		p.linef(green, "%s%s decides downloads", ref, rules.where(ref))
		for _, admitted := range guard.Admits() {
			p.linef(plain, "  admits %s", admitted)
		}
		p.terms(guard.Terms)
	}
	if len(result.Publishers)+len(result.Guards) == 0 {
		p.blank()
		p.linef(plain, "No publisher or guard reaches it.")
	}
	for _, holder := range result.Inactive {
		p.blank()
		p.linef(faint, "%s%s would, but %s", holder.Ref, rules.where(holder.Ref), holder.Why)
	}
}

func (p *printer) terms(terms []review.Term) {
	for _, term := range terms {
		p.linef(plain, "    %s", term)
	}
}
