package policy

import (
	"errors"
	"strings"

	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// Template is a grant's name with ${claim} in it.
type Template struct {
	// Claims lists the claims in order, and texts the pattern text around them: "img/${repository}/*" has the
	// claim repository and the texts "img/" and "/*".
	Claims []string
	texts  []string
}

func parseTemplate(text string) (Template, error) {
	var t Template
	for {
		before, rest, found := strings.Cut(text, "${")
		// Each piece must be a valid pattern by itself. Otherwise a piece that ends in a backslash would join the
		// backslash that escapes a * in the claim, and make that * a wildcard.
		if _, err := glob.Parse(before); err != nil {
			return t, err
		}
		if t.texts = append(t.texts, before); !found {
			return t, nil
		}
		claim, after, closed := strings.Cut(rest, "}")
		if !closed || claim == "" || strings.ContainsAny(claim, "${ ") {
			return t, errors.New("a claim is written as ${name}")
		}
		t.Claims, text = append(t.Claims, claim), after
	}
}

// compileTemplate also returns a pattern for every name that the template could give.
func compileTemplate(u *Upstream, text string) (Template, glob.Pattern, error) {
	t, err := parseTemplate(text)
	if err != nil {
		return t, glob.Pattern{}, err
	}
	// To check the template and normalise its text, put a word in place of each claim. Every ecosystem accepts
	// this one and leaves it as it is.
	const standIn = "xclaimx"
	sample, err := u.Ecosystem.Parse(strings.Join(t.texts, standIn))
	if err != nil {
		return t, sample, err
	}
	widest, err := glob.Parse(strings.ReplaceAll(sample.String(), standIn, "**"))
	return t, widest, err
}

// Fill returns the pattern for one token. A claim that is missing, empty or a list gives none.
func (t Template) Fill(u *Upstream, set *claims.Set) (glob.Pattern, bool) {
	text := t.texts[0]
	for i, claim := range t.Claims {
		value := set.Text(claim)
		if value == "" {
			return glob.Pattern{}, false
		}
		text += glob.Escape(value) + t.texts[i+1]
	}
	pattern, err := u.Ecosystem.Parse(text)
	return pattern, err == nil
}
