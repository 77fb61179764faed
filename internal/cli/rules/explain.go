package rules

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/internal/cli/exit"
	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/ruletools/review"
)

const shownRules = 8

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain [-f PATH...] --claims FILE [--upstream U --name N]",
		Short: "Show why a job is allowed or refused",
		Long: `Decides a request with the broker's own code, and shows for each candidate rule which claim differed,
seen beside wanted. A token is not verified: its signature and its times are not checked.
Without a target, it shows which rules match the job. Without -f, it reads the cluster.

Exit codes: 0 allowed; 1 denied; 2 no verdict could be given; 3 it depends on the upstream.`,
		Example: `  postern explain -f rules/ --claims claims.yaml --upstream images --name widgets/app --version v1.2.0
  postern explain --context production --claims - --upstream pypi --name widget < token.jwt
  postern explain -f rules/ --anonymous --upstream images --name widgets/app --action read`,
		Args: cobra.NoArgs,
	}
	in, format := addInput(cmd).orCluster(cmd), output.AddFlag(cmd, output.Text, output.JSON)
	target := in.addTarget(cmd, ecosystem.Publish, "what the caller wants to do")
	flags := cmd.Flags()
	claimsPath := flags.String("claims", "", "a `file` with claims, as YAML or JSON, or with a token; - for standard input")
	anonymous := flags.Bool("anonymous", false, "ask about a caller with no credential")
	provider := flags.String("provider", "", "the OIDCProvider, for claims that have no iss")
	everything := flags.Bool("all", false, "show every candidate rule, not only the nearest")
	in.completeFrom(cmd, "provider", providerNames)
	cmd.MarkFlagsOneRequired("claims", "anonymous")
	cmd.MarkFlagsMutuallyExclusive("claims", "anonymous")
	cmd.MarkFlagsRequiredTogether("upstream", "name")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		question := review.Question{Provider: *provider, Now: in.at.time()}
		if flags.Changed("upstream") {
			question.Target = *target
			question.Target.Action = cmp.Or(target.Action, ecosystem.Publish)
		} else if flags.Changed("action") || flags.Changed("version") {
			return errors.New("--action and --version need --upstream and --name")
		}
		var fromToken bool
		if !*anonymous {
			if question.Claims, fromToken, err = readClaims(cmd, *claimsPath, in); err != nil {
				return err
			}
		}
		rules, err := in.load(cmd)
		if err != nil {
			return err
		}
		e, err := review.Explain(rules.index, question)
		if err != nil {
			return err
		}
		if fromToken {
			e.Notes = append([]string{"the token was not verified: its claims are taken as they stand"}, e.Notes...)
		}
		if *format == output.JSON {
			err = output.WriteJSON(cmd.OutOrStdout(), struct {
				*review.Explanation
				Verified bool `json:"verified"`
			}{Explanation: e})
		} else {
			p := newPrinter(cmd.OutOrStdout())
			p.verdict(e.Answer, question.Target)
			limit := shownRules
			if *everything {
				limit = len(e.Rules)
			}
			p.explanation("", rules, e, limit)
			err = p.err
		}
		return cmp.Or(err, verdictStatus(e.Verdict))
	}
	return cmd
}

func verdictStatus(verdict review.Verdict) error {
	if verdict == review.DependsOnUpstream {
		return exit.With(exitDepends, nil)
	}
	return failIf(verdict != review.Allow)
}

func (p *printer) verdict(answer review.Answer, target review.Target) {
	what := "a publisher or a guard knows this caller"
	if target != (review.Target{}) {
		what = target.String()
	}
	switch answer.Verdict {
	case review.Allow:
		p.linef(green, "ALLOWED: %s", what)
		if answer.Guard != "" {
			p.linef(plain, "  by the guard %s", answer.Guard)
		}
	case review.DependsOnUpstream:
		p.linef(yellow, "DEPENDS ON UPSTREAM: %s", what)
		p.linef(plain, "  %s", answer.Message)
	case review.Deny:
		p.linef(red, "DENIED (%s): %s", answer.Code, answer.Message)
	}
}

var outcomeWords = map[review.Outcome]struct {
	colour colour
	text   string
}{
	review.Allows:     {green, "allows it"},
	review.Matches:    {yellow, "matches the job"},
	review.OutOfForce: {yellow, "matches the job, but does not count"},
	review.Differs:    {bold, "does not match the job"},
}

// explanation prints what led to a verdict.
func (p *printer) explanation(indent string, rules *ruleSet, e *review.Explanation, limit int) {
	for _, note := range e.Notes {
		p.linef(plain, "%s  note: %s", indent, note)
	}
	if len(e.Token) > 0 {
		p.blank()
		p.linef(bold, "%sOIDCProvider %s", indent, cmp.Or(e.Provider, "not found"))
		p.checks(indent, e.Token)
	}
	for _, rule := range e.Rules[:min(len(e.Rules), limit)] {
		p.blank()
		words := outcomeWords[rule.Outcome]
		p.linef(words.colour, "%s%s/%s%s %s", indent, rule.Ref.Namespace, rule.Ref.Name, rules.where(rule.Ref), words.text)
		p.rule(indent, rule)
	}
	switch hidden := len(e.Rules) - limit; {
	case hidden > 0:
		p.blank()
		p.linef(faint, "%s%s further off; postern explain --all shows them", indent, count(hidden, "rule"))
	case len(e.Rules) == 0 && e.Provider != "" && e.Verdict == review.Deny:
		p.linef(plain, "%s  note: no rule names this job's owner, and none reaches the target", indent)
	}
}

func (p *printer) rule(indent string, rule review.Rule) {
	if rule.Inactive != "" {
		p.step(indent, false, rule.Inactive, "")
	}
	p.checks(indent, rule.Claims)
	if c := rule.Condition; c != nil {
		p.step(indent, c.Met, "condition: "+strings.Join(strings.Fields(c.Expression), " "), c.Error)
	}
	for _, g := range rule.Grants {
		p.step(indent, g.Covers, "grant: "+g.Grant, g.Why)
	}
}

func (p *printer) checks(indent string, checks []review.Check) {
	for _, c := range checks {
		seen := "missing"
		if c.Seen != nil {
			seen = cmp.Or(quoteAll(c.Seen, ", "), "no plain value")
		}
		if c.Met {
			p.step(indent, true, c.Claim+": "+seen, "")
		} else {
			p.step(indent, false, c.Claim+": seen "+seen+", wanted "+cmp.Or(quoteAll(c.Wanted, " or "), "nothing"), c.Hint)
		}
	}
}

func (p *printer) step(indent string, met bool, text, detail string) {
	if met {
		p.linef(faint, "%s  ok  %s", indent, text)
	} else {
		p.linef(red, "%s  NO  %s", indent, text)
	}
	if detail != "" {
		p.linef(plain, "%s      %s", indent, detail)
	}
}

func quoteAll(texts []string, separator string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = strconv.Quote(text)
	}
	return strings.Join(quoted, separator)
}
