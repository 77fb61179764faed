// An operator built in another module, from the released Go API alone. It is compiled, never run.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/config/crd"
	"github.com/postern-dev/postern/controllers"
	"github.com/postern-dev/postern/webhook"
)

// ownStore fits the gate's Store, which it cannot name.
type ownStore interface {
	Insert(ctx context.Context, key, value string, ttl time.Duration) (bool, error)
	Remove(ctx context.Context, key, value string) error
	Remember(ctx context.Context, key string, ttl time.Duration) (bool, error)
	Has(ctx context.Context, keys ...string) (bool, error)
	Take(ctx context.Context, key string, requests int, per time.Duration) time.Duration
	Shared() bool
	Close() error
}

func run(ctx context.Context, cluster *rest.Config, store ownStore) error {
	options := broker.Options{Listen: ":8080", AdminListen: ":8081", ShutdownTimeout: time.Minute}
	options.Gate.ExternalURL = &url.URL{Scheme: "https", Host: "postern.example.com"}
	options.Gate.SessionTTL, options.Gate.CapSessions = 5*time.Minute, true
	options.Gate.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	options.Gate.Store, options.Gate.Audit, options.Gate.Now = store, os.Stdout, time.Now
	server, err := broker.Listen(options)
	if err != nil {
		return err
	}
	defer server.Close()
	var registry prometheus.Registerer = server.Config().Metrics.Registry

	settings := controllers.Options{Namespace: "postern-system", LeaseName: "postern", OnIndex: server.SetIndex, Log: slog.Default(), Metrics: registry}
	settings.Compile.MaxRulesPerNamespace, settings.Compile.Previous = 100, server.Index()
	operator, err := controllers.New(ctx, cluster, settings)
	if err != nil {
		return err
	}
	server.Config().OnUse = operator.RecordUse
	ready, err := webhook.Add(ctx, operator, webhook.Options{Listen: ":9443", CertDir: "/certs"})
	if err != nil {
		return err
	}
	if server.Gate.SetIndex(operator.Feed.Snapshot().Index); server.Ready() {
		http.Handle("/", server)
	}
	return errors.Join(
		ready(), operator.KeepSessionKeys(ctx, "keys", time.Hour, server.SetKeys),
		operator.Manager.Start(ctx), operator.Campaign(ctx), server.Run(ctx),
	)
}

func main() {
	publisher := &v1alpha1.TrustedPublisher{Spec: v1alpha1.TrustedPublisherSpec{
		Provider: "github",
		Grants:   []v1alpha1.Grant{{Upstream: "images", Role: "publisher", Names: []string{"acme/widget"}}},
	}}
	controllers.RestoreNullClaims(publisher)
	ref := controllers.RefOf(publisher)
	objects := controllers.Objects{ref: publisher.DeepCopy()}
	fmt.Println(ref.Kind, ref.String(), objects.ByKind().Publishers[0].Spec.Provider, controllers.Kinds[v1alpha1.UpstreamKind]())
	fmt.Println(controllers.Lines(nil, 1), controllers.OneLine(webhook.Path), controllers.FieldOwner)
	fmt.Println(crd.Definitions())
	fmt.Println(v1alpha1.AddToScheme(runtime.NewScheme()), run(context.Background(), &rest.Config{}, nil))
}
