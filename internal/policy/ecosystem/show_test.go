package ecosystem

import (
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
)

func TestShowWritesAPatternAsItsAuthorDid(t *testing.T) {
	for kind, texts := range map[v1alpha1.UpstreamType][]string{
		v1alpha1.TypeMaven: {"com.acme:tools", "com.acme:*", "com.acme.**"},
		v1alpha1.TypePulp:  {"prod/file/widget", "prod/file/**"},
		v1alpha1.TypeOCI:   {"acme/*", "acme/**"},
		v1alpha1.TypePyPI:  {"acme-*"},
	} {
		for _, text := range texts {
			if pattern, err := Of(kind).Parse(text); err != nil || Of(kind).Show(pattern) != text {
				t.Errorf("%s %q shows as %q: %v", kind, text, Of(kind).Show(pattern), err)
			}
		}
	}
}
