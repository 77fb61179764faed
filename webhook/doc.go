// Package webhook is the validating admission webhook. It has no rules of its own: it compiles the object
// that is being written beside the cluster's others, and reports what the compiler finds. It is wired up by
// the postern command, and is no API for other programs.
//
// It is off the path of a request: postern operator serves it, and only the API server calls it, as
// described in
// https://github.com/kubernetes/website/blob/257794c94ac3/content/en/docs/reference/access-authn-authz/extensible-admission-controllers.md
package webhook

// +kubebuilder:webhookconfiguration:mutating=false,name=postern
// +kubebuilder:webhook:name=validate.postern.dev,path=/validate,serviceName=postern-webhook,serviceNamespace=postern-system,mutating=false,failurePolicy=fail,sideEffects=None,timeoutSeconds=10,admissionReviewVersions=v1,groups=postern.dev,versions=v1alpha1,resources=oidcproviders;upstreams;trustedpublishers;contentguards,verbs=create;update,patch=`{"matchConditions":[{"name":"spec-changed","expression":"request.operation != 'UPDATE' || object.spec != oldObject.spec"}]}`

// +kubebuilder:rbac:groups=admissionregistration.k8s.io,resources=validatingwebhookconfigurations,verbs=list;watch
// +kubebuilder:rbac:groups=admissionregistration.k8s.io,resources=validatingwebhookconfigurations,resourceNames=postern,verbs=update
// +kubebuilder:rbac:groups="",namespace=postern-system,resources=secrets,resourceNames=postern-webhook-cert,verbs=update
