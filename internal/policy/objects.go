package policy

import (
	"cmp"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Objects is everything that an index is made from. Compile keeps pointers into it and never
// writes to it; callers must not either.
type Objects struct {
	Providers  []*v1alpha1.OIDCProvider
	Upstreams  []*v1alpha1.Upstream
	Publishers []*v1alpha1.TrustedPublisher
	Guards     []*v1alpha1.ContentGuard
	// Secrets holds the Secrets of Postern's namespace, by name.
	Secrets map[string]Secret
	// Namespaces holds the labels of each namespace.
	Namespaces map[string]map[string]string
	// Rejected says why some of the listed objects are broken before they are compiled.
	Rejected map[Ref]string
}

// NewObjects returns no objects, ready for Add.
func NewObjects() Objects {
	return Objects{Secrets: map[string]Secret{}, Namespaces: map[string]map[string]string{}, Rejected: map[Ref]string{}}
}

// Add files an object under its kind: one of Postern's four, a Secret or a Namespace. It ignores any
// other. The caller must add only the Secrets of Postern's own namespace.
func (o *Objects) Add(object metav1.Object) {
	switch object := object.(type) {
	case *v1alpha1.OIDCProvider:
		o.Providers = append(o.Providers, object)
	case *v1alpha1.Upstream:
		o.Upstreams = append(o.Upstreams, object)
	case *v1alpha1.TrustedPublisher:
		o.Publishers = append(o.Publishers, object)
	case *v1alpha1.ContentGuard:
		o.Guards = append(o.Guards, object)
	case *corev1.Secret:
		o.Secrets[object.Name] = object.Data
	case *corev1.Namespace:
		o.Namespaces[object.Name] = object.Labels
	}
}

// Secret is the data of a Secret.
type Secret map[string][]byte

// Options adjusts Compile.
type Options struct {
	// Now is when expiry is judged for findings. Default: the present.
	Now time.Time
	// Files says that the objects come from files. The older object wins a conflict in a cluster, but files
	// have no age, so both sides deny.
	Files bool
	// SkipSecrets leaves credentials out, for commands that only review rules.
	SkipSecrets bool
	// MaxRulesPerNamespace defaults to DefaultMaxRulesPerNamespace.
	MaxRulesPerNamespace int
	// Previous is the last index, from which unchanged rules are reused. That saves time, and never changes
	// the result.
	Previous *Index
}

// DefaultMaxRulesPerNamespace is how many TrustedPublishers of one namespace count.
const DefaultMaxRulesPerNamespace = 20_000

// Ref names an object.
type Ref struct {
	Kind      string `json:"kind"`
	Namespace string `json:"namespace,omitempty"`
	Name      string `json:"name"`
}

func (r Ref) String() string {
	if r.Namespace == "" {
		return r.Kind + " " + r.Name
	}
	return r.Kind + " " + r.Namespace + "/" + r.Name
}

// olderFirst orders objects by age. One that is still being admitted has no timestamp, and is the youngest.
func olderFirst(a, b *metav1.ObjectMeta) int {
	ta, tb := a.CreationTimestamp.Time, b.CreationTimestamp.Time
	if ta.IsZero() != tb.IsZero() {
		return tb.Compare(ta)
	}
	return cmp.Or(ta.Compare(tb), cmp.Compare(a.Name, b.Name))
}
