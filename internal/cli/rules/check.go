package rules

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/ruletools/review"
	"github.com/postern-dev/postern/internal/source/manifest"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check -f PATH...",
		Short: "Find the faults in rules",
		Long: `Compiles manifests as the broker does, and reports each fault with its file, line, field and fix.
An error makes its object deny. A warning marks what is risky or does nothing. No Secrets are needed.

Exit codes: 0 no errors; 1 errors, or with --strict warnings; 2 the check could not be made.`,
		Example: `  postern check -f rules/
  postern check -f platform -f '*=teams' -o github
  kubectl get postern -A -o yaml | postern check -f -`,
		Args: cobra.NoArgs,
	}
	in, format := addInput(cmd), output.AddFlag(cmd, output.Text, output.JSON, output.GitHub, output.SARIF)
	strict := cmd.Flags().Bool("strict", false, "fail on warnings too")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		rules, err := in.read(cmd)
		if err != nil {
			return err
		}
		report := newCheckReport(rules)
		if report.Objects == 0 && report.Errors == 0 {
			return errors.New("found none of Postern's objects in " + strings.Join(in.files, ", "))
		}
		if err := report.write(cmd.OutOrStdout(), *format); err != nil {
			return err
		}
		return failIf(report.Errors > 0 || *strict && report.Warnings > 0)
	}
	return cmd
}

type checkReport struct {
	Objects  int       `json:"objects"`
	Errors   int       `json:"errors"`
	Warnings int       `json:"warnings"`
	Findings []finding `json:"findings"`
}

const (
	severityError   = "error"
	severityWarning = "warning"
)

type finding struct {
	Severity string        `json:"severity"`
	Reason   policy.Reason `json:"reason"`
	File     string        `json:"file"`
	Line     int           `json:"line,omitempty"`
	Column   int           `json:"column,omitempty"`
	Object   policy.Ref    `json:"object,omitzero"`
	Field    string        `json:"field,omitempty"`
	Message  string        `json:"message"`
	Fix      string        `json:"fix,omitempty"`

	problem manifest.Problem
}

func newCheckReport(rules *ruleSet) checkReport {
	objects := rules.Objects
	report := checkReport{
		Objects:  len(objects.Providers) + len(objects.Upstreams) + len(objects.Publishers) + len(objects.Guards),
		Findings: []finding{},
	}
	for _, p := range rules.Report(review.Lint(objects, rules.index)) {
		f := finding{severityWarning, p.Reason, p.File, p.Line, p.Column, p.Ref, p.Field, p.Message, p.Fix, p}
		if p.IsError() {
			f.Severity = severityError
			report.Errors++
		} else {
			report.Warnings++
		}
		report.Findings = append(report.Findings, f)
	}
	return report
}

// sentence gives the object, the field, the fault and the fix.
func (f finding) sentence() string { return manifest.Problem{Finding: f.problem.Finding}.String() }

func (r checkReport) write(out io.Writer, format output.Format) error {
	switch format {
	case output.JSON:
		return output.WriteJSON(out, r)
	case output.SARIF:
		return output.WriteJSON(out, r.sarif())
	}
	p := newPrinter(out)
	for _, f := range r.Findings {
		if format == output.GitHub {
			p.linef(plain, "%s", f.annotation())
			continue
		}
		c, unfixed := yellow, f
		if f.Severity == severityError {
			c = red
		}
		unfixed.problem.Fix = ""
		p.linef(c, "%s: %s: %s [%s]", f.problem.Position, f.Severity, unfixed.sentence(), f.Reason)
		if f.Fix != "" {
			p.linef(plain, "    fix: %s", f.Fix)
		}
	}
	p.linef(bold, "%s: %s, %s", count(r.Objects, "object"), count(r.Errors, "error"), count(r.Warnings, "warning"))
	return p.err
}

var (
	annotationData     = strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A")
	annotationProperty = strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A", ":", "%3A", ",", "%2C")
)

// annotation is a workflow command of GitHub Actions, escaped as its runner expects:
// https://docs.github.com/en/actions/reference/workflows-and-actions/workflow-commands
// https://github.com/actions/runner/blob/079cdb1d05fe/src/Runner.Common/ActionCommand.cs
func (f finding) annotation() string {
	return fmt.Sprintf("::%s file=%s,line=%d,col=%d,title=%s::%s", f.Severity, annotationProperty.Replace(repositoryPath(f.File)),
		cmp.Or(f.Line, 1), cmp.Or(f.Column, 1), f.Reason, annotationData.Replace(f.sentence()))
}
