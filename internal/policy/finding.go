package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Severity says what a finding means for its object.
type Severity uint8

// The severities, mildest first.
const (
	// Warning is risky or pointless, but the object works.
	Warning Severity = iota
	// Unmet is a part that does nothing until another object arrives or changes. The rest works.
	Unmet
	// Error is a fault that makes the whole object deny.
	Error
)

func (s Severity) String() string { return [...]string{"warning", "unmet", "error"}[s] }

// Reason names a kind of finding. It becomes the reason of a condition.
type Reason string

// The reasons.
const (
	ReasonInvalid          Reason = "Invalid"
	ReasonInvalidClaim     Reason = "InvalidClaim"
	ReasonInvalidPattern   Reason = "InvalidPattern"
	ReasonInvalidCondition Reason = "InvalidCondition"
	ReasonUnanchored       Reason = "Unanchored"
	ReasonUnknownAction    Reason = "UnknownAction"
	ReasonOverlap          Reason = "OverlappingDomains"
	ReasonConflict         Reason = "Conflict"
	ReasonTooManyRules     Reason = "TooManyRules"
	ReasonNeedsProxy       Reason = "NeedsProxy"

	ReasonProviderNotFound    Reason = "ProviderNotFound"
	ReasonProviderBroken      Reason = "ProviderBroken"
	ReasonNamespaceNotAllowed Reason = "NamespaceNotAllowed"
	ReasonUpstreamNotFound    Reason = "UpstreamNotFound"
	ReasonUpstreamBroken      Reason = "UpstreamBroken"
	ReasonRoleNotFound        Reason = "RoleNotFound"
	ReasonDomainNotFound      Reason = "DomainNotFound"
	ReasonGuardNotFound       Reason = "GuardNotFound"
	ReasonGuardBroken         Reason = "GuardBroken"
	ReasonSecretNotFound      Reason = "SecretNotFound"
	ReasonSecretInvalid       Reason = "SecretInvalid"
	ReasonOutsideDomain       Reason = "OutsideDomain"
	ReasonExpired             Reason = "Expired"

	ReasonNameWithoutID    Reason = "NameWithoutID"
	ReasonUntrustedTrigger Reason = "UntrustedTrigger"
	ReasonActionsCut       Reason = "ActionsCut"
	ReasonRisky            Reason = "Risky"
)

// Finding is one thing that is wrong with an object.
type Finding struct {
	Ref      Ref
	Severity Severity
	Reason   Reason
	// Field is a path such as spec.grants[0].names[1] or spec.claims[ref].
	Field   string
	Message string
	// Fix says what to do about it; it may be empty.
	Fix string
}

// String gives the field, the fault and the fix on one line.
func (f Finding) String() string {
	if f.Fix == "" {
		return f.Field + ": " + f.Message
	}
	return f.Field + ": " + f.Message + "; " + f.Fix
}

// MaxLineBytes is the longest warning that the status schema takes, and the longest note of an Event:
// https://github.com/kubernetes/api/blob/v0.37.2/events/v1/types.go
const MaxLineBytes = 1024

// Lines words findings as at most limit lines of bounded length.
func Lines(findings []Finding, limit int) []string {
	var lines []string
	for i, finding := range findings {
		if i == limit-1 && len(findings) > limit {
			return append(lines, fmt.Sprintf("and %d more; postern check lists them all", len(findings)-i))
		}
		lines = append(lines, OneLine(finding.String()))
	}
	return lines
}

// OneLine makes an author's text fit for a status, an Event or a header.
func OneLine(text string) string {
	text = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
	if len(text) <= MaxLineBytes {
		return text
	}
	const ellipsis = "..."
	return strings.ToValidUTF8(text[:MaxLineBytes-len(ellipsis)], "") + ellipsis
}

// FindingsFor returns an object's findings, the gravest first.
func (x *Index) FindingsFor(ref Ref) []Finding {
	found := slices.Clone(x.findings[ref])
	if p := x.Publisher(ref.Namespace, ref.Name); p != nil && ref.Kind == v1alpha1.TrustedPublisherKind {
		found = append(found, p.findings...)
		if p.Expired(x.CompiledAt) {
			found = append(found, Finding{
				ref, Unmet, ReasonExpired, "spec.expiresAt",
				"the rule expired at " + p.ExpiresAt.UTC().Format(time.RFC3339), "delete it, or move expiresAt",
			})
		}
	}
	slices.SortStableFunc(found, func(a, b Finding) int { return cmp.Compare(b.Severity, a.Severity) })
	return found
}

// Findings returns every finding, ordered by object.
func (x *Index) Findings() []Finding {
	var refs []Ref
	for ref := range x.findings {
		refs = append(refs, ref)
	}
	for _, p := range x.Publishers {
		if len(p.findings) > 0 || p.Expired(x.CompiledAt) {
			refs = append(refs, p.Ref())
		}
	}
	slices.SortFunc(refs, func(a, b Ref) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Namespace, b.Namespace), cmp.Compare(a.Name, b.Name))
	})
	var all []Finding
	for _, ref := range slices.Compact(refs) {
		all = append(all, x.FindingsFor(ref)...)
	}
	return all
}

// report gathers one object's findings.
type report struct {
	ref      Ref
	findings []Finding
}

func (r *report) add(severity Severity, reason Reason, field, message, fix string) {
	r.findings = append(r.findings, Finding{r.ref, severity, reason, field, message, fix})
}

func (r *report) invalid(field, message string) { r.add(Error, ReasonInvalid, field, message, "") }

func (r *report) broken() bool {
	return slices.ContainsFunc(r.findings, func(f Finding) bool { return f.Severity == Error })
}

// duration reads a field that must lie between least and most; left out, it is fallback.
func (r *report) duration(field string, text v1alpha1.Duration, fallback, least, most time.Duration) time.Duration {
	if text == "" {
		return fallback
	}
	d, err := time.ParseDuration(string(text))
	if err != nil || d < least || d > most {
		r.invalid(field, fmt.Sprintf("must be a duration from %s to %s, not %q", least, most, text))
		return fallback
	}
	return d
}

func item(field string, index int) string { return field + "[" + strconv.Itoa(index) + "]" }
