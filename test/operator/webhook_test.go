package operator_test

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

func TestWebhook(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.install(t)
	unanchored := func(name string) string {
		return rule(name, "repository: acme/"+name+", repository_owner_id: 4711", "ref: refs/heads/main")
	}
	s.apply(t, s.platform()+unanchored("from-before")+unanchored("also-from-before"))

	s.kubectl(t, "apply", "-f", filepath.Join(testkit.Root(), "config", "webhook", "manifests.yaml"))
	replica := s.start(t, "--webhook-listen", testkit.AnyPort)
	testkit.Must(t, s.RouteWebhookTo("postern", replica.WebhookAddress(t)))
	awaitWebhook := func(t *testing.T) {
		t.Helper()
		testkit.Eventually(t, func() error {
			if out, _ := s.Kubectl(unanchored("probe"), "apply", "--dry-run=server", "-f", "-"); !strings.Contains(out, "no claim names the owner") {
				return fmt.Errorf("the webhook does not answer: %s", out)
			}
			return nil
		})
	}
	awaitWebhook(t)

	t.Run("rejects", s.webhookRejects)
	t.Run("warns", s.webhookWarns)
	t.Run("lets a broken rule be handled", func(t *testing.T) {
		s.await(t, "from-before", "Stalled", "Unanchored")
		s.kubectl(t, "-n", "team", "label", "tp/from-before", "reviewed=no")
		s.kubectl(t, "-n", "team", "patch", "tp/from-before", "--type=merge", "-p", `{"spec":{"suspend":true}}`)
		s.kubectl(t, "-n", "team", "delete", "tp/from-before")
	})
	t.Run("replaces a deleted certificate", func(t *testing.T) {
		caBundle := func() string {
			return s.kubectl(t, "get", "validatingwebhookconfiguration/postern", "-o", "jsonpath={.webhooks[0].clientConfig.caBundle}")
		}
		old := caBundle()
		s.kubectl(t, "-n", "postern-system", "delete", "secret", "postern-webhook-cert")
		testkit.Eventually(t, func() error {
			if caBundle() == old {
				return errors.New("the old CA is still trusted")
			}
			return nil
		})
		awaitWebhook(t)
	})

	testkit.Must(t, replica.Stop(syscall.SIGTERM))
	t.Run("when down, blocks only changes to a spec", func(t *testing.T) {
		s.refused(t, rule("new"), "failed calling webhook")
		s.refused(t, rule("also-from-before"), "failed calling webhook")
		s.apply(t, secret("another"))
		s.kubectl(t, "-n", "team", "patch", "tp/also-from-before", "--type=merge", "-p", `{"metadata":{"labels":{"a":"b"}}}`)
		s.kubectl(t, "-n", "team", "patch", "tp/also-from-before", "--subresource=status", "--type=merge", "-p", `{"status":{"warnings":["x"]}}`)
		s.kubectl(t, "-n", "team", "delete", "tp/also-from-before")
	})

	t.Run("serves files from cert-manager, and their renewal", func(t *testing.T) {
		dir := t.TempDir()
		ca, err := os.ReadFile(testkit.NewCertificate(t, dir).CAFile)
		testkit.Must(t, err)
		address := s.start(t, "--webhook-listen", testkit.AnyPort, "--webhook-cert-dir", dir).WebhookAddress(t)
		s.kubectl(t, "patch", "validatingwebhookconfiguration/postern", "-p", fmt.Sprintf(
			`{"webhooks":[{"name":"validate.postern.dev","clientConfig":{"service":null,"url":"https://%s/validate","caBundle":%q}}]}`,
			address, base64.StdEncoding.EncodeToString(ca)))
		awaitWebhook(t)

		renewed := testkit.NewCertificate(t, dir)
		testkit.Eventually(t, func() error {
			conn, err := tls.Dial("tcp", address, renewed.Transport.TLSClientConfig)
			if err != nil {
				return err
			}
			return conn.Close()
		})
	})
}

func (s *site) webhookRejects(t *testing.T) {
	s.refused(t, rule("faulty", "acme/faulty, repository_owner_id: 4711", "'*/faulty', run_attempt: 1.5", "provider: ci", "provider: ci, condition: 'claims.ref =='", "[widget]", "['${oops']"),
		`The TrustedPublisher "faulty" is invalid`,
		"* spec.claims: no claim names the owner, so a stranger's job could match; add an anchor",
		"* spec.claims[run_attempt]: ", "* spec.condition: ", "* spec.grants[0].names[0]: ")
	s.refused(t, rule("forgetful", "4711", "4711, ref: null"), "spec.claims[ref]: is null")
	s.refused(t, strings.Replace(s.upstream(), "[gadget]", "[widget-pro]", 1),
		`spec.domains[1].names[0]: "widget-pro" overlaps "widget-*" of the domain "widgets"; give each name to one domain`)
	s.refused(t, object("ContentGuard", "name: all", "readers: [{provider: ci, users: ['*']}]"), "spec.readers[0]: users and groups are literal")

	// Two providers in one apply: the second comes before any watch has brought the first.
	twin := func(name, issuer string) string {
		return object("OIDCProvider", "name: "+name, "issuer: "+issuer+", audiences: [postern]")
	}
	s.refused(t, twin("z-first", "https://127.0.0.1:1")+twin("a-second", "https://127.0.0.1:1"),
		"z-first created", `The OIDCProvider "a-second" is invalid: spec.issuer: the issuer "https://127.0.0.1:1" belongs to OIDCProvider z-first`)
	s.refused(t, twin("ci", "https://127.0.0.1:1"), "would break OIDCProvider z-first")
}

func (s *site) webhookWarns(t *testing.T) {
	wantTexts(t, s.apply(t, rule("early", "provider: ci", "provider: later", "upstream: sbom", "upstream: missing")+rule("risky", ", repository_owner_id: 4711", "")),
		`Warning: TrustedPublisher team/early: spec.provider: there is no OIDCProvider "later"`,
		`Warning: TrustedPublisher team/early: spec.grants[0].upstream: there is no Upstream "missing"`,
		"Warning: TrustedPublisher team/risky: spec.claims[repository]: ", "early created", "risky created")
	wantTexts(t, s.apply(t, object("Upstream", "name: images", "type: OCI, url: https://127.0.0.1:1, credentials: {secretName: later}")),
		`Warning: Upstream images: spec.credentials.secretName: there is no Secret "later"`, "images created")
	if out := s.apply(t, rule("sound")); strings.Contains(out, "Warning") {
		t.Errorf("a sound rule got %s", out)
	}

	// The samples name outside hosts, so they are never stored.
	s.kubectl(t, "create", "namespace", "team-widgets")
	s.kubectl(t, "apply", "--dry-run=server", "-k", filepath.Join(testkit.Root(), "config", "samples"))
}
