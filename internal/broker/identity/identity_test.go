package identity

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

type world struct {
	*issuer.Issuer
	t        *testing.T
	verifier *Verifier
	index    *policy.Index
	ahead    atomic.Int64
	fetches  atomic.Int64
	log      testkit.Buffer
}

func newWorld(t *testing.T, change func(*issuer.Issuer, *v1alpha1.OIDCProviderSpec)) *world {
	w := &world{Issuer: issuer.Start(), t: t}
	t.Cleanup(w.Close)
	w.verifier = NewVerifier(w.now, slog.New(slog.NewTextHandler(&w.log, nil)), func(string, time.Duration, error) { w.fetches.Add(1) })
	provider := providerFor("ci", w.Issuer)
	if change != nil {
		change(w.Issuer, &provider.Spec)
	}
	w.index = policy.Compile(policy.Objects{Providers: []*v1alpha1.OIDCProvider{provider}}, policy.Options{})
	return w
}

func providerFor(name string, i *issuer.Issuer) *v1alpha1.OIDCProvider {
	provider := &v1alpha1.OIDCProvider{Spec: v1alpha1.OIDCProviderSpec{Issuer: i.URL, Audiences: []string{issuer.Audience}, CABundle: i.CABundle}}
	provider.Name = name
	return provider
}

func (w *world) now() time.Time          { return time.Now().Add(time.Duration(w.ahead.Load())) }
func (w *world) pass(time time.Duration) { w.ahead.Add(int64(time)) }

// lasting returns a token that outlives every jump of the clock.
func (w *world) lasting() string {
	return w.Token(issuer.Claims{"exp": time.Now().Add(24 * time.Hour).Unix()})
}

func (w *world) want(raw string, code denial.Code) *Token {
	w.t.Helper()
	var token *Token
	unverified, err := Parse(raw)
	if err == nil {
		token, err = w.verifier.Verify(w.t.Context(), w.index, unverified)
	}
	if err == nil {
		err = token.Check(w.now(), nil)
	}
	if (code == "" && err != nil) || (code != "" && !denial.Is(err, code)) {
		w.t.Errorf("got %v, want %q", err, code)
	}
	return token
}

func (w *world) wantFetches(count int64) {
	w.t.Helper()
	if got := w.fetches.Load(); got != count {
		w.t.Errorf("the keys were fetched %d times, want %d", got, count)
	}
}

func TestRegisteredClaims(t *testing.T) {
	w := newWorld(t, func(_ *issuer.Issuer, spec *v1alpha1.OIDCProviderSpec) { spec.MaxTokenAge = "10m" })
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	for _, c := range []struct {
		claim string
		value any
		code  denial.Code
	}{
		{"aud", []string{"other", issuer.Audience}, ""},
		{"aud", nil, denial.WrongAudience}, {"aud", "other", denial.WrongAudience}, {"aud", []string{}, denial.WrongAudience},
		{"aud", issuer.Audience + ".evil", denial.WrongAudience}, {"aud", issuer.Claims{issuer.Audience: true}, denial.WrongAudience},
		{"exp", in(-time.Second), ""}, {"exp", float64(in(time.Hour)) + 0.5, ""}, {"exp", in(-31 * time.Second), denial.ExpiredToken},
		{"exp", nil, denial.InvalidToken}, {"exp", "99999999999", denial.InvalidToken}, {"exp", 1e30, denial.InvalidToken},
		{"iat", nil, denial.InvalidToken}, {"iat", in(5 * time.Minute), denial.InvalidToken}, {"iat", in(-11 * time.Minute), denial.ExpiredToken},
		{"nbf", in(20 * time.Second), ""}, {"nbf", in(5 * time.Minute), denial.InvalidToken}, {"nbf", "soon", denial.InvalidToken},
		{"iss", nil, denial.MalformedToken}, {"iss", []string{w.URL}, denial.MalformedToken},
		{"iss", w.URL + "/", denial.UnknownIssuer}, {"iss", w.URL + ".evil.example", denial.UnknownIssuer}, {"iss", strings.ToUpper(w.URL), denial.UnknownIssuer},
	} {
		t.Run(fmt.Sprintf("%s %v", c.claim, c.value), func(t *testing.T) {
			w.t = t
			w.want(w.Token(issuer.Claims{c.claim: c.value}), c.code)
		})
	}
}

func TestNothingThatATokenNamesIsFetched(t *testing.T) {
	w, stranger := newWorld(t, nil), issuer.Start()
	defer stranger.Close()
	stranger.Rotate("first", false)
	stranger.SetFault(func(http.ResponseWriter, *http.Request) { t.Error("the stranger was asked") })
	w.want(stranger.Token(nil), denial.UnknownIssuer)

	parts := strings.Split(stranger.Token(issuer.Claims{"iss": w.URL}), ".")
	parts[0] = encode(fmt.Sprintf(`{"alg":"RS256","jku":%q,"x5u":%[1]q}`, stranger.URL+"/jwks"))
	w.want(strings.Join(parts, "."), denial.InvalidToken)
}

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func TestForgeries(t *testing.T) {
	w := newWorld(t, nil)
	parts := strings.Split(w.Token(nil), ".")
	payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(w.JWKS())}, nil)
	testkit.Must(t, err)
	keyedWithPublic, err := signer.Sign(payload)
	testkit.Must(t, err)
	symmetric, _ := keyedWithPublic.CompactSerialize()

	w.want(symmetric, denial.InvalidToken)
	w.want(encode(`{"alg":"none"}`)+"."+parts[1]+".", denial.InvalidToken)
	w.want(parts[0]+"."+encode(strings.Replace(string(payload), "{", `{"admin":true,`, 1))+"."+parts[2], denial.InvalidToken)
	w.want(parts[0]+"."+parts[1]+".", denial.InvalidToken)
	w.want(encode(`{"alg":"RS256","crit":["x"],"x":1}`)+"."+parts[1]+"."+parts[2], denial.InvalidToken)
	for _, raw := range []string{
		"", "api-key", "a.b.c", strings.Repeat(".", 10_000), w.Token(issuer.Claims{"padding": strings.Repeat("x", MaxTokenSize)}),
		w.Sign([]byte(strings.Replace(string(payload), "{", `{"aud":"other",`, 1))), w.Sign([]byte(`"text"`)),
	} {
		w.want(raw, denial.MalformedToken)
	}
	other := newWorld(t, func(_ *issuer.Issuer, spec *v1alpha1.OIDCProviderSpec) { spec.Algorithms = []string{"ES256"} })
	other.want(other.Token(nil), denial.InvalidToken)
}

func TestRefetchesAreSpacedOut(t *testing.T) {
	w := newWorld(t, nil)
	var all sync.WaitGroup
	for range 20 {
		all.Go(func() { w.want(w.lasting(), "") })
	}
	all.Wait()
	w.wantFetches(1)

	// Jenkins makes a new key under the same id.
	old := w.lasting()
	w.Rotate("first", false)
	w.want(w.lasting(), "")
	w.want(old, denial.InvalidToken)
	w.wantFetches(2)

	w.Rotate("second", true)
	for range 5 {
		w.want(w.lasting(), denial.InvalidToken)
	}
	w.wantFetches(2)
	w.pass(refetchGap)
	w.want(w.lasting(), "")
	w.wantFetches(3)
}

func TestAWithdrawnKeyStopsCounting(t *testing.T) {
	w := newWorld(t, nil)
	raw := w.lasting()
	token := w.want(raw, "")
	w.Rotate("second", false)
	if !token.KeysCurrent(w.now()) {
		t.Error("fresh keys count as stale")
	}
	w.pass(keysFresh)
	if token.KeysCurrent(w.now()) {
		t.Error("a cached token would outlive its key")
	}
	unverified, _ := Parse(raw)
	testkit.Eventually(t, func() error {
		if _, err := w.verifier.Verify(t.Context(), w.index, unverified); !denial.Is(err, denial.InvalidToken) {
			return fmt.Errorf("still got %w", err)
		}
		return nil
	})
}

func TestKeysOutliveAShortOutage(t *testing.T) {
	w := newWorld(t, nil)
	w.want(w.lasting(), "")
	w.SetFault(http.NotFound)
	w.pass(keysUsable - 5*time.Minute)
	raw := w.lasting()
	w.want(raw, "")
	w.Rotate("second", true)
	w.want(w.lasting(), denial.IssuerUnavailable)
	w.pass(5 * time.Minute)
	w.want(raw, denial.IssuerUnavailable)
	w.SetFault(nil)
	w.pass(retryGap)
	w.want(raw, "")
}

func TestAnIssuerThatMisbehavesGivesNoKeys(t *testing.T) {
	elsewhere := issuer.Start()
	defer elsewhere.Close()
	discovery := func(issuerURL, keysURL string) string {
		return fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuerURL, keysURL)
	}
	for name, replies := range map[string]func(self string) (document, keys string){
		"rubbish":        func(string) (string, string) { return "<html>", "" },
		"another issuer": func(self string) (string, string) { return discovery(elsewhere.URL, self+"/jwks"), elsewhere.JWKS() },
		"keys elsewhere": func(self string) (string, string) { return discovery(self, elsewhere.URL+"/jwks"), "" },
		"keys over http": func(self string) (string, string) { return discovery(self, "http"+self[5:]+"/jwks"), elsewhere.JWKS() },
		"no usable key": func(self string) (string, string) {
			return discovery(self, self+"/jwks"), `{"keys":[{"kty":"oct","k":"AAAA"}]}`
		},
		"a redirect": func(self string) (string, string) { return discovery(self, self+"/jwks"), "redirect" },
		"an oversized key set": func(self string) (string, string) {
			return discovery(self, self+"/jwks"), elsewhere.JWKS() + strings.Repeat(" ", maxFetchSize)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, nil)
			document, keys := replies(w.URL)
			w.SetFault(func(reply http.ResponseWriter, request *http.Request) {
				switch {
				case request.URL.Path != "/jwks":
					_, _ = fmt.Fprint(reply, document)
				case keys == "redirect":
					http.Redirect(reply, request, elsewhere.URL+"/jwks", http.StatusFound)
				default:
					_, _ = fmt.Fprint(reply, keys)
				}
			})
			w.want(w.Token(nil), denial.IssuerUnavailable)
			if elsewhere.KeyFetches.Load() > 0 || !strings.Contains(w.log.String(), "could not fetch") {
				t.Errorf("%d fetches went elsewhere; the log has: %s", elsewhere.KeyFetches.Load(), w.log.String())
			}
		})
	}
}

func TestKeySettings(t *testing.T) {
	static := newWorld(t, func(i *issuer.Issuer, spec *v1alpha1.OIDCProviderSpec) { spec.JWKS = i.JWKS() })
	static.want(static.Token(nil), "")
	static.wantFetches(0)

	direct := newWorld(t, func(i *issuer.Issuer, spec *v1alpha1.OIDCProviderSpec) {
		spec.Issuer, spec.JWKSURL = "https://127.0.0.1:1", i.URL+"/jwks"
	})
	direct.want(direct.Token(issuer.Claims{"iss": "https://127.0.0.1:1"}), "")

	untrusted := newWorld(t, func(_ *issuer.Issuer, spec *v1alpha1.OIDCProviderSpec) { spec.CABundle = "" })
	untrusted.want(untrusted.Token(nil), denial.IssuerUnavailable)
}

func TestASlowIssuerDelaysNoOther(t *testing.T) {
	w, slow := newWorld(t, nil), issuer.Start()
	defer slow.Close()
	w.index = policy.Compile(policy.Objects{Providers: []*v1alpha1.OIDCProvider{providerFor("ci", w.Issuer), providerFor("slow", slow)}}, policy.Options{})
	asked, release, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	slow.SetFault(func(http.ResponseWriter, *http.Request) {
		close(asked)
		<-release
	})
	go func() {
		defer close(done)
		w.want(slow.Token(nil), denial.IssuerUnavailable)
	}()
	<-asked
	w.want(w.Token(nil), "")
	w.wantFetches(1)
	close(release)
	<-done
}

func FuzzParse(f *testing.F) {
	f.Add(encode(`{"alg":"RS256","kid":"a"}`) + "." + encode(`{"iss":"https://ci.example"}`) + ".c2ln")
	f.Add(encode(`{"alg":"none"}`) + ".e30.")
	f.Fuzz(func(t *testing.T, raw string) {
		_, err := Parse(raw)
		if err == nil && !LooksLikeJWT(raw) {
			t.Fatal("a token would pass through to an upstream")
		}
		if err != nil && !denial.Is(err, denial.MalformedToken) && !denial.Is(err, denial.InvalidToken) {
			t.Fatalf("not a denial: %v", err)
		}
	})
}
