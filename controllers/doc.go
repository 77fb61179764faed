// Package controllers keeps a replica's index in step with the cluster, and reports on the objects. It is
// wired up by the postern command, and is no API for other programs.
//
// It is off the path of a request: postern operator runs it beside the broker, and passes on each new index
// and each new set of session keys.
//
// Every replica runs the [Feed] and keeps the session keys. One, chosen by election, also writes status and
// Events. The election runs outside controller-runtime's manager, because a manager that loses its lease
// stops at once, and would cut off the broker's uploads:
// https://github.com/kubernetes-sigs/controller-runtime/blob/v0.25.3/pkg/manager/internal.go
package controllers

// +kubebuilder:rbac:groups=postern.dev,resources=oidcproviders;upstreams;trustedpublishers;contentguards,verbs=get;list;watch
// +kubebuilder:rbac:groups=postern.dev,resources=oidcproviders/status;upstreams/status;trustedpublishers/status;contentguards/status,verbs=patch
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get;list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch
// +kubebuilder:rbac:groups="",namespace=postern-system,resources=secrets,verbs=get;list;watch;create
// +kubebuilder:rbac:groups="",namespace=postern-system,resources=secrets,resourceNames=postern-session-keys,verbs=update
// +kubebuilder:rbac:groups=coordination.k8s.io,namespace=postern-system,resources=leases,verbs=get;list;watch;create;update;delete
