package promises

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
)

// TestRoutes sends each request of given/routes.txt as a job that may do anything, to upstreams that
// always fail. A route then answers, forwards, or complains of the empty body. Only a request that
// fits no route is denied with 403, 404 or 405, however its protocol words that.
func TestRoutes(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		w := startWorld(t, r, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
		token := w.token(adminJob)
		var gone, answers []string
		for _, line := range lines(read(t, r.given("routes.txt"))) {
			request, isNoRoute := strings.CutPrefix(line, "NO ")
			methods, rest, _ := strings.Cut(request, " ")
			target, ownRefusal, _ := strings.Cut(rest, " ")
			for method := range strings.SplitSeq(methods, ",") {
				reply := w.send(t, method, target, token)
				switch denied := deniedAsNoRoute(reply, ownRefusal); {
				case isNoRoute && !denied:
					t.Errorf("%s %s is no route, but gets %d %q: this test cannot tell when one goes", method, target, reply.Status, reply.Code)
				case !isNoRoute && denied:
					gone = append(gone, fmt.Sprintf("%s %s gets %d %s", method, target, reply.Status, strings.TrimSpace(reply.Body)))
				case reply.Status == http.StatusOK:
					answers = append(answers, method+" "+target+" answers 200")
					if strings.Contains(reply.Header.Get("Content-Type"), "json") {
						answers = append(answers, shape(method+" "+target+" reply", decode[any](t, reply.Body))...)
					}
				}
			}
		}
		answers = append(answers, shape("POST /v1/token reply", decode[any](t, w.Exchange(t, token, "scope", "maven:com.acme:widget:read").Body))...)
		const advice = "Go on serving the old route and the old fields of its reply, as deprecated forwarders."
		r.report(t, "routes have gone", gone, advice)
		r.holds(t, "replies.txt", answers, advice)
	})
}

// send takes a path, or HOST/PATH, where the host admin is the admin port.
func (w world) send(t *testing.T, method, target, token string) testkit.Reply {
	t.Helper()
	host, path, _ := strings.Cut(target, "/")
	if host == "admin" {
		return testkit.Request{Method: method, URL: w.AdminURL + "/" + path}.Do(t)
	}
	return w.Do(t, testkit.Request{Method: method, URL: "/" + path, Token: token, Header: map[string]string{"Host": host}})
}

func deniedAsNoRoute(reply testkit.Reply, ownRefusal string) bool {
	if ownRefusal != "" && strings.Contains(reply.Body, ownRefusal) {
		return false
	}
	return slices.Contains([]int{http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed}, reply.Status)
}

func TestDenialCodes(t *testing.T) {
	current := []string{"the header " + denial.Header + " carries the code"}
	for _, code := range denial.Codes {
		current = append(current, fmt.Sprintf("%s is a code, with status %d", code, code.Status()))
	}
	eachRelease(t, func(t *testing.T, r release) {
		r.holds(t, "denials.txt", current, "Programs act on codes. Keep the old one with its status, and add a new code for a new case.")
	})
}
