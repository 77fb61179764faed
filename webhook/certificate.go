package webhook

import (
	"context"
	"crypto/tls"
	"errors"
	"sync/atomic"
	"time"

	"github.com/open-policy-agent/cert-controller/pkg/rotator"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/postern-dev/postern/controllers"
)

// addOwnCertificate has cert-controller fill a Secret and inject its CA, and serves what that Secret
// holds. It is read through the API: a mounted volume would lag by a minute.
func addOwnCertificate(ctx context.Context, operator *controllers.Operator, options Options) (certificateSource, error) {
	var current atomic.Pointer[tls.Certificate]
	err := operator.KeepSecret(ctx, options.Secret.Name, controllers.SecretKeeper{
		// cert-controller fills a Secret but does not create one.
		Update: func(data map[string][]byte, _ time.Time) (map[string][]byte, error) { return data, nil },
		Load: func(data map[string][]byte) error {
			pair, err := tls.X509KeyPair(data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey])
			if err == nil {
				current.Store(&pair)
			}
			return err
		},
	})
	if err != nil {
		return nil, err
	}
	err = rotator.AddRotator(withoutMountCheck{operator.Manager}, &rotator.CertRotator{
		SecretKey:      options.Secret,
		CAName:         "postern-webhook-ca",
		CAOrganization: "Postern",
		DNSName:        options.Service + "." + options.Secret.Namespace + ".svc",
		Webhooks:       []rotator.WebhookInfo{{Name: options.Configuration, Type: rotator.Validating}},
		FieldOwner:     controllers.FieldOwner,
	})
	return func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if certificate := current.Load(); certificate != nil {
			return certificate, nil
		}
		return nil, errors.New("the webhook has no certificate yet")
	}, err
}

// withoutMountCheck leaves out the part of cert-controller that waits for the Secret to be mounted
// and stops the process if it is not. Its controller does the rest: it issues, renews and injects
// on every change, and on each resync, about every ten hours.
// https://github.com/open-policy-agent/cert-controller/blob/v0.16.0/pkg/rotator/rotator.go
type withoutMountCheck struct{ manager.Manager }

func (m withoutMountCheck) Add(runnable manager.Runnable) error {
	if _, isCheck := runnable.(*rotator.CertRotator); isCheck {
		return nil
	}
	return m.Manager.Add(runnable)
}
