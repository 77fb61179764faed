package install_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/cluster"
	"github.com/postern-dev/postern/test/servers/dtrack"
	"github.com/postern-dev/postern/test/servers/redis"
)

// release is the chart on a real API server.
type release struct {
	*cluster.Cluster
	quickStart
	packaged string
	// nowhere refuses connections for the whole life of the release.
	nowhere string
}

// TestRelease follows one release through its life. Each step builds on the last.
func TestRelease(t *testing.T) {
	t.Parallel()
	r := &release{Cluster: cluster.New(t), quickStart: newQuickStart(t), packaged: pack(t, chart), nowhere: testkit.ClosedAddress(t)}
	r.kubectl(t, "", "apply", "-f", inRepository("config", "default", "namespace.yaml"))
	for _, step := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"install with default values", r.install},
		{"permissions", r.permissions},
		{"quick start", r.serveQuickStart},
		{"upgrade", r.upgrade},
		{"every option", r.serveWithEveryOption},
		{"uninstall", r.uninstall},
	} {
		if !t.Run(step.name, step.run) {
			return
		}
	}
}

func pack(t *testing.T, source string) string {
	_, path, _ := strings.Cut(strings.TrimSpace(helm(t, "package", source, "--destination", t.TempDir())), "saved it to: ")
	return path
}

func (r *release) helm(t *testing.T, args ...string) string {
	t.Helper()
	return helm(t, append(args, "--kubeconfig", r.Kubeconfig)...)
}

func (r *release) kubectl(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	output, err := r.Kubectl(stdin, args...)
	testkit.Must(t, err)
	return output
}

func (r *release) install(t *testing.T) {
	notes := r.helm(t, "install", "postern", r.packaged)
	wantTexts(t, notes, "make image", "store.url")
	r.routeWebhookToNothing(t)
	r.kubectl(t, "", "wait", "--for=condition=Established", "crd", "--all")

	// With no pod, the webhook blocks Postern's kinds and nothing else.
	_, provider, _ := strings.Cut(notes, "<<END\n")
	provider, _, _ = strings.Cut(provider, "END\n")
	testkit.Eventually(t, func() error {
		if output, _ := r.Kubectl(provider, "apply", "--dry-run=server", "-f", "-"); !strings.Contains(output, "failed calling webhook") {
			return errors.New(output)
		}
		return nil
	})
	r.kubectl(t, "", "create", "namespace", "team-widgets")
}

// routeWebhookToNothing keeps the API server from calling the Service's cluster address.
func (r *release) routeWebhookToNothing(t *testing.T) {
	testkit.Must(t, r.RouteWebhookTo("postern", r.nowhere))
}

func (r *release) permissions(t *testing.T) {
	// There is no controller to aggregate roles, so the test binds those that it would gather.
	for _, user := range []string{"admin", "view"} {
		roles := r.kubectl(t, "", "get", "clusterroles", "-o=jsonpath={..metadata.name}",
			"-l=app.kubernetes.io/name=postern,rbac.authorization.k8s.io/aggregate-to-"+user+"=true")
		for _, role := range strings.Fields(roles) {
			r.kubectl(t, "", "-n", "team-widgets", "create", "rolebinding", role, "--clusterrole", role, "--user", user)
		}
	}
	const postern = "--as=system:serviceaccount:postern-system:postern"
	for question, want := range map[string]bool{
		"--as=admin -n team-widgets create trustedpublishers":                     true,
		"--as=admin -n default create trustedpublishers":                          false,
		"--as=admin -n team-widgets patch trustedpublishers --subresource=status": false,
		"--as=admin -n team-widgets create upstreams":                             false,
		"--as=admin -n team-widgets create oidcproviders":                         false,
		"--as=admin -n team-widgets create contentguards":                         false,
		"--as=view -n team-widgets list trustedpublishers":                        true,
		"--as=view -n team-widgets update trustedpublishers":                      false,
		postern + " -n postern-system list secrets":                               true,
		postern + " -n team-widgets get secrets":                                  false,
		postern + " -n postern-system update secrets/sbom":                        false,
		postern + " -n team-widgets update trustedpublishers":                     false,
		postern + " update validatingwebhookconfigurations/other":                 false,
	} {
		if answer, _ := r.Kubectl("", strings.Fields("auth can-i "+question)...); strings.HasSuffix(answer, "yes\n") != want || strings.HasSuffix(answer, "no\n") == want {
			t.Errorf("%s: %s", question, answer)
		}
	}
}

func (r *release) serveQuickStart(t *testing.T) {
	replicas := []*pod{startPod(t, r.Cluster), startPod(t, r.Cluster)}
	testkit.Must(t, r.RouteWebhookTo("postern", replicas[0].addresses["webhook"]))
	rules := r.rules(t, true)
	testkit.Eventually(t, func() error {
		_, err := r.Kubectl(rules, "apply", "--dry-run=server", "-f", "-")
		return err
	})

	wantTexts(t, r.kubectl(t, rules, "apply", "-f", "-"), "Warning:", `"sbom"`)
	r.kubectl(t, "", "-n", namespace, "create", "secret", "generic", "sbom", "--from-literal=token="+dtrack.Key)
	r.kubectl(t, rules, "wait", "--for=condition=Ready", "--timeout=90s", "-f", "-")
	for _, object := range []string{"oidcprovider/github", "upstream/sbom", "trustedpublisher/release"} {
		wantTexts(t, health(t, r.kubectl(t, "", "-n", "team-widgets", "get", object, "-o=json")), "Healthy")
	}
	refusal, _ := r.Kubectl(strings.Replace(rules, "repository: acme/widget, repository_owner_id: 4711, ", "", 1), "apply", "-f", "-")
	wantTexts(t, refusal, "is invalid: spec.claims: no claim names the owner")

	for _, replica := range replicas {
		r.mainJob(t, testkit.Binary(t), "http://"+replica.addresses["broker"])
	}
	wantUsedMetrics(t, testkit.Request{URL: "http://" + replicas[0].addresses["admin"] + "/metrics"}.Do(t).Body)
	testkit.Eventually(t, func() error {
		if events := r.kubectl(t, "", "-n", "team-widgets", "get", "events"); !strings.Contains(events, "trustedpublisher/release") {
			return errors.New(events)
		}
		return nil
	})
	for _, replica := range replicas {
		testkit.Must(t, replica.Cmd.Process.Signal(syscall.SIGTERM))
	}
	for _, replica := range replicas {
		testkit.Must(t, replica.Wait())
		replica.wantNothingForbidden(t)
	}
}

func (r *release) upgrade(t *testing.T) {
	next := t.TempDir()
	testkit.Must(t, os.CopyFS(next, os.DirFS(chart)))
	const crd = "files/crds/postern.dev_upstreams.yaml"
	write(t, next, crd, strings.Replace(read(t, filepath.Join(next, crd)), "    categories:\n", "    categories:\n    - upgraded\n", 1))
	caBundle := func() string {
		return r.kubectl(t, "", "get", "validatingwebhookconfiguration/postern", "-o=jsonpath={..caBundle}")
	}
	before := caBundle()

	r.helm(t, "upgrade", "postern", pack(t, next), "--reset-then-reuse-values")
	wantTexts(t, r.kubectl(t, "", "get", "crd/upstreams.postern.dev", "-o=jsonpath={.spec.names}"), "upgraded")
	if before == "" || caBundle() != before {
		t.Error("the upgrade lost the webhook's CA")
	}
	// What Postern and the API server filled in is no drift.
	r.kubectl(t, r.helm(t, "get", "manifest", "postern"), "diff", "-f", "-")
}

func (r *release) serveWithEveryOption(t *testing.T) {
	// The issuer's CA now comes from caBundle.configMapName alone, and the rule is single-use, in the store.
	r.helm(t, "upgrade", "postern", r.packaged, "--set=webhook.enabled=false")
	r.kubectl(t, strings.Replace(r.rules(t, false), "provider: github", "provider: github\n  singleUse: true", 1), "apply", "-f", "-")
	r.kubectl(t, "", "-n", namespace, "create", "configmap", "roots", "--from-literal=issuer.pem="+r.issuer.CABundle)
	certificate := testkit.NewCertificate(t, t.TempDir())
	for _, name := range []string{"tls", "postern-webhook-tls"} {
		r.kubectl(t, "", "-n", namespace, "create", "secret", "tls", name, "--cert", certificate.CertFile, "--key", certificate.KeyFile)
	}
	store := redis.Start(t)
	r.kubectl(t, "", "-n", namespace, "create", "secret", "generic", "valkey", "--from-literal=secret="+store.Password)
	var traces atomic.Int64
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		size, _ := io.Copy(io.Discard, request.Body)
		traces.Add(size)
	}))
	defer collector.Close()
	r.installOtherProjectsKinds(t)

	r.helm(t, "upgrade", "postern", r.packaged, "-f", everyOption, "--set", fmt.Sprintf(
		"store.url=redis://%s,tracing.endpoint=%[2]s,proxy.httpsProxy=%[2]s,proxy.httpProxy=%[2]s", store.Address, collector.URL))
	r.kubectl(t, r.helm(t, "get", "manifest", "postern"), "diff", "-f", "-")
	r.routeWebhookToNothing(t)
	replicas := []*pod{startPod(t, r.Cluster), startPod(t, r.Cluster)}
	r.mainJob(t, testkit.Binary(t), "https://"+replicas[0].addresses["broker"], "--ca-file", certificate.CAFile)

	job := []string{"POSTERN_ID_TOKEN=" + r.token("acme/widget"), "POSTERN_CA_FILE=" + certificate.CAFile}
	run(t, "", job, testkit.Binary(t), "token", "--url=https://"+replicas[0].addresses["broker"])
	_, err := try("", job, testkit.Binary(t), "token", "--url=https://"+replicas[1].addresses["broker"])
	wantTexts(t, fmt.Sprint(err), "token-reused")
	for _, replica := range replicas {
		testkit.Must(t, replica.Stop(syscall.SIGTERM))
		replica.wantNothingForbidden(t)
	}
	if traces.Load() == 0 {
		t.Error("no trace reached the collector")
	}
}

// installOtherProjectsKinds defines, with no schema, the kinds that the options need.
func (r *release) installOtherProjectsKinds(t *testing.T) {
	var definitions string
	for kind, group := range map[string]string{
		"HTTPRoute": "gateway.networking.k8s.io", "Certificate": "cert-manager.io", "Issuer": "cert-manager.io",
		"ServiceMonitor": "monitoring.coreos.com", "PrometheusRule": "monitoring.coreos.com",
	} {
		definitions += fmt.Sprintf(`---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: %[1]ss.%[2]s, annotations: {api-approved.kubernetes.io: unapproved}}
spec:
  group: %[2]s
  names: {kind: %[3]s, plural: %[1]ss}
  scope: Namespaced
  versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}}]
`, strings.ToLower(kind), group, kind)
	}
	r.kubectl(t, definitions, "apply", "-f", "-")
	r.kubectl(t, definitions, "wait", "--for=condition=Established", "-f", "-")
}

func (r *release) uninstall(t *testing.T) {
	r.helm(t, "uninstall", "postern")
	left := r.kubectl(t, "", "get", "-A", "-o=name", "-l=app.kubernetes.io/instance=postern",
		"deployments,services,serviceaccounts,roles,clusterroles,clusterrolebindings,validatingwebhookconfigurations")
	if left != "" {
		t.Errorf("left behind:\n%s", left)
	}
	r.kubectl(t, r.rules(t, false), "get", "-f", "-")

	r.kubectl(t, "", "apply", "--server-side", "--force-conflicts", "--dry-run=server", "-k", inRepository("config", "default"))
	r.helm(t, "install", "postern", r.packaged)
}
