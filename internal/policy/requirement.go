package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
)

const (
	maxClaims       = 32
	maxAlternatives = 256
	// maxSharedRequirements bounds the table through which rules share equal requirements. The common ones,
	// such as ref: refs/heads/main, are met early, and a larger table would cost more than it saves.
	maxSharedRequirements = 1024
)

// Requirement is what a rule wants of one claim.
type Requirement struct {
	Claim string
	// Patterns lists the alternatives, in lower case if IgnoreCase.
	Patterns   []glob.Pattern
	IgnoreCase bool
	// Anchor says that the claim is one of the profile's anchors.
	Anchor bool
	// pinsOwner says that every alternative names the owner: "acme/*" does, and "*/widget" does not.
	pinsOwner bool
}

// MetBy reports whether the claims satisfy the requirement.
func (q *Requirement) MetBy(set *claims.Set) bool {
	unlimited := budget(1 << 62)
	return q.metWithin(set, &unlimited)
}

func (q *Requirement) metWithin(set *claims.Set, left *budget) bool {
	return set.Get(q.Claim).Any(func(text string) bool {
		if q.IgnoreCase {
			text = ecosystem.LowerASCII(text)
		}
		for _, pattern := range q.Patterns {
			if !left.spend(1 + pattern.Cost(len(text))/stepsPerCostUnit) {
				return false
			}
			if pattern.Match(text) {
				return true
			}
		}
		return false
	})
}

// requirementKey is all that a Requirement is made from.
type requirementKey struct {
	issuer        *profile.Profile
	claim, wanted string
}

// compileRequirements returns the claims that could be read, ordered by name.
func (c *compiler) compileRequirements(r *report, field string, wanted v1alpha1.Claims, issuer *profile.Profile) []Requirement {
	if len(wanted) > maxClaims {
		r.add(Error, ReasonInvalidClaim, field, fmt.Sprintf("has more than %d claims", maxClaims), "")
		return nil
	}
	names := slices.AppendSeq(make([]string, 0, maxClaims), maps.Keys(wanted))
	slices.Sort(names)
	requirements := make([]Requirement, 0, len(wanted))
	for _, claim := range names {
		// Most rules want the same branch, workflow and owner. Sharing those keeps them in the processor's cache.
		key := requirementKey{issuer, claim, string(wanted[claim].Raw)}
		q, shared := c.requirements[key]
		if !shared {
			var err error
			if q, err = compileRequirement(claim, wanted[claim].Raw, issuer); err != nil {
				r.add(Error, ReasonInvalidClaim, field+"["+claim+"]", err.Error(), "")
				continue
			}
			if len(c.requirements) < maxSharedRequirements {
				c.requirements[key] = q
			}
		}
		requirements = append(requirements, q)
	}
	return requirements
}

func compileRequirement(claim string, wanted []byte, issuer *profile.Profile) (Requirement, error) {
	patterns, err := parseWanted(wanted)
	if err != nil {
		return Requirement{}, err
	}
	q := Requirement{Claim: claim, Patterns: patterns, IgnoreCase: slices.Contains(issuer.IgnoreCase, claim)}
	if q.IgnoreCase {
		for i := range patterns {
			patterns[i] = patterns[i].Map(ecosystem.LowerASCII)
		}
	}
	if anchor := issuer.Anchor(claim); anchor != nil {
		q.Claim, q.Anchor = anchor.Claim, true
		q.pinsOwner = !slices.ContainsFunc(patterns, func(p glob.Pattern) bool { return !anchor.Pins(p) })
	}
	return q, nil
}

func parseWanted(raw []byte) ([]glob.Pattern, error) {
	values := []json.RawMessage{bytes.TrimSpace(raw)}
	if bytes.HasPrefix(values[0], []byte("[")) {
		values = nil
		if err := json.Unmarshal(raw, &values); err != nil {
			return nil, errors.New("is not JSON")
		}
		if len(values) == 0 || len(values) > maxAlternatives {
			return nil, fmt.Errorf("a list needs from 1 to %d values", maxAlternatives)
		}
	}
	patterns := make([]glob.Pattern, len(values))
	for i, value := range values {
		text, err := plainText(value)
		if err != nil {
			return nil, err
		}
		if patterns[i], err = glob.Parse(text); err != nil {
			return nil, err
		}
	}
	return patterns, nil
}

func plainText(value []byte) (string, error) {
	switch {
	case len(value) == 0 || value[0] == 'n':
		return "", errors.New("is null, which nothing matches; give a value, or remove the claim")
	case value[0] == '{' || value[0] == '[':
		return "", errors.New("must be a string, an integer, a boolean or a list of these; use condition for nested claims")
	case !json.Valid(value):
		return "", errors.New("is not JSON")
	case value[0] == '"' && bytes.IndexByte(value, '\\') < 0:
		return string(value[1 : len(value)-1]), nil
	case value[0] == '"':
		var text string
		err := json.Unmarshal(value, &text)
		return text, err
	case value[0] != 't' && value[0] != 'f' && bytes.ContainsAny(value, ".eE"):
		return "", fmt.Errorf("%.40s is a float, which YAML may have rounded; put the value in quotes", value)
	}
	return string(value), nil
}

// budget is the work that one namespace's rules may still take for one token, in CEL's cost units.
type budget int

const (
	// NamespaceBudget keeps one team's rules from slowing down a token that another team matches too.
	NamespaceBudget  = 200_000
	stepsPerCostUnit = 64
)

func (b *budget) spend(cost int) bool {
	*b -= budget(cost)
	return *b >= 0
}
