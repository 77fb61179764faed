// Package ruletest runs policy tests. Each gives claims and a target, and the verdict that it expects.
//
// It is off the path of a request: postern test calls it, and it gets each verdict from package review.
// docs/rules.md describes the files.
package ruletest

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/ruletools/claimsfile"
	"github.com/postern-dev/postern/internal/ruletools/review"
	"github.com/postern-dev/postern/internal/source/textfile"
	"github.com/postern-dev/postern/internal/spelling"
)

// Case is one policy test.
type Case struct {
	Name string
	textfile.Position
	// Question has no time unless the case sets one.
	Question review.Question
	Expect   review.Verdict
	// Code, if set, is the denial's.
	Code denial.Code
	// By, if set, is a publisher (NAMESPACE/NAME) or a guard that must be among those that allow it.
	By string
}

var (
	sharedFields = []string{"provider", "claims", "target", "at"}
	caseFields   = append([]string{"name", "anonymous", "expect", "code", "by"}, sharedFields...)
	targetFields = []string{"upstream", "name", "action", "version"}
)

// Parse reads the cases of text from textfile.Read.
func Parse(name string, text []byte) ([]Case, error) {
	documents, err := textfile.Parse(name, text)
	if err != nil {
		return nil, err
	}
	var cases []Case
	for _, document := range documents {
		if cases, err = appendCases(cases, document); err != nil {
			return nil, err
		}
	}
	if len(cases) == 0 {
		return nil, textfile.Position{File: name}.Errorf("holds no cases")
	}
	lines := map[string]int{}
	for _, c := range cases {
		if line, taken := lines[c.Name]; taken {
			return nil, c.Errorf("the case on line %d has this name too", line)
		}
		lines[c.Name] = c.Line
	}
	return cases, nil
}

func appendCases(cases []Case, document *textfile.Node) ([]Case, error) {
	if err := document.OnlyKeys("defaults", "cases"); err != nil {
		return nil, err
	}
	defaults, list := document.Get("defaults"), document.Get("cases")
	if defaults != nil {
		if err := defaults.OnlyKeys(sharedFields...); err != nil {
			return nil, err
		}
	}
	if list == nil || list.Kind != textfile.List {
		return nil, cmp.Or(list, document).Errorf("cases must be a list")
	}
	for _, node := range list.Items {
		c, err := (&caseReader{own: node, defaults: defaults}).read()
		if err != nil {
			return nil, err
		}
		cases = append(cases, c)
	}
	return cases, nil
}

// caseReader remembers the first fault that it meets.
type caseReader struct {
	own, defaults *textfile.Node
	err           error
}

func (r *caseReader) fail(err error) { r.err = cmp.Or(r.err, err) }

// text returns a field of the first mapping that has it. A null takes a default away.
func (r *caseReader) text(key string, mappings ...*textfile.Node) string {
	for _, mapping := range mappings {
		if node := mapping.Get(key); node != nil {
			if !node.IsScalar() && node.Kind != textfile.Null {
				r.fail(node.Errorf("%s must be text, not %s", key, node.Kind))
			}
			return node.Scalar()
		}
	}
	return ""
}

func (r *caseReader) read() (Case, error) {
	if err := r.own.OnlyKeys(caseFields...); err != nil {
		return Case{}, err
	}
	c := Case{
		Name: r.text("name", r.own), Position: r.own.Position, By: r.text("by", r.own),
		Expect: oneOf(r, "expect", review.Allow, review.Deny, review.DependsOnUpstream),
		Code:   oneOf(r, "code", denial.Codes...),
	}
	c.Question.Target = r.target()
	r.caller(&c.Question)
	if at := r.text("at", r.own, r.defaults); at != "" {
		var err error
		if c.Question.Now, err = time.Parse(time.RFC3339, at); err != nil {
			r.fail(cmp.Or(r.own.Get("at"), r.defaults.Get("at")).Errorf("at must be a time such as 2030-01-31T00:00:00Z"))
		}
	}
	switch {
	case c.Name == "":
		r.fail(c.Errorf("a case needs a name"))
	case c.Expect == "":
		r.fail(c.Errorf("a case needs expect: allow, or expect: deny"))
	case c.Code != "" && c.Expect != review.Deny:
		r.fail(r.own.Get("code").Errorf("code goes with expect: deny"))
	case c.By != "" && c.Expect == review.Deny:
		r.fail(r.own.Get("by").Errorf("by goes with expect: allow"))
	}
	return c, r.err
}

func oneOf[T ~string](r *caseReader, key string, values ...T) T {
	value := T(r.text(key, r.own))
	if value == "" || slices.Contains(values, value) {
		return value
	}
	words := make([]string, len(values))
	for i, known := range values {
		words[i] = string(known)
	}
	if nearest, ok := spelling.Nearest(string(value), words); ok {
		words = []string{nearest}
	}
	r.fail(r.own.Get(key).Errorf("%s cannot be %q; use %s", key, value, strings.Join(words, ", ")))
	return value
}

func (r *caseReader) target() review.Target {
	layers := []*textfile.Node{r.own.Get("target"), r.defaults.Get("target")}
	for _, layer := range layers {
		if layer != nil {
			r.fail(layer.OnlyKeys(targetFields...))
		}
	}
	target := review.Target{
		Upstream: r.text("upstream", layers...), Name: r.text("name", layers...),
		Action: r.text("action", layers...), Version: r.text("version", layers...),
	}
	if target.Upstream == "" || target.Name == "" || target.Action == "" {
		r.fail(r.own.Errorf("a case needs a target with upstream, name and action"))
	}
	return target
}

func (r *caseReader) caller(question *review.Question) {
	if anonymous := r.own.Get("anonymous"); anonymous != nil {
		switch {
		case anonymous.Kind != textfile.Bool:
			r.fail(anonymous.Errorf("anonymous must be true or false"))
		case anonymous.Reading == "true" && cmp.Or(r.own.Get("claims"), r.own.Get("provider")) != nil:
			r.fail(anonymous.Errorf("an anonymous caller has no claims and no provider"))
		case anonymous.Reading == "true":
			return
		}
	}
	layers := slices.DeleteFunc([]*textfile.Node{r.defaults.Get("claims"), r.own.Get("claims")}, func(n *textfile.Node) bool { return n == nil })
	if len(layers) == 0 {
		r.fail(r.own.Errorf("a case needs claims, or anonymous: true"))
		return
	}
	var err error
	question.Provider = r.text("provider", r.own, r.defaults)
	question.Claims, err = claimsfile.Merge(layers...)
	r.fail(err)
}
