package registryauth

import (
	"net/http"
	"strings"
	"testing"
)

func parse(values ...string) challenge {
	return bearerChallenge(http.Header{"Www-Authenticate": values})
}

func TestBearerChallenge(t *testing.T) {
	for header, want := range map[string]challenge{
		`Bearer realm="https://a.test/token",service="a.test",scope="repository:b:pull,push"`: {"https://a.test/token", "a.test"},
		`bearer  Service = s , realm="/t?a=b,c"`:                                              {"/t?a=b,c", "s"},
		`Basic realm="x", Bearer realm="/t", Digest realm="y", service="z"`:                   {"/t", ""},
		`Bearer error="a, realm=\"/evil\"",realm="/t"`:                                        {"/t", ""},
		`Basic realm="Bearer realm=/t"`:                                                       {},
		`Bearer service="s"`:                                                                  {},
		``:                                                                                    {},
	} {
		if got := parse(`Negotiate`, header); got != want {
			t.Errorf("%s: got %+v, want %+v", header, got, want)
		}
	}
}

// No text inside one quoted parameter changes another.
func FuzzBearerChallenge(f *testing.F) {
	f.Add("https://a.test/token", `s",realm="/evil`, `\`)
	f.Fuzz(func(t *testing.T, realm, service, scope string) {
		quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
		parse(scope)
		got := parse(`Bearer realm="` + quote(realm) + `",service="` + quote(service) + `",scope="` + quote(scope) + `"`)
		if want := (challenge{realm, service}); realm != "" && got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}
