// Package ecosystem says, for each type of upstream, what a name is and what can be done to one. It is data for
// the policy package, which compiles grants with it, and decides by it each target that a protocol brings to
// the gate. Protocols also use it to refuse a malformed name early. Each type is one file, which registers
// itself.
package ecosystem

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/glob"
)

// The actions of every type.
const (
	Read    = "read"
	Publish = "publish"
	Delete  = "delete"
)

// Ecosystem is the names and actions of one type of upstream.
type Ecosystem struct {
	Type v1alpha1.UpstreamType

	// Name turns a request's name into the one spelling that patterns match, or says why it is no name.
	Name func(name string) (string, error)
	// Pattern turns a rule's pattern into one over those spellings.
	Pattern func(pattern glob.Pattern) (glob.Pattern, error)
	// Respell, if set, turns the text of such a pattern back into what a rule's author would write.
	Respell func(pattern string) string
	// Alias, if set, recognises a grant's name that points at one object, and returns its one spelling.
	Alias func(text string) (alias string, ok bool)
	// FoldsOwnership says that whoever owns "widget" also owns "Widget", as some servers do not tell them
	// apart.
	FoldsOwnership bool
	// OwnsSubtree reserves everything below a name for its owner, as the name is a directory.
	OwnsSubtree bool

	// Actions lists what a request can need.
	Actions []string
	// Shorthands are words that stand for several actions, wherever actions are listed.
	Shorthands map[string][]string
	// Roles are the server's own roles.
	Roles map[string][]string
	// Reads lists the actions that change nothing. They are all that a reader namespace can hold.
	Reads []string
	// Downloads lists the actions that a guard decides.
	Downloads []string

	// MaxUpload is the default limit of one upload; 0 means none.
	MaxUpload int64
	// ClientsChooseAudience says that the type's own exchange also takes a token whose audience the client
	// made from Postern's address, as npm does.
	ClientsChooseAudience bool
	// Settings describes the type's own block in an Upstream's spec. It is nil if there is none.
	Settings *Settings
}

// Settings is a block of an Upstream's spec that only one type may have.
type Settings struct {
	// Field is the block's name in the spec.
	Field string
	// Required says that an Upstream of the type must have the block.
	Required bool
	// Present reports whether a spec has the block.
	Present func(*v1alpha1.UpstreamSpec) bool
	// Addresses, if set, returns the URLs in a block that is present, by field. The credential may go to each of them.
	Addresses func(*v1alpha1.UpstreamSpec) map[string]string
}

const defaultMaxUpload = 4 << 30

var byType = map[v1alpha1.UpstreamType]*Ecosystem{}

func register(e *Ecosystem) { byType[e.Type] = e }

// All returns every ecosystem, in the order of their types' names.
func All() []*Ecosystem {
	return slices.SortedFunc(maps.Values(byType), func(a, b *Ecosystem) int { return cmp.Compare(a.Type, b.Type) })
}

// Of returns a type's ecosystem, or nil.
func Of(kind v1alpha1.UpstreamType) *Ecosystem { return byType[kind] }

// Parse reads a rule's pattern for names.
func (e *Ecosystem) Parse(text string) (glob.Pattern, error) {
	pattern, err := glob.Parse(text)
	if err != nil {
		return pattern, err
	}
	return e.Pattern(pattern)
}

// OwnershipKey returns the spelling under which a name, as Name returns it, is owned.
func (e *Ecosystem) OwnershipKey(name string) string {
	if e.FoldsOwnership {
		return foldCase(name)
	}
	return name
}

// Footprint returns patterns for the ownership keys that a domain's name takes from everyone else. Where a
// name owns its subtree, com/acme takes com/acme and com/acme/**.
func (e *Ecosystem) Footprint(name glob.Pattern) []glob.Pattern {
	name = name.Map(e.OwnershipKey)
	switch {
	case !e.OwnsSubtree:
		return []glob.Pattern{name}
	case name.IsLiteral():
		return []glob.Pattern{name, name.Map(func(s string) string { return s + "/" }).Then(glob.Everything)}
	default:
		return []glob.Pattern{name.Flat()}
	}
}

// WithActions returns the ecosystem with further actions.
func (e *Ecosystem) WithActions(actions []string) *Ecosystem {
	wider := *e
	wider.Actions = slices.Compact(slices.Sorted(slices.Values(slices.Concat(e.Actions, actions))))
	return &wider
}

func foldCase(s string) string {
	return strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, s)
}

// LowerASCII lowers ASCII letters alone: Unicode would let a Kelvin sign pass for a k.
func LowerASCII(s string) string {
	for i := range len(s) {
		if 'A' <= s[i] && s[i] <= 'Z' {
			lowered := []byte(s)
			for j, c := range lowered {
				if 'A' <= c && c <= 'Z' {
					lowered[j] = c + 'a' - 'A'
				}
			}
			return string(lowered)
		}
	}
	return s
}

// patternsLike makes a Pattern function. It respells a pattern's literal text as names are respelled, and
// refuses a pattern that is no valid name once each wildcard is an "x". With flat, names have no parts, so
// one star matches a slash too.
func patternsLike(name func(string) (string, error), respell func(string) string, flat bool) func(glob.Pattern) (glob.Pattern, error) {
	return func(pattern glob.Pattern) (glob.Pattern, error) {
		if respell != nil {
			pattern = pattern.Map(respell)
		}
		if flat {
			pattern = pattern.Flat()
		}
		_, err := name(pattern.Example("x"))
		return pattern, err
	}
}

// checkText refuses what servers trim, mangle or cannot store.
func checkText(name string, maxRunes int) error {
	switch {
	case name == "":
		return errors.New("it is empty")
	case !utf8.ValidString(name):
		return errors.New("it is not UTF-8")
	case utf8.RuneCountInString(name) > maxRunes:
		return errors.New("it is too long")
	case strings.TrimSpace(name) != name:
		return errors.New("it starts or ends with white space")
	case strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return errors.New("it holds a control or invisible character")
	}
	return nil
}

// pathName accepts /-separated parts that no server reads as a move to another folder.
func pathName(name string) (string, error) {
	if err := checkText(name, 1024); err != nil {
		return "", err
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part == "." || part == ".." || strings.Contains(part, `\`) {
			return "", errors.New(`a part of it is empty, ".", "..", or holds a backslash`)
		}
	}
	return name, nil
}
