package claims

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/json"
)

// Tree returns the claims with their JSON types, integers as int64, for CEL. Callers must not change it.
// It is nil if a number is out of range.
func (s *Set) Tree() map[string]any {
	if s == nil {
		return map[string]any{}
	}
	s.treeOnce.Do(func() {
		if err := json.Unmarshal([]byte(s.payload), &s.tree); err != nil {
			s.tree = nil
			return
		}
		for _, derived := range slices.Backward(s.derived) {
			if derived.value.Kind == Absent {
				delete(s.tree, derived.name)
			} else {
				s.tree[derived.name] = derived.value.Text
			}
		}
	})
	return s.tree
}
