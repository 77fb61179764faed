// Package v1alpha1 holds the kinds of the postern.dev API group: the rules that administrators and teams write.
// No request reads them directly. They are loaded from a cluster or from files, and compiled into the index by
// which the broker judges each request.
//
// +kubebuilder:object:generate=true
// +groupName=postern.dev
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion is the group and version of every kind in this package.
var GroupVersion = schema.GroupVersion{Group: "postern.dev", Version: "v1alpha1"}

// The kinds of this group.
const (
	OIDCProviderKind     = "OIDCProvider"
	UpstreamKind         = "Upstream"
	TrustedPublisherKind = "TrustedPublisher"
	ContentGuardKind     = "ContentGuard"
)

// AddToScheme registers the kinds with a scheme.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion,
		&OIDCProvider{}, &OIDCProviderList{},
		&Upstream{}, &UpstreamList{},
		&TrustedPublisher{}, &TrustedPublisherList{},
		&ContentGuard{}, &ContentGuardList{},
	)
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
