package ecosystem

import (
	"strings"

	"github.com/postern-dev/postern/internal/policy/glob"
)

// Show writes a parsed pattern as a rule's author would.
func (e *Ecosystem) Show(pattern glob.Pattern) string {
	text := pattern.String()
	if e.Respell != nil {
		return e.Respell(text)
	}
	// In flat names one star says as much as two.
	if simpler := strings.ReplaceAll(text, "**", "*"); simpler != text {
		if same, err := e.Parse(simpler); err == nil && same == pattern {
			return simpler
		}
	}
	return text
}
