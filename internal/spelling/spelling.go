// Package spelling finds the word that someone probably meant.
//
// It is off the path of a request: the compiler, the file readers and the rule commands call it for their
// "did you mean" hints.
package spelling

import "strings"

// longest bounds the cost of a comparison, which is quadratic.
const longest = 256

// Nearest returns the known word that is closest to word, if one is close enough to be a slip.
// Letter case, dashes and underscores count for nothing.
func Nearest(word string, known []string) (string, bool) {
	if len(word) > longest {
		return "", false
	}
	folded := fold(word)
	best, least := "", max(1, len(folded)/3)+1
	for _, candidate := range known {
		if len(candidate) > longest {
			continue
		}
		if d := distance(folded, fold(candidate)); d < least || d == least && best != "" && candidate < best {
			best, least = candidate, d
		}
	}
	return best, best != ""
}

var separators = strings.NewReplacer("_", "", "-", "")

func fold(word string) []rune {
	return []rune(strings.ToLower(separators.Replace(word)))
}

// distance counts the insertions, deletions, replacements and swaps of neighbours that turn a into b. It is
// the optimal string alignment distance, and keeps only the last three rows of its table.
func distance(a, b []rune) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, above, row = above, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			replace := above[j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			row[j] = min(replace, above[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
