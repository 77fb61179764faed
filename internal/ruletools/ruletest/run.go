package ruletest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/ruletools/review"
)

// Result is the outcome of one case.
type Result struct {
	Name   string `json:"name"`
	File   string `json:"file"`
	Line   int    `json:"line"`
	Passed bool   `json:"passed"`
	// Failure sets what was expected beside what happened.
	Failure     string              `json:"failure,omitempty"`
	Target      review.Target       `json:"target"`
	Explanation *review.Explanation `json:"explanation,omitempty"`
}

// Report is the outcome of a run.
type Report struct {
	Passed  int      `json:"passed"`
	Failed  int      `json:"failed"`
	Results []Result `json:"results"`
	// Unexercised lists the publishers and guards that allowed no case.
	Unexercised []policy.Ref `json:"unexercised"`
}

// Run decides each case with the broker's code.
func Run(index *policy.Index, cases []Case, now time.Time) Report {
	report := Report{Unexercised: []policy.Ref{}}
	exercised := map[string]bool{}
	for _, c := range cases {
		if c.Question.Now.IsZero() {
			c.Question.Now = now
		}
		result := Result{Name: c.Name, File: c.File, Line: c.Line, Target: c.Question.Target}
		answer, err := review.Decide(index, c.Question)
		if err = cmp.Or(err, c.checkForSlips(index, answer)); err != nil {
			result.Failure = "the case cannot be run: " + err.Error()
		} else if result.Failure = cmp.Or(c.failure(answer), c.partlyAllowed(index)); result.Failure != "" {
			result.Explanation, _ = review.Explain(index, c.Question) // It fails only where Decide does.
		}
		for _, name := range allowedBy(answer) {
			exercised[name] = true
		}
		if result.Passed = result.Failure == ""; result.Passed {
			report.Passed++
		} else {
			report.Failed++
		}
		report.Results = append(report.Results, result)
	}
	for _, p := range index.Publishers {
		if !exercised[p.Key] {
			report.Unexercised = append(report.Unexercised, p.Ref())
		}
	}
	for name := range index.Guards {
		if !exercised[name] {
			report.Unexercised = append(report.Unexercised, policy.Ref{Kind: v1alpha1.ContentGuardKind, Name: name})
		}
	}
	slices.SortFunc(report.Unexercised, func(a, b policy.Ref) int { return cmp.Compare(a.String(), b.String()) })
	return report
}

func allowedBy(answer review.Answer) []string {
	if answer.Guard == "" {
		return answer.Publishers
	}
	return append(slices.Clone(answer.Publishers), answer.Guard)
}

// checkForSlips refuses a case that would be denied whatever the rules say, such as one with a misspelt
// issuer. With "expect: deny" it would pass for ever, and test nothing.
func (c Case) checkForSlips(index *policy.Index, answer review.Answer) error {
	beforeAnyRule := []denial.Code{denial.UnknownIssuer, denial.WrongAudience, denial.BadRequest}
	if c.Expect == review.Deny && c.Code == "" && slices.Contains(beforeAnyRule, answer.Code) {
		return fmt.Errorf("it is denied before any rule is tried (%s); if that is meant, add code: %s", answer.Message, answer.Code)
	}
	set := c.Question.Claims
	provider, err := review.FindProvider(index, c.Question.Provider, set.Text("iss"))
	if set == nil || provider == nil || err != nil {
		return nil //nolint:nilerr // Decide has reported it.
	}
	for _, derived := range provider.Profile.Derived {
		if set.Get(derived.Claim).Kind != claims.Absent && set.Get(derived.From).Kind == claims.Absent {
			return fmt.Errorf("a token's own %s counts for nothing; give %s, from which Postern takes it", derived.Claim, derived.From)
		}
	}
	return nil
}

// partlyAllowed is for "expect: deny" on a word that stands for several actions, as publish does at GitLab.
// The word is denied as soon as one of them is, but the author means that none is allowed. It returns a
// failure if one is.
func (c Case) partlyAllowed(index *policy.Index) string {
	u := index.Upstreams[c.Question.Target.Upstream]
	actions := u.Expand(c.Question.Target.Action)
	if c.Expect != review.Deny || len(actions) < 2 {
		return ""
	}
	// Pulp's publish includes a view of one's own tasks, which every reader has.
	if writes := slices.DeleteFunc(slices.Clone(actions), u.IsRead); len(writes) > 0 {
		actions = writes
	}
	for _, action := range actions {
		c.Question.Target.Action = action
		if answer, err := review.Decide(index, c.Question); err == nil && answer.Verdict != review.Deny {
			return c.failure(answer) + " for the action " + action
		}
	}
	return ""
}

func (c Case) failure(answer review.Answer) string {
	by := allowedBy(answer)
	if answer.Verdict == c.Expect && (c.Code == "" || c.Code == answer.Code) && (c.By == "" || slices.Contains(by, c.By)) {
		return ""
	}
	return fmt.Sprintf("expected %s, got %s", outcome(c.Expect, c.Code, c.By), outcome(answer.Verdict, answer.Code, strings.Join(by, ", ")))
}

func outcome(verdict review.Verdict, code denial.Code, by string) string {
	switch {
	case code != "":
		return fmt.Sprintf("%s (%s)", verdict, code)
	case by != "":
		return fmt.Sprintf("%s by %s", verdict, by)
	}
	return string(verdict)
}
