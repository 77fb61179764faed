package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/glob"
)

const maxHints = 3

// refuse words a denial. The question may lack a name, an action or even an upstream.
func (p *Principal) refuse(q *question, obstacle string) *denial.Denial {
	if p.IsAnonymous() {
		return denial.New(denial.MissingCredential, "this request needs a CI token or a Postern session")
	}
	hints, onlyTrigger := p.hints(q)
	if len(p.leftOut) > 0 {
		hints = append(hints, "this session was issued without "+strings.Join(p.leftOut, ", ")+", because of a rate limit or single use; get a new one with a new token")
	}
	if p.known(q.now) {
		return denial.New(denial.NotGranted, "%s", sentence(q.describe()+" is not granted", append(p.shortfall(q, obstacle), hints...)))
	}
	switch {
	case p.fingerprints != nil:
		return denial.New(denial.NoPublisher, "what this session was issued for has since been changed, suspended or deleted; get a new one")
	case onlyTrigger:
		return denial.New(denial.UntrustedTrigger, "%s", sentence("the job's trigger is not trusted", hints))
	}
	subject := fmt.Sprintf("no publisher matches this token (sub %s)", seen(p.Claims.Get("sub")))
	return denial.New(denial.NoPublisher, "%s", sentence(subject, hints))
}

func sentence(verdict string, reasons []string) string {
	if len(reasons) == 0 {
		return verdict
	}
	return verdict + ": " + strings.Join(reasons, "; ")
}

func (q *question) describe() string {
	text := cmp.Or(q.Action, "access")
	if q.Name != "" {
		text += " on " + denial.Quote(q.Name)
	}
	if q.Version != "" {
		text += " version " + denial.Quote(q.Version)
	}
	return text + " at the upstream " + denial.Quote(q.upstream.Name)
}

// shortfall says how the caller's own publishers fall short of the request.
func (p *Principal) shortfall(q *question, obstacle string) []string {
	if obstacle != "" {
		return []string{obstacle}
	}
	var reasons, matched []string
	for publisher := range p.publishers(q.now, nil) {
		if len(matched) < maxHints {
			matched = append(matched, publisher.Key)
		}
		for i := range publisher.Grants {
			if g := &publisher.Grants[i]; q.name != "" && len(reasons) < maxHints && p.concerns(g, q) {
				reasons = append(reasons, q.shortfallOf(publisher, g))
			}
		}
	}
	switch {
	case len(reasons) > 0:
		return reasons
	case len(matched) == 0:
		return []string{"this caller only reads what content guards open to it"}
	}
	return []string{"the job matches " + strings.Join(matched, ", ") + ", with no grant for that"}
}

func (q *question) shortfallOf(publisher *Publisher, g *Grant) string {
	switch held := g.Held(q.upstream, publisher.Namespace, q.domain); {
	case len(held) == 0:
		return fmt.Sprintf("%s grants it, but the namespace %s does not own that name", publisher.Key, publisher.Namespace)
	case held.Has(q.Action):
		return fmt.Sprintf("%s may write only the versions %s", publisher.Key, wanted(g.Versions))
	case g.Actions.Has(q.Action):
		return fmt.Sprintf("the name's domain does not allow %s to the namespace %s", q.Action, publisher.Namespace)
	default:
		return fmt.Sprintf("%s holds only %s there", publisher.Key, strings.Join(held[:min(len(held), 20)], ", "))
	}
}

// hints explains the rules that the token only just misses, as in: ref is "refs/heads/dev", but
// team/release wants "refs/heads/main". A rule is mentioned only if the token satisfies its anchors and it
// would grant something here, so a stranger learns nothing.
func (p *Principal) hints(q *question) (hints []string, onlyTrigger bool) {
	var near []attempt
	for _, g := range p.groups {
		left := budget(ConditionCostLimit)
		for _, a := range p.attempts(g) {
			live := a.publisher.Active(q.now)
			// A near miss is a rule that matches but is suspended or expired, or one that is active but does not
			// match.
			if (a.outcome == Matched) != live && !a.publisher.Broken && p.wouldGrant(a.publisher, q) && p.anchored(a, &left) {
				near = append(near, a)
			}
		}
	}
	// The nearest first: a rule that matched but is out of force, then one that only the trigger failed.
	distance := func(a attempt) int {
		return slices.Index([]Outcome{Matched, TriggerUntrusted, ConditionFalse, TooCostly, ClaimDiffers}, a.outcome)
	}
	slices.SortStableFunc(near, func(a, b attempt) int { return cmp.Compare(distance(a), distance(b)) })
	for _, a := range near[:min(len(near), maxHints)] {
		hints = append(hints, p.hint(a, q.now))
	}
	return hints, slices.ContainsFunc(near, func(a attempt) bool { return a.outcome == TriggerUntrusted })
}

// anchored reports whether the token satisfies the rule's anchors. Every outcome but TooCostly shows that
// already. There the budget may have run out before the anchors were tried, so they are tried now.
func (p *Principal) anchored(a attempt, left *budget) bool {
	return a.outcome != TooCostly || !slices.ContainsFunc(a.publisher.Requirements, func(q Requirement) bool { return q.Anchor && !q.metWithin(p.Claims, left) })
}

func (p *Principal) wouldGrant(publisher *Publisher, q *question) bool {
	u := q.upstream
	return slices.ContainsFunc(publisher.Grants, func(g Grant) bool {
		switch {
		case u == nil:
			return true
		case q.name == "":
			return g.Spec.Upstream == u.Name
		case p.concerns(&g, q) && g.givesAnything(u, publisher.Namespace, q.domain):
			return true
		}
		return q.domain == nil && slices.ContainsFunc(u.domainsOf(publisher.Namespace), func(d *Domain) bool {
			supposed := *q
			supposed.domain = d
			return d.Spec.ClaimUnownedNames && p.concerns(&g, &supposed)
		})
	})
}

func (p *Principal) hint(a attempt, now time.Time) string {
	publisher := a.publisher
	switch a.outcome {
	case Matched:
		if publisher.Expired(now) {
			return publisher.Key + " expired at " + publisher.ExpiresAt.UTC().Format(time.RFC3339)
		}
		return publisher.Key + " is suspended"
	case TriggerUntrusted:
		issuer := p.Provider.Profile
		return fmt.Sprintf("%s is %s, but %s wants one of %s (see additionalTriggers)", issuer.TriggerClaim, seen(p.Claims.Get(issuer.TriggerClaim)),
			publisher.Key, quoteAll(slices.Concat(issuer.Triggers, publisher.additionalTriggers)))
	case ConditionFalse:
		return "the condition of " + publisher.Key + " is not met"
	case TooCostly:
		return publisher.Key + " could not be judged within the cost limit of its namespace's rules"
	}
	var differences []string
	for i := range publisher.Requirements {
		if q := &publisher.Requirements[i]; len(differences) < maxHints && !q.MetBy(p.Claims) {
			differences = append(differences, fmt.Sprintf("%s is %s, but %s wants %s", claimName(q.Claim), seen(p.Claims.Get(q.Claim)), publisher.Key, wanted(q.Patterns)))
		}
	}
	return strings.Join(differences, "; ")
}

// claimName quotes a claim's name only if it needs it.
func claimName(name string) string {
	if quoted := denial.Quote(name); quoted != `"`+name+`"` || strings.Contains(name, " ") {
		return quoted
	}
	return name
}

func seen(value claims.Value) string {
	switch value.Kind {
	case claims.Absent:
		return "missing"
	case claims.Object:
		return "an object"
	case claims.List:
		return "[" + quoteAll(value.Items) + "]"
	}
	return denial.Quote(value.Text)
}

func wanted(patterns []glob.Pattern) string {
	texts := make([]string, len(patterns))
	for i, pattern := range patterns {
		texts[i] = pattern.String()
	}
	if len(texts) > 1 {
		return "one of " + quoteAll(texts)
	}
	return quoteAll(texts)
}

func quoteAll(texts []string) string {
	const shown = 6
	var quoted []string
	for _, text := range texts[:min(len(texts), shown)] {
		quoted = append(quoted, denial.Quote(text))
	}
	if len(texts) > shown {
		quoted = append(quoted, "...")
	}
	return strings.Join(quoted, ", ")
}
