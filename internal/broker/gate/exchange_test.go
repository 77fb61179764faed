package gate_test

import (
	"encoding/json"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
)

// claimsOf verifies a session as an outsider would, with the published keys.
func (w *world) claimsOf(session string) (claims jwt.Claims) {
	var keys jose.JSONWebKeySet
	testkit.Must(w.t, json.Unmarshal([]byte(w.Do(w.t, testkit.Request{URL: wire.KeysPath}).Body), &keys))
	token, err := jwt.ParseSigned(session, []jose.SignatureAlgorithm{jose.ES256})
	testkit.Must(w.t, err)
	testkit.Must(w.t, token.Claims(keys, &claims))
	return claims
}

func (w *world) revoke(token string) testkit.Reply {
	return w.Do(w.t, testkit.Request{
		Method: http.MethodPost, URL: wire.RevokePath, Body: "token=" + token, Header: map[string]string{"Content-Type": "application/x-www-form-urlencoded"},
	})
}

func TestASessionOutlastsItsTokenOnEveryReplica(t *testing.T) {
	w := newWorld(t)
	token := w.token()
	session := w.Session(t, token)
	w.Broker = brokertest.Start(t, w.manifests(release("")))
	w.Advance(10 * time.Minute)
	w.put(token, "widget").Want(t, http.StatusUnauthorized, denial.ExpiredToken)
	if record := w.Record(t, w.put(session, "widget").Want(t, http.StatusOK, "")); record.Run != "9001" || record.Session != w.claimsOf(session).ID {
		t.Errorf("the record does not lead to the run: %+v", record)
	}
	w.set(release("suspend: true, "))
	w.put(session, "widget").Want(t, http.StatusUnauthorized, denial.NoPublisher, "suspended")
	w.set(release(""))
	w.Advance(5 * time.Minute)
	w.put(session, "widget").Want(t, http.StatusUnauthorized, denial.ExpiredToken)
}

func TestASessionCannotBuyALongerOrWiderOne(t *testing.T) {
	w := newWorld(t)
	first := w.Session(t, w.token(), "scope", "files:widget-a:publish", "expires_in", "120")
	w.Advance(time.Minute)
	second := w.Session(t, first, "scope", "files", "expires_in", "9000")
	if a, b := w.claimsOf(first), w.claimsOf(second); *a.Expiry != *b.Expiry || *a.Expiry-*a.IssuedAt != 120 {
		t.Errorf("%+v bought %+v", a, b)
	}
	w.put(second, "widget-a").Want(t, http.StatusOK, "")
	w.put(second, "widget-b").Want(t, http.StatusForbidden, denial.NotGranted, "scope")
	w.get(second, "widget-a").Want(t, http.StatusForbidden, denial.NotGranted, "scope")
	w.Exchange(t, first, "scope", "files:widget-b:publish").Want(t, http.StatusBadRequest, denial.NotGranted, "invalid_scope")
	w.Exchange(t, w.Session(t, w.Session(t, second))).Want(t, http.StatusBadRequest, denial.BadRequest, "too often")

	if long := w.claimsOf(w.Session(t, w.token(), "expires_in", "9000")); *long.Expiry-*long.IssuedAt != 900 {
		t.Errorf("got %+v", long)
	}
}

func TestSessionsCanBeCappedToTheirToken(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.CapSessions = true }))
	end := time.Now().Add(3 * time.Minute).Unix()
	if got := w.claimsOf(w.Session(t, w.issuer.Token(issuer.GitHub("acme/widget").With("exp", end)))); int64(*got.Expiry) != end {
		t.Errorf("the session ends at %d, not %d", *got.Expiry, end)
	}
}

func TestExchangeRefusals(t *testing.T) {
	w := newWorld(t)
	for _, c := range []struct {
		field, value string
		code         denial.Code
		word         string
	}{
		{"grant_type", "password", denial.BadRequest, "unsupported_grant_type"},
		{"subject_token", "", denial.MissingCredential, "invalid_request"},
		{"subject_token", w.issuer.Token(issuer.GitHub("evil/x")), denial.NoPublisher, "invalid_request"},
		{"subject_token_type", "saml", denial.BadRequest, "invalid_request"},
		{"actor_token", "x", denial.BadRequest, "invalid_request"},
		{"expires_in", "-1", denial.BadRequest, "invalid_request"},
		{"resource", "https://postern.test/u/nowhere", denial.BadRequest, "invalid_target"},
		{"scope", "nowhere", denial.BadRequest, "invalid_scope"},
		{"scope", "files:gadget:publish", denial.NotGranted, "invalid_scope"},
	} {
		w.Exchange(t, w.token(), c.field, c.value).Want(t, http.StatusBadRequest, c.code, `"error":"`+c.word)
	}
	w.Exchange(t, w.token(), "resource", w.URL+"/u/files/", "audience", issuer.Audience).Want(t, http.StatusOK, "", `"scope":"files"`)
	w.Do(t, testkit.Request{URL: wire.TokenPath}).Want(t, http.StatusMethodNotAllowed, denial.BadRequest)
}

func TestRevokingEndsASessionAndItsChildren(t *testing.T) {
	w := newWorld(t)
	parent, sibling := w.Session(t, w.token()), w.Session(t, w.token())
	child := w.Session(t, parent)
	w.put(child, "widget").Want(t, http.StatusOK, "")
	w.revoke(parent).Want(t, http.StatusOK, "")
	w.revoke(parent).Want(t, http.StatusOK, "")
	w.put(parent, "widget").Want(t, http.StatusUnauthorized, denial.InvalidToken, "revoked")
	w.put(child, "widget").Want(t, http.StatusUnauthorized, denial.InvalidToken, "revoked")
	w.put(sibling, "widget").Want(t, http.StatusOK, "")
	w.revoke(w.token()).Want(t, http.StatusBadRequest, denial.BadRequest)
}

func TestWhoAmI(t *testing.T) {
	w := newWorld(t)
	w.set(release("singleUse: true, "))
	token := w.token()
	var me wire.WhoAmI
	testkit.Must(t, json.Unmarshal([]byte(w.Do(t, testkit.Request{URL: wire.WhoAmIPath, Token: token}).Want(t, http.StatusOK, "").Body), &me))
	want := []wire.Permission{{Publisher: "widgets/release", Upstream: "files", Domain: "widgets", Names: []string{"widget*"}, Actions: []string{"publish", "read"}}}
	if !reflect.DeepEqual(me.Permissions, want) || me.Claims["repository"] != "acme/widget" || len(me.Upstreams) != 1 || me.Upstreams[0].URL != w.URL+"/u/files" {
		t.Errorf("got %+v", me)
	}
	w.put(token, "widget").Want(t, http.StatusOK, "")
	w.Do(t, testkit.Request{URL: wire.WhoAmIPath, Token: w.issuer.Token(issuer.GitHub("evil/x"))}).Want(t, http.StatusUnauthorized, denial.NoPublisher)
	w.Do(t, testkit.Request{URL: wire.WhoAmIPath}).Want(t, http.StatusUnauthorized, denial.MissingCredential)
}

func TestTheAudienceNeverComesFromARequest(t *testing.T) {
	for want, change := range map[string]func(*gate.Config){
		"chosen": func(c *gate.Config) { c.Audience = "chosen" },
		"external.test": func(c *gate.Config) {
			c.Audience, c.ExternalURL = "", c.ExternalURL.JoinPath()
			c.ExternalURL.Host = "external.test"
		},
		issuer.Audience: func(c *gate.Config) { c.Audience, c.ExternalURL = "", nil },
	} {
		request := testkit.Request{URL: wire.AudiencePath, Header: map[string]string{"Host": "evil.example", "X-Forwarded-Host": "evil.example"}}
		newWorld(t, brokertest.Configure(change)).Do(t, request).Want(t, http.StatusOK, "", `{"audience":"`+want+`"}`)
	}
}
