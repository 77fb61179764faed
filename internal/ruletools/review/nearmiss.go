package review

import (
	"fmt"
	"path"
	"regexp"
	"strings"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
	"github.com/postern-dev/postern/internal/spelling"
)

// nearMiss names the slip that probably keeps a claim from matching; empty if none is likely.
func nearMiss(issuer *profile.Profile, set *claims.Set, wanted policy.Requirement) (hint string) {
	value := set.Get(wanted.Claim)
	switch value.Kind {
	case claims.Absent:
		return missingClaim(issuer, set, wanted.Claim)
	case claims.Object:
		return "this claim is an object; compare its fields in condition"
	case claims.Float:
		return "this claim is a decimal number; compare it in condition"
	default:
		value.Any(func(text string) bool {
			if wanted.IgnoreCase {
				text = ecosystem.LowerASCII(text)
			}
			for _, pattern := range wanted.Patterns {
				if hint = slip(issuer, pattern, text); hint != "" {
					return true
				}
			}
			return false
		})
		return hint
	}
}

func missingClaim(issuer *profile.Profile, set *claims.Set, claim string) string {
	for _, derived := range issuer.Derived {
		if derived.Claim == claim {
			return fmt.Sprintf("Postern takes %s from %s, which is missing or has another form", claim, derived.From)
		}
	}
	if claim != "" && claim == issuer.Job.Environment {
		return "the job runs in no environment"
	}
	if nearest, ok := spelling.Nearest(claim, sortedKeys(set.Tree())); ok && (issuer.Issued == nil || !issuer.Issues(claim)) {
		return fmt.Sprintf("the token has a claim %q", nearest)
	}
	if !issuer.Issues(claim) {
		return fmt.Sprintf("%s tokens have no such claim", issuer.Name)
	}
	return ""
}

var (
	otherExtension = strings.NewReplacer(".yml", ".yaml", ".yaml", ".yml")
	otherRefType   = strings.NewReplacer("refs/heads/", "refs/tags/", "refs/tags/", "refs/heads/")
	refPrefix      = regexp.MustCompile(`^refs/(heads|tags)/`)
	subjectIDs     = regexp.MustCompile(`@[0-9]+`)
)

func slip(issuer *profile.Profile, pattern glob.Pattern, text string) string {
	written := pattern.String()
	reads := func(changed string) bool {
		p, err := glob.Parse(changed)
		return err == nil && p.Match(text)
	}
	switch prefix := refPrefix.FindString(text); {
	case pattern.Map(strings.ToLower).Match(strings.ToLower(text)):
		return "only the letter case differs, and this claim heeds it"
	case pattern.Match(otherExtension.Replace(text)):
		return "one ends in .yml and the other in .yaml"
	case prefix != "" && pattern.Match(text[len(prefix):]):
		return fmt.Sprintf("the token has a full ref; write %q", prefix+written)
	case refPrefix.MatchString(written) && reads(refPrefix.ReplaceAllString(written, "")):
		if issuer.Job.ShortRef != "" {
			return "the token has the short name here; the full ref is in the claim " + issuer.Job.Ref
		}
		return "the token has the short name, without refs/"
	case pattern.Match(otherRefType.Replace(text)):
		return "one is a branch and the other a tag"
	case pattern.Flat().Match(text):
		return "* stops at a slash; ** does not"
	case reads(strings.TrimSpace(written)), pattern.Match(strings.TrimSpace(text)):
		return "only white space differs"
	case pattern.Match(text + "/"), pattern.Match(strings.TrimSuffix(text, "/")):
		return "only a final slash differs"
	case !strings.Contains(text, "/") && strings.Contains(written, "/workflows/") && reads(path.Base(written)):
		return "this claim is the file's name, without its folder"
	case strings.HasPrefix(text, "repo:") && pattern.Match(subjectIDs.ReplaceAllString(text, "")):
		return "this repository's sub holds ids; match repository and repository_owner_id instead"
	case strings.ContainsAny(written, "?|^$") || strings.Contains(written, ".*"):
		return "only * and ** are special in a pattern; for alternatives write a list"
	}
	// Ids and versions that differ by a digit are no slip.
	if pattern.IsLiteral() && !strings.ContainsAny(text, "0123456789") && oneApart(text, written) {
		return "they differ by one character"
	}
	return ""
}

// oneApart reports whether one character added, dropped or replaced, or two swapped, turn a into b.
func oneApart(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
