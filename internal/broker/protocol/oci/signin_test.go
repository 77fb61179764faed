package oci_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
)

const tags = "/v2/widgets/app/tags/list"

// tokenRegistry takes only the newest generation of its token server's tokens.
type tokenRegistry struct {
	realm      string
	generation atomic.Int64
	issued     atomic.Int64
}

func (r *tokenRegistry) issue(w http.ResponseWriter, request *http.Request) {
	if _, shown, _ := request.BasicAuth(); !strings.HasPrefix(shown, password) {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	r.issued.Add(1)
	fmt.Fprintf(w, `{"access_token":"generation-%d","expires_in":300}`, r.generation.Load())
}

func (r *tokenRegistry) serve(w http.ResponseWriter, request *http.Request) {
	switch {
	case request.URL.Path == "/auth":
		r.issue(w, request)
	case request.Header.Get("Authorization") == fmt.Sprint("Bearer generation-", r.generation.Load()):
		agreeable(w, request)
	default:
		w.Header().Set("WWW-Authenticate", fmt.Sprintf(`Bearer realm=%q,service="own",scope="repository:user/image:pull"`, r.realm))
		w.WriteHeader(http.StatusUnauthorized)
	}
}

func TestUpstreamTokensAreCachedByCredentialAndScope(t *testing.T) {
	registry := &tokenRegistry{realm: "/auth"}
	h := start(t, "", registry.serve)
	h.token = h.issuer.Token(jobUntil(time.Hour))
	pull := func(why, path string, issued int64) {
		t.Helper()
		h.get(h.token, path).Want(t, http.StatusOK, "")
		want(t, "the number of tokens "+why, registry.issued.Load(), issued)
	}
	pull("at first", tags, 1)
	want(t, "the token request", h.upstream.seen()[0].uri, "/auth?scope=repository%3Awidgets%2Fapp%3Apull&service=own")
	pull("for the same scope", "/v2/widgets/app/manifests/v1", 1)
	pull("for another scope", "/v2/widgets/other/tags/list", 2)
	h.Advance(4 * time.Minute)
	pull("near the end of its life", tags, 3)
	registry.generation.Add(1)
	pull("after the registry withdrew it", tags, 4)
	h.Apply(strings.Replace(h.rules("", ""), password, password+"-rotated", 1))
	pull("after the Secret changed", tags, 5)
	h.Apply(strings.Replace(h.rules("", ""), password, "revoked", 1))
	h.get(h.token, tags).Want(t, http.StatusBadGateway, denial.UpstreamFailed, "refused Postern's own credential")
}

func TestAStreamedBodyIsNeverSentTwice(t *testing.T) {
	registry := &tokenRegistry{realm: "/auth"}
	h := start(t, "", registry.serve)
	upload := h.startUpload()
	registry.generation.Add(1)
	before := len(h.upstream.seen())
	h.do(http.MethodPatch, upload, "chunk").Want(t, http.StatusBadGateway, denial.UpstreamFailed)
	want(t, "the number of upstream requests", len(h.upstream.seen()), before+1)
	h.do(http.MethodPatch, upload, "chunk").Want(t, http.StatusAccepted, "")
}

func TestTheCredentialGoesOnlyToATokenServerThatIsNamed(t *testing.T) {
	registry := &tokenRegistry{}
	stranger, named := record(t, registry.issue), record(t, registry.issue)
	redirecting := record(t, http.RedirectHandler(stranger.URL, http.StatusTemporaryRedirect).ServeHTTP)
	registry.realm = stranger.URL
	h := start(t, "", registry.serve)
	h.get(h.token, tags).Want(t, http.StatusBadGateway, denial.UpstreamFailed, "oci.tokenURL")
	h.Apply(h.rules(fmt.Sprintf("oci: {tokenURL: %q},", redirecting.URL), ""))
	h.get(h.token, tags).Want(t, http.StatusBadGateway, denial.UpstreamFailed, "307")
	h.Apply(h.rules(fmt.Sprintf("oci: {tokenURL: %q},", named.URL+"/token/"), ""))
	h.get(h.token, tags).Want(t, http.StatusOK, "")
	want(t, "the token request", named.last(t).uri, "/token/?scope=repository%3Awidgets%2Fapp%3Apull&service=own")
	want(t, "the number of requests to the realm", len(stranger.seen()), 0)
}

func TestARegistryThatChallengesOnlyAfterThePing(t *testing.T) {
	registry := &tokenRegistry{realm: "/auth"}
	h := start(t, "", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v2/" {
			registry.serve(w, r)
		}
	})
	h.do(http.MethodPut, "/v2/widgets/app/manifests/v1", "{}", "Content-Type", manifestType).Want(t, http.StatusCreated, "")
	want(t, "the repeated body", h.upstream.last(t).body, "{}")
}

func TestASecretWithAToken(t *testing.T) {
	registry := &tokenRegistry{realm: "/auth"}
	h := start(t, "", registry.serve)
	withUser := strings.Replace(h.rules("", ""), "password:", "token:", 1)
	h.Apply(strings.NewReplacer(`username: "robot"`, "", password, "generation-0").Replace(withUser))
	h.get(h.token, tags).Want(t, http.StatusOK, "")
	want(t, "the number of tokens for a token alone", registry.issued.Load(), 0)
	h.Apply(withUser)
	h.get(h.token, tags).Want(t, http.StatusOK, "")
	want(t, "the number of tokens for a token with a username", registry.issued.Load(), 1)
}
