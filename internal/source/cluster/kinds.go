package cluster

import (
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

// Kinds makes an empty object of each of Postern's kinds.
var Kinds = map[string]func() client.Object{
	v1alpha1.OIDCProviderKind:     func() client.Object { return &v1alpha1.OIDCProvider{} },
	v1alpha1.UpstreamKind:         func() client.Object { return &v1alpha1.Upstream{} },
	v1alpha1.TrustedPublisherKind: func() client.Object { return &v1alpha1.TrustedPublisher{} },
	v1alpha1.ContentGuardKind:     func() client.Object { return &v1alpha1.ContentGuard{} },
}

// RefOf names an object that the compiler reads. Cached objects do not carry their kind.
func RefOf(object client.Object) policy.Ref {
	ref := policy.Ref{Namespace: object.GetNamespace(), Name: object.GetName()}
	switch object.(type) {
	case *v1alpha1.OIDCProvider:
		ref.Kind = v1alpha1.OIDCProviderKind
	case *v1alpha1.Upstream:
		ref.Kind = v1alpha1.UpstreamKind
	case *v1alpha1.TrustedPublisher:
		ref.Kind = v1alpha1.TrustedPublisherKind
	case *v1alpha1.ContentGuard:
		ref.Kind = v1alpha1.ContentGuardKind
	case *corev1.Secret:
		ref.Kind = "Secret"
	case *corev1.Namespace:
		ref.Kind = "Namespace"
	}
	return ref
}

// StatusOf points at the status of an object of Postern's kinds, and is nil for any other.
func StatusOf(object client.Object) *v1alpha1.Status {
	switch o := object.(type) {
	case *v1alpha1.OIDCProvider:
		return &o.Status
	case *v1alpha1.Upstream:
		return &o.Status
	case *v1alpha1.TrustedPublisher:
		return &o.Status.Status
	case *v1alpha1.ContentGuard:
		return &o.Status
	}
	return nil
}

// ClaimsOf points at the claims that an object requires, and gives their field's name in the spec.
func ClaimsOf(object client.Object) (claims *v1alpha1.Claims, field string) {
	switch o := object.(type) {
	case *v1alpha1.OIDCProvider:
		return &o.Spec.RequiredClaims, "requiredClaims"
	case *v1alpha1.TrustedPublisher:
		return &o.Spec.Claims, "claims"
	}
	return nil, ""
}

// Objects holds what the compiler reads, by name.
type Objects map[policy.Ref]client.Object

// ByKind files the objects by kind, as the compiler takes them.
func (all Objects) ByKind() policy.Objects {
	filed := policy.NewObjects()
	for _, object := range all {
		filed.Add(object)
	}
	return filed
}
