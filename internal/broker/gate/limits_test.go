package gate_test

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

const singleUse = "singleUse: true, "

// gadgets is another team's rule for the same job.
var gadgets = brokertest.Object("TrustedPublisher", "gadgets/release", widgetMatch+`grants: [{upstream: files, role: publisher, domain: gadgets}]`)

func TestOneOfManyParallelUsesSucceeds(t *testing.T) {
	w := newWorld(t)
	w.set(release(singleUse))
	token := w.token()
	var all sync.WaitGroup
	for range 40 {
		all.Go(func() {
			if reply := w.put(token, "widget"); reply.Status != http.StatusOK && reply.Code != denial.TokenReused {
				t.Errorf("got %+v", reply)
			}
		})
	}
	all.Wait()
	w.wantStored(1)
}

func TestWhatSpendsAToken(t *testing.T) {
	w := newWorld(t)
	w.set(release(singleUse), gadgets)
	token := w.issuer.Token(issuer.GitHub("acme/widget").With("jti", nil))
	w.put(token, "nobodys").Want(t, http.StatusForbidden, denial.NotGranted)
	w.get(token, "widget").Want(t, http.StatusOK, "")
	w.put(token, "gadget").Want(t, http.StatusOK, "")
	w.put(token, "widget").Want(t, http.StatusOK, "")

	w.put(token, "widget").Want(t, http.StatusUnauthorized, denial.TokenReused)
	w.get(token, "widget").Want(t, http.StatusUnauthorized, denial.TokenReused)
	w.put(token, "gadget").Want(t, http.StatusOK, "")
	w.put(w.Session(t, token), "widget").Want(t, http.StatusForbidden, denial.NotGranted)

	// The last character of a 256-byte signature has four bits that say nothing.
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	respelt := token[:len(token)-1] + string(alphabet[strings.IndexByte(alphabet, token[len(token)-1])+1])
	w.put(respelt, "widget").Want(t, http.StatusUnauthorized, denial.TokenReused)

	// Past exp, but inside the clock skew.
	w.Advance(5*time.Minute + 10*time.Second)
	if reply := w.put(token, "widget"); reply.Code != denial.TokenReused && reply.Code != denial.ExpiredToken {
		t.Errorf("got %+v", reply)
	}
}

func TestATokenBuysOneSessionOfManyUploads(t *testing.T) {
	w := newWorld(t)
	w.Apply(strings.Replace(w.manifests(release("")), "profile: GitHub", "profile: GitHub\n  singleUse: true", 1))
	token := w.token()
	session := w.Session(t, token)
	w.put(session, "widget").Want(t, http.StatusOK, "")
	w.put(session, "widget").Want(t, http.StatusOK, "")
	w.Exchange(t, token).Want(t, http.StatusBadRequest, denial.TokenReused)
	w.put(token, "widget").Want(t, http.StatusUnauthorized, denial.TokenReused)
}

// flakyStore fails, on request, at one step of a single use.
type flakyStore struct {
	store.Store
	failLooks, failInserts atomic.Bool
}

func (s *flakyStore) Has(ctx context.Context, keys ...string) (bool, error) {
	if s.failLooks.Load() {
		return false, errors.New("down")
	}
	return s.Store.Has(ctx, keys...)
}

func (s *flakyStore) Remember(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	if s.failInserts.Load() {
		return false, errors.New("down")
	}
	return s.Store.Remember(ctx, key, ttl)
}

func TestOnlySingleUseRulesNeedTheStore(t *testing.T) {
	flaky := &flakyStore{Store: store.NewMemory(time.Now)}
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.Store = flaky }))
	w.set(release(singleUse), gadgets)
	session, token := w.Session(t, w.token()), w.token()
	for _, fault := range []*atomic.Bool{&flaky.failLooks, &flaky.failInserts} {
		fault.Store(true)
		w.put(token, "widget").Want(t, http.StatusServiceUnavailable, denial.StoreUnavailable)
		w.Exchange(t, token, "scope", "files:widget:publish").Want(t, http.StatusServiceUnavailable, denial.StoreUnavailable)
		w.put(w.Session(t, token), "widget").Want(t, http.StatusForbidden, denial.NotGranted)
		w.put(token, "gadget").Want(t, http.StatusOK, "")
		w.put(session, "widget").Want(t, http.StatusOK, "")
		fault.Store(false)
	}
	w.put(token, "widget").Want(t, http.StatusOK, "")
}

func TestRateLimitsCountPublishesAndExchanges(t *testing.T) {
	w := newWorld(t)
	w.set(release(singleUse+"rateLimit: {requests: 2, per: 4m}, "), gadgets)
	session, token := w.Session(t, w.token()), w.token()
	for range 3 {
		w.get(session, "widget").Want(t, http.StatusOK, "")
	}
	w.put(session, "widget").Want(t, http.StatusOK, "")
	if reply := w.put(token, "widget").Want(t, http.StatusTooManyRequests, denial.RateLimited, "widgets/release"); reply.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	w.Exchange(t, token, "scope", "files:widget:publish").Want(t, http.StatusTooManyRequests, denial.RateLimited)
	w.put(token, "gadget").Want(t, http.StatusOK, "")

	// One team's exhausted limit does not block a session for another's names.
	partial := w.Session(t, token)
	w.put(partial, "gadget").Want(t, http.StatusOK, "")
	w.Advance(2 * time.Minute)
	w.put(partial, "widget").Want(t, http.StatusForbidden, denial.NotGranted, "issued without widgets/release")
	// None of the refusals spent the token.
	w.put(token, "widget").Want(t, http.StatusOK, "")
}

func TestEveryAllowingPublishersLimitApplies(t *testing.T) {
	w := newWorld(t)
	w.set(release(""), brokertest.Object("TrustedPublisher", "widgets/limited", widgetMatch+"rateLimit: {requests: 1, per: 1h}, "+widgetGrant))
	w.put(w.token(), "widget").Want(t, http.StatusOK, "")
	w.put(w.token(), "widget").Want(t, http.StatusTooManyRequests, denial.RateLimited)
}

func TestFailuresAreLimitedByAddressButAValidJobIsNot(t *testing.T) {
	for _, behindProxy := range []bool{false, true} {
		w := newWorld(t, brokertest.Configure(func(c *gate.Config) {
			if c.FailedAuthLimit = 1; behindProxy {
				c.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.0.0.0/8")}
			}
		}))
		from := func(forwarded, token string) map[string]string {
			return map[string]string{"X-Forwarded-For": forwarded, "Authorization": "Bearer " + token}
		}
		w.putWith(from("192.0.2.1", "wrong")).Want(t, http.StatusUnauthorized, denial.MalformedToken)
		w.putWith(from("198.51.100.9, 192.0.2.1, 10.0.0.1", "wrong")).Want(t, http.StatusTooManyRequests, denial.RateLimited, "malformed-token")
		valid := w.putWith(from("192.0.2.1", w.token())).Want(t, http.StatusOK, "")

		other, client := w.putWith(from("192.0.2.2", "wrong")), w.Record(t, valid).Client
		if (other.Code == denial.MalformedToken) != behindProxy || (client == "192.0.2.1") != behindProxy {
			t.Errorf("behind a proxy %t: the client is %s, and another address got %s", behindProxy, client, other.Code)
		}
	}
}

func TestAGuardsConditionDoesNotHideThatATokenIsSpent(t *testing.T) {
	w := newWorld(t)
	guarded := strings.Replace(w.manifests(release(singleUse)), `names: ["widget*"]`, `names: ["widget*"], guards: [{guard: main}]`, 1)
	w.Apply(guarded + brokertest.Object("ContentGuard", "main", `condition: "claims.ref == 'refs/heads/main'"`))
	token := w.token()
	w.get(w.Session(t, token), "widget").Want(t, http.StatusOK, "")
	w.Exchange(t, token).Want(t, http.StatusBadRequest, denial.TokenReused)
}

func TestAReplayCostsItsPublisherNoRate(t *testing.T) {
	w := newWorld(t)
	w.set(release(singleUse + "rateLimit: {requests: 2, per: 1h}, "))
	token := w.token()
	w.Session(t, token)
	for range 3 {
		w.Exchange(t, token).Want(t, http.StatusBadRequest, denial.TokenReused)
		w.put(token, "widget").Want(t, http.StatusUnauthorized, denial.TokenReused)
	}
	w.put(w.token(), "widget").Want(t, http.StatusOK, "")
}

func TestOnlyPublishersInsideItsScopeCountForAnExchange(t *testing.T) {
	w := newWorld(t)
	named := func(name, settings string) string {
		return brokertest.Object("TrustedPublisher", "widgets/"+name, widgetMatch+settings+`grants: [{upstream: files, role: publisher, names: [`+name+`]}]`)
	}
	guarded := strings.Replace(w.manifests(named("widget", ""), named("widget-nightly", singleUse)), `names: ["widget*"]`, `names: ["widget*"], guards: [{guard: makers}]`, 1)
	w.Apply(guarded + brokertest.Object("ContentGuard", "makers", `requiredActions: [publish]`))
	token := w.token()
	w.get(w.Session(t, token, "scope", "files:widget:read"), "widget").Want(t, http.StatusOK, "")
	w.put(token, "widget-nightly").Want(t, http.StatusOK, "")
}
