package policy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// Scope limits a session. A request must lie inside one of its entries, so an empty scope allows nothing.
type Scope []ScopeEntry

// ScopeEntry is some actions on some names of one upstream. Its JSON is part of a session, hence the short
// keys.
type ScopeEntry struct {
	Upstream string `json:"u"`
	// Name is a pattern; empty for every name. Pass a literal name through glob.Escape.
	Name string `json:"n,omitempty"`
	// Actions is empty for every action.
	Actions []string `json:"a,omitempty"`
}

const maxScopeEntries = 64

// ParseScope reads entries of the form UPSTREAM or UPSTREAM:NAME:ACTION,ACTION, with spaces between.
// NAME may hold colons. * stands for every action.
// It is the scope parameter of a token exchange: https://www.rfc-editor.org/rfc/rfc8693#section-2.1
func (x *Index) ParseScope(text string) (Scope, error) {
	words := strings.Fields(text)
	if len(words) > maxScopeEntries {
		return nil, fmt.Errorf("a scope may have at most %d entries", maxScopeEntries)
	}
	scope := Scope{}
	for _, word := range words {
		upstream, rest, narrowed := strings.Cut(word, ":")
		u, entry := x.Upstreams[upstream], ScopeEntry{Upstream: upstream}
		if u == nil {
			return nil, fmt.Errorf("there is no upstream %s", denial.Quote(upstream))
		}
		if narrowed {
			last := strings.LastIndexByte(rest, ':')
			if last < 1 {
				return nil, fmt.Errorf("%s is neither UPSTREAM nor UPSTREAM:NAME:ACTIONS", denial.Quote(word))
			}
			if entry.Name = rest[:last]; rest[last+1:] != "*" {
				entry.Actions = strings.Split(rest[last+1:], ",")
			}
			if _, err := u.Ecosystem.Parse(entry.Name); err != nil {
				return nil, fmt.Errorf("%s is not valid: %w", denial.Quote(entry.Name), err)
			}
			for _, action := range entry.Actions {
				if len(u.Expand(action)) == 0 {
					return nil, fmt.Errorf("the upstream %s has no action %s", denial.Quote(upstream), denial.Quote(action))
				}
			}
		}
		scope = append(scope, entry)
	}
	return scope, nil
}

// String returns the text that ParseScope reads.
func (s Scope) String() string {
	words := make([]string, len(s))
	for i, entry := range s {
		words[i] = entry.Upstream
		if entry.Name == "" && len(entry.Actions) == 0 {
			continue
		}
		name, actions := entry.Name, strings.Join(entry.Actions, ",")
		if name == "" {
			name = "**"
		}
		if actions == "" {
			actions = "*"
		}
		words[i] += ":" + name + ":" + actions
	}
	return strings.Join(words, " ")
}

type compiledScope struct {
	source  Scope
	entries []compiledEntry
}

type compiledEntry struct {
	upstream *Upstream
	name     glob.Pattern
	// actions is nil for all.
	actions Actions
}

// Narrow returns the principal limited to a scope, on top of any that it has.
func (p *Principal) Narrow(scope Scope) *Principal {
	compiled := compiledScope{source: scope}
	for _, entry := range scope {
		u := p.index.Upstreams[entry.Upstream]
		if u == nil {
			continue
		}
		next := compiledEntry{upstream: u, name: glob.Everything}
		if entry.Name != "" {
			var err error
			if next.name, err = u.Ecosystem.Parse(entry.Name); err != nil {
				continue
			}
		}
		for _, word := range entry.Actions {
			next.actions = append(Actions{}, newActions(next.actions, u.Expand(word))...)
		}
		// An entry outside the earlier scopes could allow nothing, and should not look as if it did.
		if p.inScope(u, "", next.name.Intersects) {
			compiled.entries = append(compiled.entries, next)
		}
	}
	narrowed := *p
	narrowed.scopes = append(slices.Clip(p.scopes), compiled)
	return &narrowed
}

// Scopes returns the scopes that limit the principal. Each of them applies.
func (p *Principal) Scopes() []Scope {
	var scopes []Scope
	for _, scope := range p.scopes {
		scopes = append(scopes, scope.source)
	}
	return scopes
}

// inScope reports whether every scope has an entry for the action on a name that fits. An empty action is any.
func (p *Principal) inScope(u *Upstream, action string, fits func(names glob.Pattern) bool) bool {
	for _, scope := range p.scopes {
		if !slices.ContainsFunc(scope.entries, func(e compiledEntry) bool {
			return e.upstream == u && (e.actions == nil || action == "" || e.actions.Has(action)) && fits(e.name)
		}) {
			return false
		}
	}
	return true
}

func anyName(glob.Pattern) bool { return true }

// Explain returns the denial that a request inside a scope's entry would get, to tell a caller why that
// scope gives it nothing. It returns nil if it finds none.
func (p *Principal) Explain(now time.Time, entry ScopeEntry) *denial.Denial {
	u := p.index.Upstreams[entry.Upstream]
	if u == nil {
		return nil
	}
	action := ""
	if len(entry.Actions) > 0 && len(u.Expand(entry.Actions[0])) > 0 {
		action = u.Expand(entry.Actions[0])[0]
	}
	if name, err := glob.Parse(entry.Name); err == nil && entry.Name != "" && name.IsLiteral() {
		return p.Decide(now, u, Target{Name: name.Prefix(), Action: action, AnyVersion: true}).Denial
	}
	return p.Admit(now, u, action)
}
