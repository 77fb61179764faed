package review

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/spelling"
)

// Target is what a caller wants to do, in a person's words.
type Target struct {
	Upstream string `json:"upstream"`
	Name     string `json:"name"`
	Action   string `json:"action,omitempty"`
	// Version is the version or tag written. Without it, a grant that limits versions allows no write.
	Version string `json:"version,omitempty"`
}

func (t Target) String() string {
	text := fmt.Sprintf("%s %s", t.Action, t.Name)
	if t.Version != "" {
		text += " version " + t.Version
	}
	return text + " at " + t.Upstream
}

// Question asks whether a caller may do something.
type Question struct {
	// Claims is nil for a caller with no credential. They are taken as verified.
	Claims *claims.Set
	// Provider names the OIDCProvider. Default: by the claim iss, else the only one.
	Provider string
	// Target is zero to ask only whether any rule or guard knows the caller.
	Target Target
	Now    time.Time
}

// Verdict is the answer to a Question.
type Verdict string

// The verdicts.
const (
	Allow Verdict = "allow"
	Deny  Verdict = "deny"
	// DependsOnUpstream is for a name that a domain could claim, if the upstream shows it to be free.
	DependsOnUpstream Verdict = "depends-on-upstream"
)

// Answer is the broker's decision on a Question.
type Answer struct {
	Verdict Verdict     `json:"verdict"`
	Code    denial.Code `json:"code,omitempty"`
	// Message is what the job would be told.
	Message string `json:"message,omitempty"`
	// Publishers lists those whose grants allow the request, as NAMESPACE/NAME.
	Publishers []string `json:"publishers,omitempty"`
	// Guard is the ContentGuard that admits the download.
	Guard string `json:"guard,omitempty"`
}

// inquiry is a Question with its names looked up.
type inquiry struct {
	Question
	index *policy.Index
	// provider is nil for an anonymous caller, and for an issuer that none holds.
	provider  *policy.Provider
	principal *policy.Principal
	upstream  *policy.Upstream
	// target has the action that settled the verdict, and the domain that would have to claim the name.
	target policy.Target
}

// Decide answers a question. An error means that it names something that does not exist: a slip
// must not pass for a denial.
func Decide(index *policy.Index, question Question) (Answer, error) {
	q, err := newInquiry(index, question)
	if err != nil {
		return Answer{}, err
	}
	return q.answer(), nil
}

func newInquiry(index *policy.Index, question Question) (*inquiry, error) {
	q := &inquiry{Question: question, index: index, principal: index.Anonymous()}
	var err error
	if q.Target != (Target{}) {
		if q.upstream, err = findUpstream(index, q.Target); err != nil {
			return nil, err
		}
		q.target = policy.Target{Name: q.Target.Name, Action: q.Target.Action, Version: q.Target.Version}
	}
	if q.Claims == nil {
		return q, nil
	}
	if q.provider, err = FindProvider(index, q.Provider, q.Claims.Text("iss")); q.provider != nil {
		q.principal = index.Identify(q.provider, q.Claims)
	}
	return q, err
}

// FindProvider returns the provider of a name, else of an issuer, else the only one.
// It returns nil, and no error, for an issuer that no provider holds.
func FindProvider(index *policy.Index, name, issuer string) (*policy.Provider, error) {
	names := sortedKeys(index.Providers)
	switch provider := index.Providers[name]; {
	case name != "" && provider == nil:
		return nil, unknown("OIDCProvider", name, names)
	case name != "" && issuer != "" && issuer != provider.Spec.Issuer:
		return nil, fmt.Errorf("the claim iss is %q, but the OIDCProvider %q has the issuer %q", issuer, name, provider.Spec.Issuer)
	case name != "":
		return provider, nil
	case issuer != "":
		return index.ProviderOf(issuer), nil
	case len(names) == 0:
		return nil, errors.New("the rules hold no OIDCProvider")
	case len(names) == 1:
		return index.Providers[names[0]], nil
	}
	return nil, fmt.Errorf("the claims have no iss; add it, or name the provider (%s)", or(names))
}

func findUpstream(index *policy.Index, target Target) (*policy.Upstream, error) {
	u := index.Upstreams[target.Upstream]
	if u == nil {
		return nil, unknown("Upstream", target.Upstream, sortedKeys(index.Upstreams))
	}
	if target.Action != "" && len(u.Expand(target.Action)) == 0 {
		return nil, unknown("action", target.Action, u.Ecosystem.Actions)
	}
	return u, nil
}

func unknown(what, name string, known []string) error {
	if nearest, ok := spelling.Nearest(name, known); ok {
		return fmt.Errorf("there is no %s %q; did you mean %q?", what, name, nearest)
	}
	if len(known) == 0 {
		return fmt.Errorf("there is no %s %q, nor any other", what, name)
	}
	return fmt.Errorf("there is no %s %q; use one of %s", what, name, strings.Join(known[:min(len(known), 20)], ", "))
}

func denied(d *denial.Denial) Answer { return Answer{Verdict: Deny, Code: d.Code, Message: d.Message} }

func (q *inquiry) answer() Answer {
	if d := q.checkToken(); d != nil {
		return denied(d)
	}
	answer := Answer{Verdict: Allow}
	if q.upstream == nil {
		if d := q.principal.Recognise(q.Now); d != nil {
			return denied(d)
		}
		answer.add(q.principal.Publishers(q.Now), nil)
		return answer
	}
	// A word that stands for several actions is allowed if each of them is.
	for _, action := range q.upstream.Expand(q.Target.Action) {
		q.target.Action = action
		decision := q.principal.Decide(q.Now, q.upstream, q.target)
		if len(decision.Claimable) > 0 {
			q.target.ClaimedBy = decision.Claimable[0]
			answer.Verdict = DependsOnUpstream
			answer.Message = "no domain lists the name; it is allowed if every version of it lies under the parent project " + q.target.ClaimedBy.ParentUUID
			decision = q.principal.Decide(q.Now, q.upstream, q.target)
		}
		if !decision.Allowed() {
			return denied(decision.Denial)
		}
		answer.add(decision.Publishers, decision.Guard)
	}
	return answer
}

func (a *Answer) add(publishers []*policy.Publisher, guard *policy.Guard) {
	for _, p := range publishers {
		a.Publishers = append(a.Publishers, p.Key)
	}
	slices.Sort(a.Publishers)
	a.Publishers = slices.Compact(a.Publishers)
	if guard != nil {
		a.Guard = guard.Name
	}
}

// checkToken does the part of verification that needs neither keys nor a clock.
func (q *inquiry) checkToken() *denial.Denial {
	switch {
	case q.Claims == nil:
		return nil
	case q.provider == nil:
		return denial.New(denial.UnknownIssuer, "no provider has the issuer %s", denial.Quote(q.Claims.Text("iss")))
	case !q.provider.Broken && q.audienceDiffers() && (q.upstream == nil || !q.upstream.Ecosystem.ClientsChooseAudience):
		return denial.New(denial.WrongAudience, "the token's aud is none of %s", strings.Join(q.provider.Spec.Audiences, ", "))
	}
	return nil
}

// audienceDiffers reports whether aud holds none of the provider's audiences. Claims that a person wrote
// may leave aud out.
func (q *inquiry) audienceDiffers() bool {
	aud := q.Claims.Get("aud")
	return aud.Kind != claims.Absent && !aud.Any(func(text string) bool { return slices.Contains(q.provider.Spec.Audiences, text) })
}
