package oci

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/registry"
)

func guarded(people *issuer.Issuer) setup {
	return setup{
		widgets: `guards: [{guard: public, names: ["widgets/public/**"]}, {guard: staff, names: ["widgets/staff/**"]}],`,
		objects: people.Provider("people", "Generic") +
			brokertest.Object("ContentGuard", "public", "anonymous: true") +
			brokertest.Object("ContentGuard", "staff", "inheritGrants: false, readers: [{provider: people, groups: [engineering]}]"),
	}
}

func TestClientsPullWhatIsPublicWithNoLogin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, guarded(brokertest.NewIssuer(t)))
	eachClient(t, func(t *testing.T, name string, c client) {
		owner, stranger := newShell(t, w.CAFile), newShell(t, w.CAFile)
		testkit.Must(t, c.login(owner, w.Host, "ci", w.token("acme/widget")))
		testkit.Must(t, c.push(owner, w.Host+"/widgets/public/"+name, "for-all"))
		testkit.Must(t, c.pull(stranger, w.Host+"/widgets/public/"+name))
		if !stranger.holds("for-all") {
			t.Error("the pull brought nothing")
		}
		wantRefusal(t, c.push(stranger, w.Host+"/widgets/public/"+name, "intruder"), "missing-credential")
	})
}

func TestGuardsDecidePullsTagsAndTheCatalog(t *testing.T) {
	t.Parallel()
	people := brokertest.NewIssuer(t)
	w := newWorld(t, guarded(people))
	all := []string{"gadgets/app", "widgets/app", "widgets/public/app", "widgets/staff/app"}
	for _, name := range all {
		w.robot(t).push(name, "v1", "layer")
	}
	for who, test := range map[string]struct {
		token string
		sees  []string
	}{
		"anonymous":           {"", []string{"widgets/public/app"}},
		"a job with no rule":  {w.token("acme/other"), []string{"widgets/public/app"}},
		"a reader":            {people.Token(issuer.Person("ada@example.com", "engineering")), []string{"widgets/public/app", "widgets/staff/app"}},
		"another group":       {people.Token(issuer.Person("bob@example.com", "sales")), []string{"widgets/public/app"}},
		"the owner's job":     {w.token("acme/widget"), []string{"widgets/app", "widgets/public/app"}},
		"another owner's job": {w.token("acme/gadget"), []string{"gadgets/app", "widgets/public/app"}},
	} {
		t.Run(who, func(t *testing.T) {
			scopes := []string{"registry:catalog:*"}
			for _, name := range all {
				scopes = append(scopes, "repository:"+name+":pull")
			}
			plain := w.as(t, test.token)
			holder := plain.withToken(scopes...)
			if got := catalog(holder, "/v2/_catalog?n=1"); !slices.Equal(got, test.sees) {
				t.Errorf("the catalog has %v, want %v", got, test.sees)
			}
			for _, name := range all {
				for _, path := range []string{"/tags/list", "/manifests/v1", "/blobs/" + digestOf("layer")} {
					for _, c := range []caller{plain, holder} {
						if reply := c.get("/v2/" + name + path); (reply.Status == http.StatusOK) != slices.Contains(test.sees, name) {
							t.Errorf("%s%s: got %d", name, path, reply.Status)
						}
					}
				}
			}
		})
	}
}

// catalog follows the links of a listing with one name on each page.
func catalog(c caller, next string) (names []string) {
	for next != "" {
		reply := c.get(next).Want(c.t, http.StatusOK, "")
		var page struct{ Repositories []string }
		if decode(c.t, reply.Body, &page); len(page.Repositories) != 1 {
			c.t.Fatalf("a page has %v", page.Repositories)
		}
		names = append(names, page.Repositories...)
		next, _, _ = strings.Cut(strings.TrimPrefix(reply.Header.Get("Link"), "<"), ">")
	}
	return names
}

func TestPassthroughUsesTheCallersOwnLogin(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]registry.Options{"basic": {}, "token server": {TokenServer: true, RedirectBlobs: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := guarded(brokertest.NewIssuer(t))
			s.registry, s.upstream = options, "passthrough: true,"
			w := newWorld(t, s)
			// A job goes first, so that Postern's own token is there to be mistaken for the caller's.
			w.as(t, w.token("acme/gadget")).push("gadgets/app", "v1", "layer")
			wrong := caller{t, w.URL, w.Transport, upstream.Basic(w.registry.Username, "wrong")}
			wrong.get("/token").Want(t, http.StatusUnauthorized, denial.InvalidToken, "refused this login")
			wrong.do(http.MethodPost, "/v2/gadgets/app/blobs/uploads/", "").Want(t, http.StatusUnauthorized, denial.InvalidToken)
			w.as(t, "").get("/v2/gadgets/app/tags/list").Want(t, http.StatusUnauthorized, denial.MissingCredential)

			for _, name := range []string{"oras", "containerd"} {
				shell, c := newShell(t, w.CAFile), clients[name]
				testkit.Must(t, c.login(shell, w.Host, w.registry.Username, w.registry.Password))
				c.roundTrip(shell, w.Host+"/nobodys/"+name)
				testkit.Must(t, c.push(shell, w.Host+"/widgets/staff/"+name, "text"))
				wantRefusal(t, c.pull(shell, w.Host+"/widgets/staff/"+name), "a content guard covers")
			}

			person := caller{t, w.URL, w.Transport, upstream.Basic(w.registry.Username, w.registry.Password)}.withToken()
			if got, want := catalog(person, "/v2/_catalog?n=1"), []string{"gadgets/app", "nobodys/containerd", "nobodys/oras"}; !slices.Equal(got, want) {
				t.Errorf("the catalog has %v, want %v", got, want)
			}
			person.do(http.MethodPost, "/v2/nobodys/loot/blobs/uploads/?from=widgets/staff/containerd&mount="+digestOf("text"), "").Want(t, http.StatusAccepted, "")
			person.get("/token").Want(t, http.StatusUnauthorized, denial.MalformedToken)

			s.upstream = ""
			w.Apply(rulesFor(w.issuer, w.registry, s))
			person.get("/v2/gadgets/app/tags/list").Want(t, http.StatusUnauthorized, denial.InvalidToken, "turned off")
		})
	}
}
