package gate_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

func (w *world) putWith(header map[string]string) testkit.Reply {
	w.t.Helper()
	return w.Do(w.t, testkit.Request{Method: http.MethodPut, URL: "/u/files/widget", Header: header, Body: "content"})
}

func TestTheUpstreamSeesOnlyPosternsCredential(t *testing.T) {
	w := newWorld(t)
	token := w.token()
	for _, value := range []string{"Bearer " + token, "bearer  " + token, upstream.Basic("ci", token), upstream.Basic("", token+"\n"), token} {
		w.putWith(map[string]string{"Authorization": value, "Cookie": "a=b", "X_Forwarded_User": "admin", "X-Forwarded-Host": "evil"}).Want(t, http.StatusOK, "")
	}
	w.wantStored(5)
	for _, request := range w.stored() {
		if text := fmt.Sprint(request.Header); request.Header.Get("Authorization") != "Bearer "+upstreamKey ||
			strings.Contains(text, token) || strings.Contains(text, "Cookie") || strings.Contains(text, "orwarded") {
			t.Error(text)
		}
	}
}

func TestARefusedCallerReachesNoUpstream(t *testing.T) {
	w := newWorld(t)
	w.put("", "widget").Want(t, http.StatusUnauthorized, denial.MissingCredential)
	w.put("api-key", "widget").Want(t, http.StatusUnauthorized, denial.MalformedToken)
	w.put(w.issuer.Token(issuer.GitHub("evil/widget")), "widget").Want(t, http.StatusUnauthorized, denial.NoPublisher)
	w.put(w.issuer.Token(issuer.GitHub("acme/widget").With("aud", "other")), "widget").Want(t, http.StatusUnauthorized, denial.WrongAudience)
	w.put(w.token(), "gadget").Want(t, http.StatusForbidden, denial.NotGranted)
	w.wantStored(0)
}

func TestACachedTokenStillEnds(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*world)
		code   denial.Code
	}{
		"when it expires":       {func(w *world) { w.Advance(2 * time.Hour) }, denial.ExpiredToken},
		"when its rule goes":    {func(w *world) { w.set() }, denial.NoPublisher},
		"when its rule expires": {func(w *world) { w.Advance(3 * time.Minute) }, denial.NoPublisher},
		"when its provider goes": {func(w *world) {
			w.Apply(strings.Replace(w.manifests(release("")), w.issuer.Provider("ci", "GitHub"), "", 1))
		}, denial.UnknownIssuer},
		"when its key is withdrawn": {func(w *world) {
			w.issuer.Rotate("second", false)
			w.put(w.token(), "widget").Want(w.t, http.StatusOK, "")
		}, denial.InvalidToken},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.set(release(`expiresAt: "` + time.Now().Add(2*time.Minute).UTC().Format(time.RFC3339) + `", `))
			token := w.issuer.Token(issuer.GitHub("acme/widget").With("exp", time.Now().Add(time.Hour).Unix()))
			w.put(token, "widget").Want(t, http.StatusOK, "")
			c.change(w)
			w.put(token, "widget").Want(t, http.StatusUnauthorized, c.code)
		})
	}
}

func TestPassthrough(t *testing.T) {
	w := newWorld(t)
	login := map[string]string{"Authorization": upstream.Basic("someone", "own-password")}
	w.putWith(login).Want(t, http.StatusUnauthorized, denial.MalformedToken)

	w.settings = "passthrough: true,"
	w.set(release(""))
	w.putWith(login).Want(t, http.StatusOK, "")
	if got := w.stored()[0].Header; got.Get("Authorization") != login["Authorization"] || strings.Contains(fmt.Sprint(got), upstreamKey) {
		t.Errorf("the upstream saw %v", got)
	}

	token := w.token()
	w.put("", "widget").Want(t, http.StatusUnauthorized, denial.MissingCredential)
	w.put(token, "gadget").Want(t, http.StatusForbidden, denial.NotGranted)
	w.put(token[:strings.LastIndex(token, ".")], "widget").Want(t, http.StatusUnauthorized, denial.MalformedToken)
	w.wantStored(1)
}

func TestAMissingSecretSendsNothing(t *testing.T) {
	w := newWorld(t)
	w.Apply(strings.Replace(w.manifests(release("")), "secretName: files", "secretName: later", 1))
	w.put(w.token(), "widget").Want(t, http.StatusBadGateway, denial.UpstreamFailed, "Secret")
	w.wantStored(0)
}
