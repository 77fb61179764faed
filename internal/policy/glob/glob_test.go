package glob

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func mustParse(t *testing.T, text string) Pattern {
	t.Helper()
	p, err := Parse(text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return p
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, value string
		want           bool
	}{
		{"acme/widget", "acme/widget", true},
		{"acme/widget", "acme/widget2", false},
		{"acme/widget", "xacme/widget", false},
		{"acme/*", "acme/widget", true},
		{"acme/*", "acme/a/b", false},
		{"acme/**", "acme/a/b", true},
		{"acme/**", "acme", false},
		{"*/widget", "a/b/widget", false},
		{"refs/tags/v*-rc*", "refs/tags/v1-rc2", true},
		{"**/a*", "x/a/ab", true},
		{`a\*`, "a*", true},
		{`a\*`, "ab", false},
		{`a\\*`, `a\b`, true},
		{"{uuid}[0-9]?|.", "{uuid}[0-9]?|.", true},
		{"a|b", "a", false},
		{"a*", "a\nb", true},
		{"", "", true},
		{strings.Repeat("**a", 300) + "b", strings.Repeat("a", 5000), false},
	} {
		if got := mustParse(t, c.pattern).Match(c.value); got != c.want {
			t.Errorf("%.40q matches %.40q: got %t", c.pattern, c.value, got)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, text := range []string{`a\`, `a\b`, "\xff", strings.Repeat("a", MaxLength+1)} {
		if _, err := Parse(text); err == nil {
			t.Errorf("%.20q was accepted", text)
		}
	}
}

var globToken = regexp.MustCompile(`(?s)\\.|\*+|.`)

// asRegexp is the reference: the same pattern, read by other means.
func asRegexp(text string) *regexp.Regexp {
	return regexp.MustCompile(`(?s)^` + globToken.ReplaceAllStringFunc(text, func(token string) string {
		switch {
		case token == "*":
			return `[^/]*`
		case token[0] == '*':
			return `.*`
		}
		return regexp.QuoteMeta(strings.TrimPrefix(token, `\`))
	}) + `$`)
}

func TestAgreesWithExhaustiveSearch(t *testing.T) {
	values := []string{""}
	for i := 0; len(values[i]) < 7; i++ {
		values = append(values, values[i]+"a", values[i]+"b", values[i]+"/")
	}
	random := rand.New(rand.NewPCG(1, 2))
	type sample struct {
		Pattern
		matches []bool
	}
	var samples []sample
	for range 70 {
		text := ""
		for range random.IntN(5) {
			text += []string{"a", "b", "/", "*", "**"}[random.IntN(5)]
		}
		s, reference := sample{Pattern: mustParse(t, text)}, asRegexp(text)
		for _, value := range values {
			s.matches = append(s.matches, reference.MatchString(value))
			if s.Match(value) != reference.MatchString(value) {
				t.Fatalf("%q on %q: got %t", text, value, s.Match(value))
			}
		}
		samples = append(samples, s)
	}
	for _, a := range samples {
		for _, b := range samples {
			both, onlyB := false, false
			for i := range values {
				both, onlyB = both || (a.matches[i] && b.matches[i]), onlyB || (!a.matches[i] && b.matches[i])
			}
			if a.Intersects(b.Pattern) != both {
				t.Errorf("%q intersects %q: got %t", a, b, !both)
			}
			if a.Covers(b.Pattern) && onlyB {
				t.Errorf("%q does not cover %q", a, b)
			}
		}
	}
}

func TestTableFindsByPrefix(t *testing.T) {
	var table Table[string]
	for _, text := range []string{"acme/widget", "acme/*", "acme/w*t", "other/**", "**", "acme/widget/x*"} {
		table.Add(mustParse(t, text), text)
	}
	got := slices.Concat(slices.Collect(table.Near("acme/widget"))...)
	if want := []string{"acme/widget", "**", "acme/*", "acme/w*t"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("acme/*", "acme/widget")
	f.Add(`a\*\\**b*`, `a*\x/bc`)
	f.Fuzz(func(t *testing.T, text, value string) {
		if strings.ToValidUTF8(value, "") != value || len(value) > 200 {
			return
		}
		if escaped := mustParse(t, Escape(value)); !escaped.IsLiteral() || !escaped.Match(value) {
			t.Fatalf("the escaped %q is not that value alone", value)
		}
		p, err := Parse(text)
		if err != nil {
			return
		}
		if again := mustParse(t, p.String()); again != p {
			t.Fatalf("%q prints as %q, which reads as another pattern", text, p)
		}
		if p.Match(value) != asRegexp(text).MatchString(value) {
			t.Fatalf("%q on %q: got %t", text, value, p.Match(value))
		}
	})
}
