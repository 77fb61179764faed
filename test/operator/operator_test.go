package operator_test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

// TestOperator follows one cluster from empty to in use, with no webhook. Later steps build on earlier ones.
func TestOperator(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	t.Run("started before its CRDs", s.startsBeforeItsCRDs)
	s.install(t)
	t.Run("schema", s.schemaRefusesWhatCannotBeRead)
	t.Run("fresh objects are in progress", s.freshObjectsAreInProgress)

	replica := s.start(t)
	for _, step := range []struct {
		name string
		run  func(*testing.T, *testkit.Postern)
	}{
		{"objects in any order", s.objectsArriveInAnyOrder},
		{"rule changes", s.ruleChangesTakeEffect},
		{"namespace label", s.namespaceLabelTakesEffect},
		{"rotated Secret", s.rotatedSecretTakesEffect},
		{"broken rules", s.brokenRulesGrantNothing},
		{"status writes", s.statusIsWrittenOnlyOnChange},
		{"helm --wait", s.helmWaitReadsEveryKind},
		{"session keys", s.sessionKeysRotate},
		{"no credential shows", s.noCredentialShows},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.run(t, replica) }) {
			return
		}
	}
	testkit.Must(t, replica.Stop(syscall.SIGTERM))
	if log := replica.Stderr.String(); strings.Contains(log, `"level":"ERROR"`) || strings.Contains(log, "forbidden") {
		t.Error("the operator logged errors")
	}
	if left := s.kubectl(t, "-n", "postern-system", "get", "leases", "-o", "jsonpath={.items[*].spec.holderIdentity}"); strings.TrimSpace(left) != "" {
		t.Errorf("Leases are still held by %s", left)
	}
}

func (s *site) startsBeforeItsCRDs(t *testing.T) {
	command := exec.Command(testkit.Binary(t), "operator")
	command.Env = append(os.Environ(), "KUBECONFIG="+s.Kubeconfig, "POSTERN_LISTEN="+testkit.AnyPort, "POSTERN_ADMIN_LISTEN="+testkit.AnyPort)
	replica := testkit.Listening(t, command)
	// The defaults listen on every interface.
	wantTexts(t, replica.URL, "//127.0.0.1:")
	wantTexts(t, replica.AdminURL, "//127.0.0.1:")

	answers(t, upload(replica, s.token("release"), "widget", "1"), denial.NotReady)
	testkit.Request{URL: replica.AdminURL + "/readyz"}.Do(t).Want(t, http.StatusServiceUnavailable, allowed)
	testkit.Request{URL: replica.AdminURL + "/livez"}.Do(t).Want(t, http.StatusOK, allowed)

	s.kubectl(t, "apply", "-k", filepath.Join(testkit.Root(), "config", "crd"))
	answers(t, testkit.Request{URL: replica.AdminURL + "/readyz"}, allowed)
	testkit.Must(t, replica.Stop(syscall.SIGTERM))
	wantTexts(t, replica.Stderr.String(), "install the CRDs", "create it, or set --namespace")
}

func (s *site) objectsArriveInAnyOrder(t *testing.T, replica *testkit.Postern) {
	request := upload(replica, s.token("release"), "widget", "1")
	s.apply(t, rule("release"))
	s.await(t, "release", "Reconciling", "ProviderNotFound")
	s.apply(t, s.provider())
	s.await(t, "release", "Reconciling", "UpstreamNotFound")
	s.apply(t, s.upstream())
	s.kubectl(t, "wait", "--for=condition=Reconciling", "upstream/sbom")
	wantTexts(t, s.kubectl(t, "get", "postern", "-o", "wide"), "SecretNotFound", `there is no Secret "sbom"`)
	s.apply(t, secret(dtrack.Key))
	s.kubectl(t, "wait", "--for=condition=Ready", "upstream/sbom", "oidcprovider/ci", "-n", "team", "tp/release")

	request.Do(t).Want(t, http.StatusOK, allowed)
	if uploads := s.dtrack.Uploads(); len(uploads) != 1 || uploads[0].Project.Name != "widget" {
		t.Errorf("Dependency-Track got %+v", uploads)
	}
	s.awaitEvents(t, "release", "Warning/ProviderNotFound Warning/UpstreamNotFound Normal/Compiled")
	s.awaitUse(t, "release")
}

func (s *site) awaitEvents(t *testing.T, name, want string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		got := s.kubectl(t, "-n", "team", "get", "events", "--field-selector", "involvedObject.name="+name, "-o", "jsonpath={range .items[*]}{.type}/{.reason} {end}")
		if strings.TrimSpace(got) != want {
			return fmt.Errorf("the Events are %q, want %q", got, want)
		}
		return nil
	})
}

func (s *site) ruleChangesTakeEffect(t *testing.T, replica *testkit.Postern) {
	request := upload(replica, s.token("changing"), "widget", "1")
	restore := func() {
		t.Helper()
		s.apply(t, rule("changing"))
		answers(t, request, allowed)
	}
	restore()
	s.apply(t, rule("changing", "[widget]", "[widget-docs]"))
	answers(t, request, denial.NotGranted)

	restore()
	held := upload(replica, session(t, replica, s.token("changing")), "widget", "1")
	held.Do(t).Want(t, http.StatusOK, allowed)
	s.apply(t, rule("changing", withSpec("suspend: true")...))
	s.await(t, "changing", "Ready", "Suspended")
	request.Do(t).Want(t, http.StatusUnauthorized, denial.NoPublisher)
	held.Do(t).Want(t, http.StatusUnauthorized, denial.NoPublisher)

	// Nothing is written at the moment of expiry, so only a timer can update the status.
	s.apply(t, rule("changing", withSpec("expiresAt: "+time.Now().Add(3*time.Second).Format(time.RFC3339))...))
	s.await(t, "changing", "Stalled", "Expired")
	request.Do(t).Want(t, http.StatusUnauthorized, denial.NoPublisher)

	restore()
	s.kubectl(t, "-n", "team", "patch", "tp/changing", "--type=merge", "-p", `{"metadata":{"finalizers":["example.com/hold"]}}`)
	s.kubectl(t, "-n", "team", "delete", "tp/changing", "--wait=false")
	answers(t, request, denial.NoPublisher)
}

func (s *site) namespaceLabelTakesEffect(t *testing.T, replica *testkit.Postern) {
	request := upload(replica, s.token("gadget"), "gadget", "1")
	s.apply(t, rule("gadget", "[widget]", "[widget, gadget]"))
	status := s.await(t, "gadget", "Stalled", "OutsideDomain")
	wantTexts(t, status.Conditions[0].Message, `spec.grants[0].names[1]: "gadget" lies outside`)
	request.Do(t).Want(t, http.StatusForbidden, denial.NotGranted)

	s.kubectl(t, "label", "namespace", "team", "gadgets=yes")
	s.await(t, "gadget", "Ready", "Compiled")
	request.Do(t).Want(t, http.StatusOK, allowed)

	s.kubectl(t, "label", "namespace", "team", "gadgets-")
	answers(t, request, denial.NotGranted)
}

func (s *site) rotatedSecretTakesEffect(t *testing.T, replica *testkit.Postern) {
	key := s.dtrack.NewKey(dtrack.BOMUpload, dtrack.ProjectCreationUpload, dtrack.ViewPortfolio, dtrack.PortfolioManagement)
	// A namesake in another namespace is not the Secret.
	s.apply(t, strings.Replace(secret("the-wrong-one"), "postern-system", "team", 1)+secret(key))
	request := upload(replica, s.token("release"), "widget", "1")
	testkit.Eventually(t, func() error {
		request.Do(t).Want(t, http.StatusOK, allowed)
		if uploads := s.dtrack.Uploads(); uploads[len(uploads)-1].Header.Get("X-Api-Key") != key {
			return errors.New("the old key is still in use")
		}
		return nil
	})
}

func (s *site) brokenRulesGrantNothing(t *testing.T, replica *testkit.Postern) {
	nullRef := []string{"repository_owner_id: 4711", "repository_owner_id: 4711, ref: null"}
	s.apply(t, rule("unanchored", "repository: acme/unanchored, repository_owner_id: 4711", "ref: '**'")+rule("null-applied", nullRef...))
	s.apply(t, rule("null-server-side", nullRef...), "--server-side")
	_, err := s.Kubectl(rule("null-created", nullRef...), "create", "-f", "-")
	testkit.Must(t, err)

	for name, reason := range map[string]string{
		"unanchored": "Unanchored", "null-applied": "InvalidClaim", "null-server-side": "InvalidClaim", "null-created": "InvalidClaim",
	} {
		s.await(t, name, "Stalled", reason)
		upload(replica, s.token(name), "widget", "1").Do(t).Want(t, http.StatusUnauthorized, denial.NoPublisher)
	}
	upload(replica, s.token("release"), "widget", "1").Do(t).Want(t, http.StatusOK, allowed)

	// This mends the rule without changing its stored spec.
	s.apply(t, rule("null-applied"))
	s.await(t, "null-applied", "Ready", "Compiled")
	s.kubectl(t, "-n", "team", "delete", "tp/unanchored")
}

func (s *site) statusIsWrittenOnlyOnChange(t *testing.T, replica *testkit.Postern) {
	before := s.publisher(t, "release")
	upload(replica, s.token("release"), "widget", "1").Do(t).Want(t, http.StatusOK, allowed)
	// A change to the upstream has every rule compiled and reconciled again.
	s.apply(t, strings.Replace(s.upstream(), "[gadget]", "[gadget, gizmo]", 1)+rule("later", ", repository_owner_id: 4711", ""))
	wantTexts(t, strings.Join(s.await(t, "later", "Ready", "Compiled").Warnings, "\n"), "add repository_owner_id")
	s.awaitEvents(t, "later", "Normal/Compiled Warning/NameWithoutID")
	if after := s.publisher(t, "release"); after.ResourceVersion != before.ResourceVersion {
		t.Errorf("an unchanged rule was written: %+v, then %+v", before.Status, after.Status)
	}

	s.kubectl(t, "-n", "team", "patch", "tp/later", "--subresource=status", "--type=merge", "-p", `{"status":{"conditions":null}}`)
	s.await(t, "later", "Ready", "Compiled")
}

func (s *site) noCredentialShows(t *testing.T, replica *testkit.Postern) {
	s.apply(t, secret(`"planted-secret\u0000"`))
	s.kubectl(t, "wait", "--for=condition=Stalled", "upstream/sbom")
	shown := s.kubectl(t, "get", "postern,events,leases", "-A", "-o", "yaml") + replica.Stderr.String() +
		testkit.Request{URL: replica.AdminURL + "/metrics"}.Do(t).Body
	wantTexts(t, shown, "SecretInvalid", "controller_runtime_reconcile_total")
	for _, credential := range []string{"planted-secret", dtrack.Key, s.sessionKeys(t).Keys[0].Private} {
		if strings.Contains(shown, credential) {
			t.Errorf("%q shows", credential)
		}
	}
}
