package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
	"github.com/postern-dev/postern/internal/spelling"
)

// The reasons of the warnings that Lint adds to the compiler's.
const (
	ReasonClaimNeverIssued policy.Reason = "ClaimNeverIssued"
	ReasonNeverMatches     policy.Reason = "NeverMatches"
	ReasonShadowed         policy.Reason = "Shadowed"
	ReasonLabelsUnknown    policy.Reason = "LabelsUnknown"
)

type linter struct{ findings []policy.Finding }

func (l *linter) warn(ref policy.Ref, reason policy.Reason, field, message, fix string) {
	l.findings = append(l.findings, policy.Finding{Ref: ref, Severity: policy.Warning, Reason: reason, Field: field, Message: message, Fix: fix})
}

// Lint returns the index's findings, and warnings about rules that compile but cannot do what they say.
func Lint(objects policy.Objects, index *policy.Index) []policy.Finding {
	l := &linter{findings: index.Findings()}
	for _, name := range sortedKeys(index.Providers) {
		provider := index.Providers[name]
		l.claims(policy.Ref{Kind: v1alpha1.OIDCProviderKind, Name: name}, "spec.requiredClaims", provider.Profile, provider.Required())
	}
	above := triedBefore(index)
	for _, p := range index.Publishers {
		if provider := index.Providers[p.Object.Spec.Provider]; provider != nil {
			l.publisher(provider, p, above[p])
		}
	}
	l.selectors(objects)
	return l.findings
}

func (l *linter) publisher(provider *policy.Provider, p *policy.Publisher, above []*policy.Publisher) {
	l.claims(p.Ref(), "spec.claims", provider.Profile, p.Requirements)
	for _, g := range p.Grants {
		for _, template := range g.Templates {
			for _, claim := range template.Claims {
				l.issued(p.Ref(), fmt.Sprintf("spec.grants[%d].names", g.At), provider.Profile, claim)
			}
		}
	}
	if (match{requirements: p.Requirements}).excludes(match{requirements: provider.Required()}, provider.Profile) {
		l.warn(p.Ref(), ReasonNeverMatches, "spec.claims",
			fmt.Sprintf("no token can meet both these and the requiredClaims of the OIDCProvider %q", provider.Name), "change one of the two")
	}
	if winner := shadowedBy(provider, p, above); winner != nil {
		l.warn(p.Ref(), ReasonShadowed, "spec.priority",
			fmt.Sprintf("never counts: under FirstMatch, %s is tried first and matches every token that this rule does", winner.Key),
			fmt.Sprintf("give it a priority above %d, or narrow %s", winner.Object.Spec.Priority, winner.Name))
	}
}

func (l *linter) claims(ref policy.Ref, field string, issuer *profile.Profile, requirements []policy.Requirement) {
	for _, q := range requirements {
		at := field + "[" + q.Claim + "]"
		l.issued(ref, at, issuer, q.Claim)
		for _, pattern := range q.Patterns {
			if fix := fixForShape(issuer, q.Claim, pattern); fix != "" {
				l.warn(ref, ReasonNeverMatches, at, fmt.Sprintf("%q is not what this claim looks like, so it never matches", pattern), fix)
			}
		}
	}
}

func (l *linter) issued(ref policy.Ref, field string, issuer *profile.Profile, claim string) {
	if issuer.Issues(claim) {
		return
	}
	fix := "compare the name with a real token's claims"
	if nearest, ok := spelling.Nearest(claim, issuer.Issued); ok {
		fix = fmt.Sprintf("did you mean %q?", nearest)
	}
	l.warn(ref, ReasonClaimNeverIssued, field, fmt.Sprintf("%s tokens have no claim %q", issuer.Name, claim), fix)
}

var (
	fullRef = mustParse("refs/**")
	onePart = mustParse("*")
	twoPart = mustParse("*/**")
)

func mustParse(text string) glob.Pattern {
	pattern, err := glob.Parse(text)
	if err != nil {
		panic(err)
	}
	return pattern
}

// fixForShape returns the fix for a pattern that no value of the claim has the shape for.
func fixForShape(issuer *profile.Profile, claim string, pattern glob.Pattern) string {
	text := pattern.String()
	derived := slices.ContainsFunc(issuer.Derived, func(d profile.Derivation) bool { return d.Claim == claim })
	switch {
	case text == "":
	case strings.TrimSpace(text) != text || strings.ContainsAny(text, "“”‘\u200b"):
		return "remove the white space, or the curly quotes"
	case claim != "" && claim == issuer.Job.Ref && !pattern.Intersects(fullRef):
		return fmt.Sprintf("write refs/heads/%s or refs/tags/%[1]s", text)
	case claim != "" && claim == issuer.Job.ShortRef && fullRef.Covers(pattern):
		return fmt.Sprintf("%s's %s is the short name; use the claim %s", issuer.Name, claim, issuer.Job.Ref)
	case derived && !pattern.Intersects(onePart):
		return "write the file's name alone, without its folder"
	case claim == issuer.Key.Repository && issuer.Anchor(claim) != nil && (!pattern.Intersects(twoPart) || strings.Contains(text, "://")):
		return "write it as in " + issuer.Example
	}
	return ""
}

// selectors warns where ownership rests on labels that the files do not show.
func (l *linter) selectors(objects policy.Objects) {
	unknown := unlabelled(objects)
	for _, u := range objects.Upstreams {
		i := slices.IndexFunc(u.Spec.Domains, func(d v1alpha1.Domain) bool { return d.NamespaceSelector != nil })
		if i >= 0 && len(unknown) > 0 {
			l.warn(policy.Ref{Kind: v1alpha1.UpstreamKind, Name: u.Name}, ReasonLabelsUnknown, fmt.Sprintf("spec.domains[%d].namespaceSelector", i),
				"cannot select "+strings.Join(unknown[:min(len(unknown), 5)], ", ")+", for which the files hold no Namespace", "add each Namespace, with its labels")
		}
	}
}

// unlabelled lists the namespaces that have publishers, and no Namespace object.
func unlabelled(objects policy.Objects) []string {
	unknown := map[string]bool{}
	for _, p := range objects.Publishers {
		if _, known := objects.Namespaces[p.Namespace]; !known {
			unknown[p.Namespace] = true
		}
	}
	return sortedKeys(unknown)
}
