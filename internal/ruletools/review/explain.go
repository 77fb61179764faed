package review

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/spelling"
)

// Explanation is an Answer with its working. Unlike a denial, it shows every rule that bears on it.
type Explanation struct {
	Answer
	Provider string `json:"provider,omitempty"`
	// Domain holds the target's name.
	Domain string `json:"domain,omitempty"`
	// Token lists the provider's own checks: the audience and requiredClaims.
	Token []Check `json:"token,omitempty"`
	// Rules lists the publishers that name the token's owner or reach the target, the nearest first.
	Rules []Rule   `json:"rules"`
	Notes []string `json:"notes,omitempty"`
}

// Check compares one claim with what is wanted of it.
type Check struct {
	Claim string `json:"claim"`
	// Seen is null if the token has no such claim.
	Seen   []string `json:"seen"`
	Wanted []string `json:"wanted"`
	Met    bool     `json:"met"`
	// Hint names the likely slip.
	Hint string `json:"hint,omitempty"`
}

// Outcome is how far a rule went with a request.
type Outcome string

// The outcomes, the nearest to allowing first.
const (
	Allows     Outcome = "allows"
	Matches    Outcome = "matches"
	OutOfForce Outcome = "out-of-force"
	Differs    Outcome = "differs"
)

var outcomes = []Outcome{Allows, Matches, OutOfForce, Differs}

// Rule is how one publisher fared.
type Rule struct {
	Ref     policy.Ref `json:"publisher"`
	Outcome Outcome    `json:"outcome"`
	// Inactive says why the rule gives this token nothing, whatever its claims and grants say.
	Inactive  string          `json:"inactive,omitempty"`
	Claims    []Check         `json:"claims"`
	Condition *ConditionCheck `json:"condition,omitempty"`
	Grants    []GrantCheck    `json:"grants,omitempty"`

	misses  int
	reaches bool
}

// ConditionCheck is the result of a rule's CEL expression.
type ConditionCheck struct {
	Expression string `json:"expression"`
	Met        bool   `json:"met"`
	Error      string `json:"error,omitempty"`
}

// GrantCheck says whether one of a rule's grants on the upstream covers the request.
type GrantCheck struct {
	Index  int    `json:"index"`
	Grant  string `json:"grant"`
	Covers bool   `json:"covers"`
	Why    string `json:"why,omitempty"`
}

// Explain answers a question, and shows how each candidate rule fared.
func Explain(index *policy.Index, question Question) (*Explanation, error) {
	q, err := newInquiry(index, question)
	if err != nil {
		return nil, err
	}
	e := &Explanation{Answer: q.answer(), Rules: []Rule{}}
	q.explainTarget(e)
	switch {
	case q.provider != nil:
		q.explainToken(e)
		q.explainRules(e)
	case q.Claims != nil:
		var issuers []string
		for _, name := range sortedKeys(index.Providers) {
			issuers = append(issuers, index.Providers[name].Spec.Issuer)
		}
		check := Check{Claim: "iss", Seen: seen(q.Claims.Get("iss")), Wanted: issuers}
		if nearest, ok := spelling.Nearest(q.Claims.Text("iss"), issuers); ok {
			check.Hint = fmt.Sprintf("an issuer is compared exactly, final slash included; the nearest is %q", nearest)
		}
		e.Token = append(e.Token, check)
	}
	return e, nil
}

func (q *inquiry) explainTarget(e *Explanation) {
	if q.upstream == nil {
		return
	}
	name, err := q.upstream.Ecosystem.Name(q.Target.Name)
	if err != nil {
		return
	}
	domain, _ := q.upstream.Owner(name)
	if domain = cmp.Or(domain, q.target.ClaimedBy); domain == nil {
		e.Notes = append(e.Notes, "no domain of the upstream lists this name")
		return
	}
	e.Domain = domain.Name
	if entry, _ := q.upstream.DecidingGuard(domain, name, q.target.Action); entry != nil {
		e.Notes = append(e.Notes, fmt.Sprintf("the ContentGuard %s decides this download: %s", entry.Name, guardAccess(entry)))
	}
}

func (q *inquiry) explainToken(e *Explanation) {
	e.Provider = q.provider.Name
	if aud := q.Claims.Get("aud"); aud.Kind != claims.Absent {
		check := Check{Claim: "aud", Seen: seen(aud), Wanted: q.provider.Spec.Audiences, Met: !q.audienceDiffers()}
		if !check.Met && q.upstream != nil && q.upstream.Ecosystem.ClientsChooseAudience {
			check.Hint = "the verdict supposes that this is the audience that the client makes from Postern's address"
		}
		e.Token = append(e.Token, check)
	}
	for _, required := range q.provider.Required() {
		e.Token = append(e.Token, q.check(required))
	}
	if exp, err := strconv.ParseInt(q.Claims.Text("exp"), 10, 64); err == nil && exp <= q.Now.Unix() {
		e.Notes = append(e.Notes, "the token expired at "+timestamp(time.Unix(exp, 0))+"; the verdict is for a fresh one")
	}
}

func (q *inquiry) explainRules(e *Explanation) {
	above, matched := triedBefore(q.index), q.principal.Publishers(q.Now)
	for _, p := range q.index.Publishers {
		rule := Rule{Ref: p.Ref()}
		rule.Grants, rule.reaches = q.checkGrants(p)
		if name := p.Object.Spec.Provider; name != q.provider.Name {
			if rule.reaches {
				rule.Outcome, rule.Inactive, rule.Claims, rule.misses = Differs, fmt.Sprintf("it is for tokens of the provider %q", name), []Check{}, 1000
				e.Rules = append(e.Rules, rule)
			}
			continue
		}
		if !rule.reaches && p.Try(q.provider, q.principal.Claims) == policy.OtherOwner && !q.nearlyOwns(p) {
			continue
		}
		q.checkMatch(&rule, p)
		rule.Inactive = inactive(q.index, p, q.Now)
		switch {
		case slices.Contains(e.Publishers, p.Key) && q.upstream != nil:
			rule.Outcome = Allows
		case slices.Contains(matched, p):
			rule.Outcome = Matches
		case rule.misses > 0:
			rule.Outcome = Differs
		default:
			rule.Outcome, rule.Inactive = OutOfForce, cmp.Or(rule.Inactive, q.passedOver(above[p]))
		}
		e.Rules = append(e.Rules, rule)
	}
	rank := func(r Rule) []int {
		far := 0
		if !r.reaches && r.Outcome != Allows {
			far = 1
		}
		return []int{far, slices.Index(outcomes, r.Outcome), r.misses}
	}
	slices.SortStableFunc(e.Rules, func(a, b Rule) int {
		return cmp.Or(slices.Compare(rank(a), rank(b)), cmp.Compare(a.Ref.String(), b.Ref.String()))
	})
}

// nearlyOwns reports whether the token has the repository that the rule wants, though another anchor
// differs. The owner's id does, for example, after the name has passed to a new owner. Such a rule is worth
// showing.
func (q *inquiry) nearlyOwns(p *policy.Publisher) bool {
	return slices.ContainsFunc(p.Requirements, func(wanted policy.Requirement) bool {
		return wanted.Claim == q.provider.Profile.Key.Repository && wanted.MetBy(q.principal.Claims)
	})
}

func (q *inquiry) checkMatch(rule *Rule, p *policy.Publisher) {
	set, issuer := q.principal.Claims, q.provider.Profile
	rule.Claims = []Check{}
	for _, wanted := range p.Requirements {
		rule.Claims = append(rule.Claims, q.check(wanted))
	}
	if triggers := trustedTriggers(issuer, p.Object.Spec.AdditionalTriggers); triggers != nil {
		check := Check{Claim: issuer.TriggerClaim, Seen: seen(set.Get(issuer.TriggerClaim)), Wanted: triggers}
		if check.Met = slices.Contains(triggers, set.Text(issuer.TriggerClaim)); !check.Met {
			check.Hint = "only these triggers are trusted; a rule can add others in additionalTriggers"
		}
		rule.Claims = append(rule.Claims, check)
	}
	for _, check := range rule.Claims {
		if !check.Met {
			rule.misses++
		}
	}
	if expression := p.Condition(); expression != "" {
		met, err := p.EvalCondition(set)
		if rule.Condition = (&ConditionCheck{Expression: expression, Met: met}); err != nil {
			rule.Condition.Error = err.Error()
		}
		if !met {
			rule.misses++
		}
	}
}

func (q *inquiry) check(wanted policy.Requirement) Check {
	set := q.principal.Claims
	check := Check{Claim: wanted.Claim, Seen: seen(set.Get(wanted.Claim)), Wanted: texts(wanted.Patterns), Met: wanted.MetBy(set)}
	if !check.Met {
		check.Hint = nearMiss(q.provider.Profile, set, wanted)
	}
	return check
}

func seen(value claims.Value) []string {
	switch value.Kind {
	case claims.Absent:
		return nil
	case claims.List, claims.Object:
		return append([]string{}, value.Items...)
	default:
		return []string{value.Text}
	}
}

// passedOver says why an active rule that matches the token does not count.
func (q *inquiry) passedOver(above []*policy.Publisher) string {
	if !all(q.provider.Required(), func(required policy.Requirement) bool { return required.MetBy(q.principal.Claims) }) {
		return "the token does not meet the provider's requiredClaims"
	}
	for _, other := range above {
		if other.Try(q.provider, q.principal.Claims) == policy.Matched {
			return "under FirstMatch, " + other.Key + " takes this token first"
		}
	}
	return "the rules of its namespace ran into their cost limit before it was judged"
}

// inactive says why a rule grants nothing to anyone; empty if it is active.
func inactive(index *policy.Index, p *policy.Publisher, now time.Time) string {
	switch {
	case p.Active(now):
		return ""
	case p.Object.Spec.Suspend:
		return "it is suspended"
	case p.Expired(now):
		return "it expired at " + timestamp(p.ExpiresAt)
	}
	for _, finding := range index.FindingsFor(p.Ref()) {
		if finding.Severity == policy.Error || finding.Field == "spec.provider" {
			return "it does not work: " + finding.String()
		}
	}
	return "it does not work"
}

func timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// checkGrants also reports whether any of the grants is about the target's name.
func (q *inquiry) checkGrants(p *policy.Publisher) (checks []GrantCheck, reaches bool) {
	if q.upstream == nil {
		return nil, false
	}
	name, err := q.upstream.Ecosystem.Name(q.Target.Name)
	for at, spec := range p.Object.Spec.Grants {
		if spec.Upstream != q.upstream.Name || err != nil {
			continue
		}
		check := GrantCheck{Index: at, Grant: describeGrant(&spec)}
		if i := slices.IndexFunc(p.Grants, func(g policy.Grant) bool { return g.At == at }); i >= 0 {
			var concerns bool
			check.Why, concerns = p.Shortfall(&p.Grants[i], q.upstream, q.target, q.principal.Claims)
			check.Covers, reaches = check.Why == "", reaches || concerns
		} else {
			check.Why = givesNothing(q.index, p, at)
			reaches = reaches || slices.ContainsFunc(spec.Names, func(text string) bool {
				pattern, err := q.upstream.Ecosystem.Parse(text)
				return err == nil && pattern.Match(name)
			})
		}
		checks = append(checks, check)
	}
	return checks, reaches
}

func givesNothing(index *policy.Index, p *policy.Publisher, grant int) string {
	for _, finding := range index.FindingsFor(p.Ref()) {
		if strings.HasPrefix(finding.Field, fmt.Sprintf("spec.grants[%d]", grant)) {
			return "gives nothing: " + finding.Message
		}
	}
	return "gives nothing"
}
