package glob

import (
	"iter"
	"slices"
)

// Table files values under patterns, and finds them by literal prefix without a scan.
// The zero value is empty. Once filled, it is safe to read from many goroutines.
type Table[V any] struct {
	exact    map[string][]V
	prefixes map[string][]V
	// lengths holds each length of a key of prefixes once, in order.
	lengths []int
}

// Add files value under p.
func (t *Table[V]) Add(p Pattern, value V) {
	if t.exact == nil {
		t.exact, t.prefixes = map[string][]V{}, map[string][]V{}
	}
	key := p.Prefix()
	if p.IsLiteral() {
		t.exact[key] = append(t.exact[key], value)
		return
	}
	t.prefixes[key] = append(t.prefixes[key], value)
	if at, found := slices.BinarySearch(t.lengths, len(key)); !found {
		t.lengths = slices.Insert(t.lengths, at, len(key))
	}
}

// Near yields the values whose pattern could match text, judging by its literal start. For "acme/web" those
// are the values under "acme/web", "acme/*" and "a*z", but not "acme/api*". The caller does the full match.
// Values with the same literal start come together, in the order of adding or of Sort.
func (t *Table[V]) Near(text string) iter.Seq[[]V] {
	return func(yield func([]V) bool) {
		if values := t.exact[text]; values != nil && !yield(values) {
			return
		}
		for _, length := range t.lengths {
			if length > len(text) {
				return
			}
			if values := t.prefixes[text[:length]]; values != nil && !yield(values) {
				return
			}
		}
	}
}

// Sort orders the values under each key.
func (t *Table[V]) Sort(compare func(a, b V) int) {
	for _, keyed := range []map[string][]V{t.exact, t.prefixes} {
		for _, values := range keyed {
			slices.SortFunc(values, compare)
		}
	}
}
