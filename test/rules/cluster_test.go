package rules

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/source/manifest"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/servers/cluster"
)

func TestAgainstACluster(t *testing.T) {
	t.Parallel()
	c, s := cluster.New(t), newShell(t)
	kubectl := func(stdin, line string) {
		t.Helper()
		if output, err := c.Kubectl(stdin, strings.Fields(line)...); err != nil {
			t.Fatalf("kubectl %s: %v\n%s", line, err, output)
		}
	}
	whoCan := "postern who-can --kubeconfig " + c.Kubeconfig + " --upstream images --name "
	s.want(whoCan+"widgets/app", 2, "is Postern installed there?")

	kubectl("", "apply -f "+filepath.Join(testkit.Root(), "config", "crd", "bases"))
	kubectl("", "wait --for condition=Established crd --all")
	kubectl("", "create namespace team-widgets")
	kubectl("", "create namespace team-gadgets")
	kubectl("", "apply -R -f "+filepath.Join(s.folder, "platform")+" -f "+filepath.Join(s.folder, "teams"))

	t.Run("it answers as the files do", func(t *testing.T) {
		for _, question := range []string{
			"who-can --upstream images --name widgets/app",
			"explain --claims claims/release.yaml --upstream pypi --name widget",
		} {
			live, code := s.run("postern "+question+" -o json", "KUBECONFIG="+c.Kubeconfig)
			files, want := s.run("postern " + question + " -o json -f platform -f '*=teams'")
			if live != files || code != want || !strings.Contains(live, "release") {
				t.Errorf("%s: from the cluster\n%s\nfrom files\n%s", question, live, files)
			}
		}
		export := testkit.Tool(t, "kubectl") + " --kubeconfig " + c.Kubeconfig + " get postern,namespaces -A -o yaml | "
		s.want(export+"postern check --strict -f -", 0, "9 objects")
		s.want(export+"postern diff - .", 0, "leaves access as it is")
	})

	t.Run("files get the same schema and defaults", func(t *testing.T) { compareSchemas(t, c) })

	kubectl("", "create clusterrole platform --verb list --resource oidcproviders,upstreams,contentguards")
	kubectl("", "create clusterrolebinding platform --clusterrole platform --user ada")
	kubectl("", "-n team-widgets create role own --verb list --resource trustedpublishers")
	kubectl("", "-n team-widgets create rolebinding own --role own --user ada")
	s.want(whoCan+"widgets/app --as ada", 2, "forbidden", "pass --namespace")
	s.want(whoCan+"widgets/app --as ada -n team-widgets", 0, "team-widgets/release", "others may allow more")

	kubectl("", `patch upstream images --type json -p [{"op":"add","path":"/spec/domains/0/namespaceSelector","value":{"matchLabels":{"widgets":"yes"}}}]`)
	kubectl("", `-n team-gadgets patch tp build --type json -p [{"op":"replace","path":"/spec/grants/1/role","value":"maintainer"}]`)
	s.want(whoCan+"widgets/base --action delete", 0, "No publisher or guard")
	kubectl("", "label namespace team-gadgets widgets=yes")
	s.want(whoCan+"widgets/base --action delete", 0, "team-gadgets/build")

	// A finalizer keeps the object, but not its access.
	kubectl("", `-n team-gadgets patch tp build --type merge -p {"metadata":{"finalizers":["example.com/hold"]}}`)
	kubectl("", "-n team-gadgets delete tp build --wait=false")
	s.want(whoCan+"widgets/base --action delete", 0, "No publisher or guard")
}

func compareSchemas(t *testing.T, c *cluster.Cluster) {
	const (
		provider  = "issuer: 'https://a.example', audiences: [a]"
		upstream  = "type: OCI, url: 'https://a.example'"
		publisher = "provider: a, grants: [{upstream: a, role: reader, names: [a]}]"
	)
	accepted := 0
	for kind, specs := range map[string][]string{
		"OIDCProvider": {
			provider, provider + ", clockSkew: null, algorithms: null", provider + ", algorithms: [HS256]", provider + ", clockSkew: 30",
			provider + ", jwks: a, jwksURL: 'https://a'", "issuer: 'http://a', audiences: [a]", "issuer: 'https://a', audiences: []",
		},
		"Upstream": {
			upstream + ", maxUploadSize: 1024, default: yes", upstream + ", maxUploadSize: 1.5Gi", upstream + ", maxUploadSize: 1GB",
			upstream + ", pypi: {}", upstream + ", domains: [{name: a}, {name: a}]", upstream + ", domains: [{name: 1}]", upstream + ", host: a",
		},
		"TrustedPublisher": {
			publisher + ", claims: {a: 1, b: [true, x], c.d/e: '1.10', f: null}, expiresAt: 2030-01-01T00:00:00Z", publisher + ", priority: -1",
			publisher + ", priority: 3000000000", publisher + ", expiresAt: 2030-01-01", publisher + ", claims: [a]",
			"provider: a, grants: [{upstream: a, role: reader}]", "provider: a, grants: [null]",
		},
		"ContentGuard": {"", "signedLinks: {}, inheritGrants: false", "readers: [{provider: a}]", "anonymous: 'true'"},
	} {
		for _, spec := range specs {
			text := brokertest.Object(kind, "team-widgets/probe", spec)
			output, err := c.Kubectl(text, "create", "--dry-run=server", "-o", "json", "-f", "-")
			objects := manifest.Parse("probe", []byte(text)).Objects
			if (err == nil) != (len(objects.Rejected) == 0) {
				t.Errorf("%s {%s}: the API server says %s; file mode says %v", kind, spec, output, objects.Rejected)
			} else if err == nil {
				accepted++
				own := map[string]any{"OIDCProvider": objects.Providers, "Upstream": objects.Upstreams, "TrustedPublisher": objects.Publishers, "ContentGuard": objects.Guards}[kind]
				stored := reflect.New(reflect.TypeOf(own))
				testkit.Must(t, json.Unmarshal([]byte("["+output+"]"), stored.Interface()))
				if want, got := specOf(stored.Elem()), specOf(reflect.ValueOf(own)); got != want {
					t.Errorf("%s {%s}:\nAPI server %s\nfile mode  %s", kind, spec, want, got)
				}
			}
		}
	}
	if accepted != 8 {
		t.Errorf("the API server accepted %d of the probes", accepted)
	}
}

func specOf(list reflect.Value) string {
	text, err := json.Marshal(list.Index(0).Elem().FieldByName("Spec").Interface())
	return fmt.Sprint(string(text), err)
}
