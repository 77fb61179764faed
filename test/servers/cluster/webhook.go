package cluster

import (
	"context"
	"net/netip"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// RouteWebhookTo is RouteWebhook for the port of an address that a server has reported.
func (c *Cluster) RouteWebhookTo(configuration, address string) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	return c.RouteWebhook(configuration, int(target.Port()))
}

// RouteWebhook sends the calls of a ValidatingWebhookConfiguration to a port on loopback, in place
// of the pods that cannot run here. Its Service becomes an ExternalName, so the API server still
// checks the certificate against the Service's name and the configuration's caBundle.
func (c *Cluster) RouteWebhook(configuration string, port int) error {
	ctx := context.Background()
	configurations := c.Clientset.AdmissionregistrationV1().ValidatingWebhookConfigurations()
	return retry.RetryOnConflict(retry.DefaultBackoff, func() error {
		current, err := configurations.Get(ctx, configuration, metav1.GetOptions{})
		if err != nil {
			return err
		}
		for _, hook := range current.Webhooks {
			service := hook.ClientConfig.Service
			service.Port = new(int32(port))
			if err := c.pointAtLoopback(ctx, service.Namespace, service.Name); err != nil {
				return err
			}
		}
		_, err = configurations.Update(ctx, current, metav1.UpdateOptions{})
		return err
	})
}

func (c *Cluster) pointAtLoopback(ctx context.Context, namespace, name string) error {
	services := c.Clientset.CoreV1().Services(namespace)
	spec := corev1.ServiceSpec{Type: corev1.ServiceTypeExternalName, ExternalName: "127.0.0.1"}
	service, err := services.Get(ctx, name, metav1.GetOptions{})
	if err == nil {
		service.Spec = spec
		_, err = services.Update(ctx, service, metav1.UpdateOptions{})
	} else if client.IgnoreNotFound(err) == nil {
		_, err = services.Create(ctx, &corev1.Service{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: spec}, metav1.CreateOptions{})
	}
	return err
}
