package glob

import "strings"

// Match reports whether p matches all of value.
func (p Pattern) Match(value string) bool {
	rest, ok := strings.CutPrefix(value, p.Prefix())
	switch {
	case !ok:
		return false
	case p.IsLiteral():
		return rest == ""
	case p.IsPrefix():
		return p.code[p.prefix] == globstar || (strings.IndexByte(rest, '/') < 0 && strings.IndexByte(rest, globstar) < 0)
	}
	return matchCode(p.code[p.prefix:], rest)
}

// MatchAny reports whether one of the patterns matches value.
func MatchAny(patterns []Pattern, value string) bool {
	for _, p := range patterns {
		if p.Match(value) {
			return true
		}
	}
	return false
}

// matchCode matches without backtracking, so its time is at most len(code) × len(value) for any input.
//
// It reads the value byte by byte, and keeps every place in the pattern that the text so far can have
// reached. For "*ab" after reading "aa", those are the end of "*" and the end of "*a". The value matches if
// the end of the pattern is among them when all is read.
func matchCode(code, value string) bool {
	var small [64]bool
	// reached[i] says that code[:i] can match what was read so far.
	reached := small[:]
	if len(code) >= len(small) {
		reached = make([]bool, len(code)+1)
	}
	reached[0] = true
	for i := 0; i < len(code) && code[i] >= star; i++ {
		reached[i+1] = true
	}
	for j := range len(value) {
		c, before, alive := value[j], reached[0], false
		reached[0] = false
		for i := range len(code) {
			was := reached[i+1]
			if code[i] >= star {
				reached[i+1] = reached[i] || (was && takes(code[i], c))
			} else {
				reached[i+1] = before && code[i] == c
			}
			before, alive = was, alive || reached[i+1]
		}
		if !alive {
			return false
		}
	}
	return reached[len(code)]
}

// takes reports whether a wildcard can stand for the byte c. Covers passes a pattern as the value, so c may
// be a wildcard too: ** takes both kinds, and * takes only *.
func takes(wildcard, c byte) bool {
	return wildcard == globstar || (c != '/' && c != globstar)
}

// Covers reports whether p matches everything that other does, as "a/**" covers "a/*/b". It matches p
// against the text of other, wildcards included. A yes is always right. A no can be wrong, for rare pairs
// in which p would have to match in different ways for different values.
func (p Pattern) Covers(other Pattern) bool { return p.Match(other.code) }

// Intersects reports whether some value matches both patterns.
func (p Pattern) Intersects(other Pattern) bool {
	switch shared := min(p.prefix, other.prefix); {
	case p.code[:shared] != other.code[:shared]:
		return false
	case other.IsLiteral():
		return p.Match(other.code)
	case p.IsLiteral():
		return other.Match(p.code)
	default:
		return intersect(p.code[shared:], other.code[shared:])
	}
}

// intersect reports whether one text can match both patterns, as "ab" matches "a*" and "*b".
//
// It fills a table of the pairs of places (i in a, j in b) that the same text can reach, one row for each
// i. From a pair, one may skip a wildcard, let a wildcard take the other pattern's next byte, or pass an
// equal byte in both. The patterns intersect if the two ends are reached.
func intersect(a, b string) bool {
	// row[j] says that a[:i] and b[:j] can have read the same text, perhaps inside a[i] or b[j].
	row, next := make([]bool, len(b)+1), make([]bool, len(b)+1)
	row[0] = true
	for i := 0; ; i++ {
		moreA := i < len(a)
		for j := range row {
			if !row[j] {
				continue
			}
			moreB := j < len(b)
			wildA, wildB := moreA && a[i] >= star, moreB && b[j] >= star
			if wildB || (wildA && moreB && takes(a[i], b[j])) {
				row[j+1] = true
			}
			if wildA || (wildB && moreA && takes(b[j], a[i])) {
				next[j] = true
			}
			if moreA && moreB && !wildA && a[i] == b[j] {
				next[j+1] = true
			}
		}
		if !moreA {
			return row[len(b)]
		}
		row, next = next, row
		clear(next)
	}
}
