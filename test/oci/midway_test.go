package oci

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/servers/registry"
)

// pastExpiry is later than a CI token's end, and earlier than a session's.
const pastExpiry = 7 * time.Minute

// A gateway sends each client to one replica until its first upload is open, and from then on to
// another, whose clock is past the CI token's end.
func TestAPushSurvivesItsTokensExpiryAndASwitchOfReplica(t *testing.T) {
	t.Parallel()
	r, ci := startRegistry(t, registry.Options{TokenServer: true}), brokertest.NewIssuer(t)
	eachClient(t, func(t *testing.T, name string, c client) {
		gateway := httptest.NewUnstartedServer(nil)
		external := &url.URL{Scheme: "https", Host: gateway.Listener.Addr().String()}
		behindGateway := brokertest.Configure(func(config *gate.Config) { config.ExternalURL = external })
		first, second := brokertest.Start(t, rulesFor(ci, r, setup{}), behindGateway), brokertest.Start(t, rulesFor(ci, r, setup{}), behindGateway)
		second.Advance(pastExpiry)
		gateway.Config.Handler = switchingGateway(first.Host, second.Host)
		// crane also tries plain HTTP on loopback.
		gateway.Config.ErrorLog = log.New(io.Discard, "", 0)
		gateway.StartTLS()
		defer gateway.Close()

		s, token := newShell(t, certificateFile(t, gateway)), ci.Token(job("acme/widget"))
		second.Do(t, testkit.Request{URL: "/token", Token: token}).Want(t, http.StatusUnauthorized, denial.ExpiredToken)
		// These two hold one registry token for a whole push. The others may go back to the token server.
		password := token
		if name != "crane" && name != "skopeo" {
			password = first.Session(t, token)
		}
		testkit.Must(t, c.login(s, external.Host, "ci", password))
		testkit.Must(t, c.push(s, external.Host+"/widgets/"+name, "text"))

		testkit.Eventually(t, func() error { return wrote(first.Records(t), http.MethodPost, "", http.StatusAccepted) })
		testkit.Eventually(t, func() error { return wrote(second.Records(t), http.MethodPut, version, http.StatusCreated) })
	})
}

func switchingGateway(first, second string) http.Handler {
	var mu sync.Mutex
	current := first
	return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		mu.Lock()
		defer mu.Unlock()
		r.SetURL(&url.URL{Scheme: "http", Host: current})
		if r.In.Method == http.MethodPost && strings.Contains(r.In.URL.Path, "/blobs/uploads") && r.In.Header.Get("Authorization") != "" {
			current = second
		}
	}}
}

func certificateFile(t *testing.T, server *httptest.Server) string {
	path := filepath.Join(t.TempDir(), "ca.crt")
	testkit.Must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return path
}

func wrote(records []audit.Record, method, tag string, status int64) error {
	if !slices.ContainsFunc(records, func(r audit.Record) bool { return r.Method == method && r.Version == tag && r.UpstreamStatus == status }) {
		return fmt.Errorf("the replica forwarded no %s that got %d", method, status)
	}
	return nil
}

func TestAnyReplicaResumesAChunkedUpload(t *testing.T) {
	t.Parallel()
	w := newWorld(t, setup{})
	other := brokertest.Start(t, w.rules)
	other.Advance(pastExpiry)
	here := w.as(t, w.token("acme/widget")).withToken("repository:widgets/app:pull,push")
	there := caller{t: t, base: other.URL, authorization: here.authorization}

	location := here.do(http.MethodPatch, here.startUpload("widgets/app"), "abc", "Content-Range", "0-2").Want(t, http.StatusAccepted, "").Header.Get("Location")
	there.do(http.MethodPatch, location, "xyz", "Content-Range", "5-7").Want(t, http.StatusRequestedRangeNotSatisfiable, "")
	status := there.get(location).Want(t, http.StatusNoContent, "")
	if got := status.Header.Get("Range"); got != "0-2" {
		t.Fatalf("the upload is at %q", got)
	}
	location = there.do(http.MethodPatch, status.Header.Get("Location"), "def", "Content-Range", "3-5").Want(t, http.StatusAccepted, "").Header.Get("Location")
	done := here.do(http.MethodPut, withDigest(location, digestOf("abcdefg")), "g").Want(t, http.StatusCreated, "")
	there.get(done.Header.Get("Location")).Want(t, http.StatusOK, "", "abcdefg")
}
