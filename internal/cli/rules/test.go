package rules

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/ruletools/ruletest"
	"github.com/postern-dev/postern/internal/source/manifest"
)

func testCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "test -f PATH... TESTS...",
		Short: "Run policy tests against rules",
		Long: `Decides each case of some files or folders, and compares the verdict with the one expected.
It also lists the publishers and guards that allowed no case. A file of cases looks like this:

  defaults:                  # provider, claims, target and at, for every case
    provider: github
    claims: {repository: acme/widget, ref: refs/heads/main, event_name: push}
    target: {upstream: images, name: widgets/app, action: publish}
  cases:
    - name: main publishes
      expect: allow
    - name: another branch does not
      claims: {ref: refs/heads/topic}
      expect: deny
      code: no-publisher

Exit codes: 0 every case passed; 1 one failed, or with --strict a rule was not exercised; 2 the tests could not be run.`,
		Example: `  postern test -f platform -f '*=teams' tests/
  postern test -f rules/ tests.yaml -o junit > report.xml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name a file or a folder of test cases")
			}
			return nil
		},
	}
	in, format := addInput(cmd), output.AddFlag(cmd, output.Text, output.JSON, output.JUnit)
	strict := cmd.Flags().Bool("strict", false, "fail if a publisher or a guard allowed no case")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cases, err := readCases(cmd, args, in)
		if err != nil {
			return err
		}
		rules, err := in.load(cmd)
		if err != nil {
			return err
		}
		report := ruletest.Run(rules.index, cases, in.at.time())
		switch out := cmd.OutOrStdout(); *format {
		case output.JSON:
			err = output.WriteJSON(out, report)
		case output.JUnit:
			err = writeJUnit(out, rules, report, *strict)
		default:
			err = writeTestReport(out, rules, report)
		}
		return cmp.Or(err, failIf(report.Failed > 0 || *strict && len(report.Unexercised) > 0))
	}
	return cmd
}

func readCases(cmd *cobra.Command, paths []string, rules *input) ([]ruletest.Case, error) {
	var cases []ruletest.Case
	for _, root := range paths {
		files, err := manifest.List(root)
		if err != nil {
			return nil, err
		}
		if len(files) == 0 {
			return nil, fmt.Errorf("%s holds no .yaml, .yml or .json file", root)
		}
		for _, path := range files {
			name, text, err := readText(cmd, path, rules)
			if err != nil {
				return nil, err
			}
			more, err := ruletest.Parse(name, text)
			if err != nil {
				return nil, err
			}
			cases = append(cases, more...)
		}
	}
	return cases, nil
}

func writeTestReport(out io.Writer, rules *ruleSet, report ruletest.Report) error {
	p := newPrinter(out)
	for _, result := range report.Results {
		if result.Passed {
			p.linef(green, "ok    %s", result.Name)
			continue
		}
		p.linef(red, "FAIL  %s (%s:%d)", result.Name, result.File, result.Line)
		p.failure("      ", rules, result)
		p.blank()
	}
	if len(report.Unexercised) > 0 {
		p.blank()
		p.linef(yellow, "No case was allowed by:")
		for _, ref := range report.Unexercised {
			p.linef(plain, "  %s%s", ref, rules.where(ref))
		}
	}
	p.blank()
	p.linef(bold, "%d passed, %d failed", report.Passed, report.Failed)
	return p.err
}

func (p *printer) failure(indent string, rules *ruleSet, result ruletest.Result) {
	const nearest = 3
	p.linef(plain, "%s%s: %s", indent, result.Target, result.Failure)
	if e := result.Explanation; e != nil {
		if e.Message != "" {
			p.linef(plain, "%s  %s", indent, e.Message)
		}
		p.explanation(indent, rules, e, nearest)
	}
}

// JUnit XML has no formal specification. These types follow the common form:
// https://github.com/testmoapp/junitxml/blob/1bcb6fb8b620/README.md
type (
	junitSuites struct {
		XMLName xml.Name `xml:"testsuites"`
		junitCounts
		Suites []*junitSuite `xml:"testsuite"`
	}
	junitCounts struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
	}
	junitSuite struct {
		Name string `xml:"name,attr"`
		junitCounts
		Cases []junitCase `xml:"testcase"`
	}
	junitCase struct {
		Name    string     `xml:"name,attr"`
		Class   string     `xml:"classname,attr"`
		File    string     `xml:"file,attr,omitempty"`
		Line    int        `xml:"line,attr,omitempty"`
		Failure *junitNote `xml:"failure"`
		Skipped *junitNote `xml:"skipped"`
	}
	junitNote struct {
		Message string `xml:"message,attr"`
		Text    string `xml:",chardata"`
	}
)

// add files a case in the suite of its class.
func (s *junitSuites) add(c junitCase) {
	if len(s.Suites) == 0 || s.Suites[len(s.Suites)-1].Name != c.Class {
		s.Suites = append(s.Suites, &junitSuite{Name: c.Class})
	}
	suite := s.Suites[len(s.Suites)-1]
	suite.Cases = append(suite.Cases, c)
	for _, counts := range []*junitCounts{&s.junitCounts, &suite.junitCounts} {
		if counts.Tests++; c.Failure != nil {
			counts.Failures++
		}
	}
}

func writeJUnit(out io.Writer, rules *ruleSet, report ruletest.Report, strict bool) error {
	var suites junitSuites
	for _, result := range report.Results {
		c := junitCase{Name: result.Name, Class: result.File, File: result.File, Line: result.Line}
		if !result.Passed {
			var text strings.Builder
			newPrinter(&text).failure("", rules, result)
			c.Failure = &junitNote{result.Failure, text.String()}
		}
		suites.add(c)
	}
	for _, ref := range report.Unexercised {
		c := junitCase{Name: ref.String(), Class: "unexercised", Skipped: &junitNote{Message: "no case was allowed by it"}}
		if strict {
			c.Failure, c.Skipped = c.Skipped, nil
		}
		suites.add(c)
	}
	text, err := xml.MarshalIndent(suites, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(out, "%s%s\n", xml.Header, text)
	}
	return err
}
