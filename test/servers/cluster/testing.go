package cluster

import (
	"os"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

// New starts a cluster that ends with the test.
func New(t testing.TB) *Cluster {
	t.Helper()
	c, err := Start(FindTools(t))
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, c.Stop()) })
	return c
}

// FindTools returns the programs in KUBEBUILDER_ASSETS, or else those that make tools installed.
func FindTools(t testing.TB) Tools {
	t.Helper()
	if dir := os.Getenv("KUBEBUILDER_ASSETS"); dir != "" && !testkit.Quick() {
		return ToolsIn(dir)
	}
	return Tools{APIServer: testkit.Tool(t, "kube-apiserver"), Etcd: testkit.Tool(t, "etcd"), Kubectl: testkit.Tool(t, "kubectl")}
}
