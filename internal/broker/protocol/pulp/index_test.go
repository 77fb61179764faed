package pulp_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
)

func TestIndexIsAskedOnlyForFormatsOfTheSimpleAPI(t *testing.T) {
	w := newWorld(t)
	const json = "application/vnd.pypi.simple.v1+json"
	for _, c := range []struct{ page, accept, wantQuery, wantAccept string }{
		{"pypi/simple/json/?format=api", "text/html", "", ""},
		{"simple/legacy/?format=json&format=api", "text/html", "format=json", ""},
		{"simple/x/pypi/y/?format=api", json + ", text/html", "", json + ", */*"},
		{"simple/widget/?format=json", json, "format=json", json + ", */*"},
	} {
		w.do(w.token, "GET", "/pypi/widget/stable/"+c.page, "", "Accept", c.accept)
		requests := w.seen()
		sent := requests[len(requests)-1]
		if sent.URL.RawQuery != c.wantQuery || sent.Header.Get("Accept") != c.wantAccept {
			t.Errorf("for %s, Pulp was asked for %s as %q", c.page, sent.URL, sent.Header.Get("Accept"))
		}
	}
}

func TestFailedUploadsSayWhyInTheStatusLine(t *testing.T) {
	w := newWorld(t)
	const legacy = "/pypi/widget/stable/legacy/"
	w.on(legacy, reply(400, `{"content": ["no wheel"]}`))
	for login, want := range map[string]string{"": string(denial.MissingCredential), "Bearer " + w.token: "no wheel", "Basic YWRhOnNlY3JldA==": "no wheel"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, w.broker.URL+"/u/pulp"+legacy, nil)
		testkit.Must(t, err)
		if login != "" {
			request.Header.Set("Authorization", login)
		}
		response, err := http.DefaultClient.Do(request)
		testkit.Must(t, err)
		testkit.Must(t, response.Body.Close())
		if !strings.Contains(response.Status, want) {
			t.Errorf("the status line is %q, want %q in it", response.Status, want)
		}
	}
}
