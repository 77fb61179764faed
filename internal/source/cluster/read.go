// Package cluster turns the objects of a Kubernetes cluster into the input of policy.Compile.
//
// It is off the path of a request. The controllers and the webhook use its kinds and its trimming on the
// objects that they watch. The rule commands call [Read], which lists the same objects once.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
)

const (
	pageSize       = 500
	requestTimeout = 30 * time.Second
)

// Read lists the objects as the operator sees them, but reads no Secret. A namespace, if given, limits the
// publishers to it. Any error ends it, as an answer from part of the rules would mislead.
func Read(ctx context.Context, config *rest.Config, namespace string) (policy.Objects, error) {
	config = rest.CopyConfig(config)
	config.Timeout, config.QPS = requestTimeout, -1 // One request follows another, so there is nothing to throttle.
	config.WarningHandlerWithContext = rest.NoWarnings{}
	scheme := runtime.NewScheme()
	if err := errors.Join(v1alpha1.AddToScheme(scheme), corev1.AddToScheme(scheme)); err != nil {
		return policy.Objects{}, err
	}
	cluster, err := client.New(config, client.Options{Scheme: scheme})
	if err != nil {
		return policy.Objects{}, err
	}
	r := &reader{cluster: cluster, objects: Objects{}}
	r.list(ctx, &v1alpha1.OIDCProviderList{}, "")
	r.list(ctx, &v1alpha1.UpstreamList{}, "")
	r.list(ctx, &v1alpha1.ContentGuardList{}, "")
	// Few may list namespaces, so ask only if their labels matter.
	if slices.ContainsFunc(r.objects.ByKind().Upstreams, func(u *v1alpha1.Upstream) bool {
		return slices.ContainsFunc(u.Spec.Domains, func(d v1alpha1.Domain) bool { return d.NamespaceSelector != nil })
	}) {
		r.list(ctx, &corev1.NamespaceList{}, "")
	}
	if r.err == nil {
		if r.list(ctx, &v1alpha1.TrustedPublisherList{}, namespace); apierrors.IsForbidden(r.err) && namespace == "" {
			r.err = fmt.Errorf("%w; to read only your own, pass --namespace", r.err)
		}
	}
	switch {
	case meta.IsNoMatchError(r.err):
		return policy.Objects{}, errors.New("the cluster does not have Postern's kinds; is Postern installed there?")
	case r.err != nil:
		return policy.Objects{}, fmt.Errorf("reading the cluster: %w", r.err)
	}
	return r.objects.ByKind(), nil
}

// reader does nothing after its first error.
type reader struct {
	cluster client.Reader
	objects Objects
	err     error
}

func (r *reader) list(ctx context.Context, empty client.ObjectList, namespace string) {
	for next := ""; r.err == nil; {
		page := empty.DeepCopyObject().(client.ObjectList)
		if r.err = r.cluster.List(ctx, page, client.InNamespace(namespace), client.Limit(pageSize), client.Continue(next)); r.err != nil {
			return
		}
		r.err = meta.EachListItem(page, func(item runtime.Object) error {
			if object := item.(client.Object); object.GetDeletionTimestamp() == nil {
				RestoreNullClaims(object)
				r.objects[RefOf(object)] = object
			}
			return nil
		})
		if next = page.GetContinue(); next == "" {
			return
		}
	}
}
