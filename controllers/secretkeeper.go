package controllers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/manager"
)

const (
	keepInterval      = 10 * time.Second
	keepRetryInterval = time.Second
)

// SecretKeeper describes a Secret that the operator makes for itself: what to store in it, and what to do
// with what is stored.
type SecretKeeper struct {
	// Update returns what the Secret should hold now. data is nil if there is no Secret yet.
	Update func(data map[string][]byte, now time.Time) (map[string][]byte, error)
	// Load is called with the data of the Secret when it is first read, and whenever it changes. It is not
	// called for an empty Secret.
	Load func(data map[string][]byte) error
	// NoNamespace, if set, is called when the Secret cannot be made because its namespace is missing.
	NoNamespace func() error
}

// KeepSecret makes this replica create and update a Secret in the operator's namespace. Every replica does
// so, with no leader: if two write at once the API server refuses one, and each replica uses only what it
// reads back.
func (o *Operator) KeepSecret(ctx context.Context, name string, keeper SecretKeeper) error {
	changed := newSignal()
	if _, err := listen(ctx, o.Manager.GetCache(), &corev1.Secret{}, changed.onAnyEvent()); err != nil {
		return err
	}
	kept := &keptSecret{SecretKeeper: keeper, client: o.Manager.GetClient(), key: client.ObjectKey{Namespace: o.options.Namespace, Name: name}}
	return o.Manager.Add(manager.RunnableFunc(func(ctx context.Context) error {
		var reported string
		for {
			next := keepInterval
			if err := kept.sync(ctx); err == nil {
				reported = ""
			} else if next = keepRetryInterval; err.Error() != reported && ctx.Err() == nil {
				reported = err.Error()
				o.options.Log.Error("cannot keep a Secret; retrying", "secret", kept.key.String(), "error", err)
			}
			select {
			case <-changed:
			case <-time.After(next):
			case <-ctx.Done():
				return nil
			}
		}
	}))
}

type keptSecret struct {
	SecretKeeper
	client client.Client
	key    client.ObjectKey
	// loaded is the resourceVersion in use.
	loaded string
}

func (k *keptSecret) sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	var secret corev1.Secret
	if err := k.client.Get(ctx, k.key, &secret); apierrors.IsNotFound(err) {
		return k.create(ctx)
	} else if err != nil {
		return err
	}
	if secret.ResourceVersion != k.loaded && len(secret.Data) > 0 {
		if err := k.Load(secret.Data); err != nil {
			return err
		}
		k.loaded = secret.ResourceVersion
	}
	data, err := k.Update(secret.Data, time.Now())
	if err != nil || maps.EqualFunc(data, secret.Data, bytes.Equal) {
		return err
	}
	secret.Data = data
	if err := k.client.Update(ctx, &secret); !apierrors.IsConflict(err) {
		return err
	}
	return nil
}

func (k *keptSecret) create(ctx context.Context) error {
	data, err := k.Update(nil, time.Now())
	if err != nil {
		return err
	}
	err = k.client.Create(ctx, &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: k.key.Namespace, Name: k.key.Name,
			Labels: map[string]string{"app.kubernetes.io/managed-by": FieldOwner},
		},
		Data: data,
	})
	if apierrors.IsNotFound(err) && k.NoNamespace != nil {
		return errors.Join(fmt.Errorf("%w; create it, or set --namespace", err), k.NoNamespace())
	}
	return client.IgnoreAlreadyExists(err)
}
