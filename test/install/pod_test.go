package install_test

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/cluster"
)

// pod is the real binary, run from the installed Deployment as a kubelet would run it.
type pod struct {
	*testkit.Postern
	// addresses holds where each named port really is.
	addresses map[string]string
}

// startPod changes only what must differ outside a container: ports move to loopback, and mounts to temporary folders.
func startPod(t *testing.T, c *cluster.Cluster) *pod {
	t.Helper()
	deployment, err := c.Clientset.AppsV1().Deployments(namespace).Get(t.Context(), "postern", metav1.GetOptions{})
	testkit.Must(t, err)
	spec := deployment.Spec.Template.Spec
	_, err = c.Clientset.CoreV1().Pods(namespace).Create(t.Context(),
		&corev1.Pod{ObjectMeta: metav1.ObjectMeta{Name: "postern"}, Spec: spec}, metav1.CreateOptions{DryRun: []string{metav1.DryRunAll}})
	if err != nil {
		t.Fatalf("the API server would not admit the pod: %v", err)
	}

	container, p := spec.Containers[0], &pod{addresses: map[string]string{}}
	moves := []string{"$(KUBERNETES_SERVICE_HOST)", "127.0.0.1"}
	for _, port := range container.Ports {
		moves = append(moves, fmt.Sprintf("listen=:%d", port.ContainerPort), "listen="+testkit.AnyPort)
	}
	folders := map[string]string{}
	for _, volume := range spec.Volumes {
		folders[volume.Name] = fill(t, c, volume)
	}
	for _, mount := range container.VolumeMounts {
		moves = append(moves, mount.MountPath, folders[mount.Name])
	}
	moved := strings.NewReplacer(moves...)

	kubeconfig, err := c.ServiceAccountKubeconfig(namespace, spec.ServiceAccountName)
	testkit.Must(t, err)
	command := exec.Command(testkit.Binary(t))
	command.Dir, command.Env = t.TempDir(), []string{"KUBECONFIG=" + kubeconfig, "TMPDIR=/the/root/is/read-only"}
	for _, arg := range container.Args {
		command.Args = append(command.Args, moved.Replace(arg))
	}
	for _, variable := range container.Env {
		if variable.ValueFrom != nil && variable.ValueFrom.ResourceFieldRef.Resource == "limits.memory" {
			variable.Value = fmt.Sprint(container.Resources.Limits.Memory().Value())
		}
		command.Env = append(command.Env, variable.Name+"="+moved.Replace(variable.Value))
	}
	p.Postern = testkit.Listening(t, command)
	p.findPorts(t, container)
	for _, probe := range []*corev1.Probe{container.LivenessProbe, container.ReadinessProbe} {
		p.AwaitOK(t, "http://"+p.addresses[probe.HTTPGet.Port.StrVal]+probe.HTTPGet.Path)
	}
	return p
}

// fill returns a folder with a volume's files.
func fill(t *testing.T, c *cluster.Cluster, volume corev1.Volume) string {
	dir := t.TempDir()
	if source := volume.ConfigMap; source != nil {
		configMap, err := c.Clientset.CoreV1().ConfigMaps(namespace).Get(t.Context(), source.Name, metav1.GetOptions{})
		testkit.Must(t, err)
		for name, content := range configMap.Data {
			write(t, dir, name, content)
		}
	}
	if source := volume.Secret; source != nil {
		secret, err := c.Clientset.CoreV1().Secrets(namespace).Get(t.Context(), source.SecretName, metav1.GetOptions{})
		testkit.Must(t, err)
		for _, item := range source.Items {
			write(t, dir, item.Path, string(secret.Data[item.Key]))
		}
		for name, content := range secret.Data {
			if source.Items == nil {
				write(t, dir, name, string(content))
			}
		}
	}
	return dir
}

// findPorts gives each named port the address that was bound for the flag with its number.
func (p *pod) findPorts(t *testing.T, container corev1.Container) {
	t.Helper()
	for _, port := range container.Ports {
		listensOn := func(flag string) bool {
			return slices.Contains(container.Args, fmt.Sprintf("%s=:%d", flag, port.ContainerPort))
		}
		switch {
		case listensOn("--listen"):
			_, p.addresses[port.Name], _ = strings.Cut(p.URL, "://")
		case listensOn("--admin-listen"):
			_, p.addresses[port.Name], _ = strings.Cut(p.AdminURL, "://")
		case listensOn("--webhook-listen"):
			p.addresses[port.Name] = p.WebhookAddress(t)
		default:
			t.Fatalf("no flag listens on the port %s, %d", port.Name, port.ContainerPort)
		}
	}
}

// wantNothingForbidden catches a missing permission that Postern only logs, such as that for events.
func (p *pod) wantNothingForbidden(t *testing.T) {
	t.Helper()
	for line := range strings.Lines(p.Stderr.String()) {
		if strings.Contains(line, "forbidden") {
			t.Error(line)
		}
	}
}
