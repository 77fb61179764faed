package packages_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"runtime"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
)

// protocol is how one ecosystem says what all four can do.
type protocol struct {
	names
	// download is the path of a file of widgets, in which NAME stands for core, open or staff.
	download string
	// upload publishes a version of core. Its archive holds the padding.
	upload func(version, padding string) (request, body string)
}

var protocols = []protocol{
	{pypiNames, "/packages/widget_NAME-1.0.0.tar.gz", func(version, padding string) (string, string) {
		root := "widget_core-" + version
		sdist := archivetest.TarGz(root+"/PKG-INFO", "Name: widget-core\nVersion: "+version, root+"/padding", padding)
		return "POST /", form(":action", "file_upload", "content="+root+".tar.gz", string(sdist))
	}},
	{npmNames, "/@widgets/NAME/-/NAME-1.0.0.tgz", func(version, padding string) (string, string) {
		return "PUT /@widgets%2fcore", npmRelease("@widgets/core", version, "package/padding", padding)
	}},
	{mavenNames, widgetsDir + "/NAME/1.0.0/NAME-1.0.0.jar", func(version, padding string) (string, string) {
		return fmt.Sprintf("PUT %s/core/%s/core-%[2]s.jar", widgetsDir, version), "jar" + padding
	}},
	{cargoNames, "/api/v1/crates/widget-NAME/1.0.0/download", func(version, padding string) (string, string) {
		return "PUT /api/v1/crates/new", crateRelease("widget-core", version, "widget-core-"+version+"/padding", padding)
	}},
}

func forEachProtocol(t *testing.T, test func(*testing.T, protocol)) {
	for _, p := range protocols {
		t.Run(p.kind, func(t *testing.T) { test(t, p) })
	}
}

func (p protocol) get(name string) string {
	return "GET " + strings.ReplaceAll(p.download, "NAME", name)
}

func (p protocol) publish(t *testing.T, w *world, token, version string) testkit.Reply {
	t.Helper()
	request, body := p.upload(version, "")
	return w.askWith(t, token, request, body, formType...)
}

// serveEverything answers each download, and each project's page of a simple index.
func (r *recorder) serveEverything() {
	r.serve("/", "application/octet-stream", "the file")
	r.HandleFunc("GET /repo/simple/", func(w http.ResponseWriter, request *http.Request) {
		_, _ = fmt.Fprintf(w, `<a href="/files/%s-1.0.0.tar.gz">`, strings.ReplaceAll(path.Base(request.URL.Path), "-", "_"))
	})
}

func TestDownloadsObeyGrantsAndGuards(t *testing.T) {
	t.Parallel()
	forEachProtocol(t, func(t *testing.T, p protocol) {
		w, upstream := newRecordedWorld(t, p.names)
		upstream.serveEverything()
		w.ask(t, "", p.get("core"), "").Want(t, 401, denial.MissingCredential)
		w.ask(t, "gadget", p.get("core"), "").Want(t, 403, denial.NotGranted)
		w.ask(t, "person", p.get("core"), "").Want(t, 403, denial.NotGranted)
		w.ask(t, "maintainer", p.get("staff"), "").Want(t, 403, denial.NotGranted, "content guard")
		p.publish(t, w, "", "1.0.0").Want(t, 401, denial.MissingCredential)
		link, err := url.Parse(w.ask(t, "person", p.get("staff"), "").Want(t, 302, "").Header.Get("Location"))
		testkit.Must(t, err)
		w.ask(t, "", p.get("core")+"?"+link.RawQuery, "").Want(t, 401, denial.InvalidToken)
		upstream.want(t)

		testkit.Request{URL: link.String()}.Do(t).Want(t, 200, "", "the file")
		w.ask(t, "app", p.get("core"), "").Want(t, 200, "", "the file")
		w.ask(t, "", p.get("open"), "").Want(t, 200, "", "the file")
	})
}

func TestPassthrough(t *testing.T) {
	t.Parallel()
	forEachProtocol(t, func(t *testing.T, p protocol) {
		w, upstream := newRecordedWorld(t, p.names, "passthrough: true")
		upstream.serveEverything()
		p.publish(t, w, "own-login", "1.0.0").Want(t, 200, "")
		w.askWith(t, "own-login", p.get("core"), "").Want(t, 200, "", "the file")
		w.askWith(t, "own-login", p.get("staff"), "").Want(t, 403, denial.NotGranted, "content guard")
		upstream.mu.Lock()
		defer upstream.mu.Unlock()
		for _, sent := range upstream.seen {
			equal(t, sent.header["Authorization"], []string{"Bearer own-login"})
		}
	})
}

func TestSingleUseIsSpentOnlyByAnUploadThatGoesUpstream(t *testing.T) {
	t.Parallel()
	forEachProtocol(t, func(t *testing.T, p protocol) {
		w, _ := newRecordedWorld(t, p.names)
		w.Apply(w.manifests + publisher("widgets/once", "role: publisher, domain: widgets", "singleUse: true"))
		token := w.token("once")
		p.publish(t, w, token, "1.0.0~!").Want(t, 400, denial.BadRequest)
		p.publish(t, w, token, "1.0.0").Want(t, 200, "")
		p.publish(t, w, token, "1.0.1").Want(t, 401, denial.TokenReused)
	})
}

func TestExchangedSessionsAreBoundToTheirUpstream(t *testing.T) {
	t.Parallel()
	for i, route := range map[int]string{0: "/_/oidc/mint-token", 1: "/-/npm/v1/oidc/token/exchange/package/@widgets%2fcore", 3: "/api/v1/trusted_publishing/tokens"} {
		p := protocols[i]
		w, upstream := newRecordedWorld(t, p.names)
		upstream.serveEverything()
		w.Apply(w.manifests + brokertest.Object("Upstream", "twin", "type: "+p.kind+", url: "+upstream.URL+"/twin, allowHTTP: true, adminNamespaces: [widgets]") +
			strings.Replace(publisher("widgets/both", "role: publisher, domain: widgets"), "grants: [", "grants: [{upstream: twin, role: reader, global: true}, ", 1))
		token := w.token("both")
		minted := w.askWith(t, token, "POST "+route, fmt.Sprintf(`{"token":%q,"jwt":%[1]q}`, token)).Body
		_, session, _ := strings.Cut(minted, `"token":"`)
		session, _, _ = strings.Cut(session, `"`)
		w.askWith(t, session, p.get("core"), "").Want(t, 200, "")
		twin := "/u/twin" + strings.TrimPrefix(p.get("core"), "GET ")
		w.Do(t, testkit.Request{URL: twin, Token: session}).Want(t, 403, denial.NotGranted, "scope of this session")
	}
}

// It is not parallel, as it counts all that the process allocates.
func TestUploadsAreNotHeldInMemory(t *testing.T) {
	padding := strings.Repeat(ballast(), 3)
	forEachProtocol(t, func(t *testing.T, p protocol) {
		received := make(chan int64, 1)
		sink := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			size, _ := io.Copy(io.Discard, r.Body)
			received <- size
		}))
		defer sink.Close()
		w := newWorld(t, p.names, "url: "+sink.URL, []string{"token", upstreamToken})
		request, body := p.upload("1.0.0", padding)

		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		w.ask(t, "widget", request, body, formType...).Want(t, 200, "")
		runtime.ReadMemStats(&after)
		allocated := after.TotalAlloc - before.TotalAlloc
		if size := <-received; size < int64(len(padding)) || allocated > uint64(len(padding))/2 {
			t.Fatalf("forwarded %d bytes of a %d-byte file, and allocated %d", size, len(padding), allocated)
		}
		t.Logf("allocated %d KiB for %d MiB", allocated>>10, len(padding)>>20)
	})
}

func TestPassthroughUnpacksNothing(t *testing.T) {
	t.Parallel()
	for i, upload := range map[int][2]string{
		0: {"POST /", form(":action", "file_upload", "content=widget-1.0.tar.gz", "no archive")},
		1: {"PUT /widget", npmRelease("widget", "1.0.0", "../outside", "")},
		3: {"PUT /api/v1/crates/new", crateRelease("widget", "1.0.0", "../outside", "")},
	} {
		t.Run(protocols[i].kind, func(t *testing.T) {
			w, _ := newRecordedWorld(t, protocols[i].names, "passthrough: true")
			w.ask(t, "widget", upload[0], upload[1], formType...).Want(t, 400, denial.BadRequest)
			w.askWith(t, "own-login", upload[0], upload[1], formType...).Want(t, 200, "")
		})
	}
}

func TestASpentTokenListsNoPrivateName(t *testing.T) {
	t.Parallel()
	for i, list := range map[int]struct{ request, path, reply, private, public string }{
		0: {"GET /simple/", "/repo/simple/", `{"projects":[{"name":"widget-core"},{"name":"widget-open"}]}`, "widget-core", "widget-open"},
		1: {"GET /-/v1/search", "/repo/-/v1/search", `{"objects":[{"package":{"name":"@widgets/core"}},{"package":{"name":"@widgets/open"}}]}`, "@widgets/core", "@widgets/open"},
		3: {"GET /api/v1/crates", "/repo/api/v1/crates", `{"crates":[{"name":"widget-core"},{"name":"widget-open"}]}`, "widget-core", "widget-open"},
	} {
		p := protocols[i]
		t.Run(p.kind, func(t *testing.T) {
			w, upstream := newRecordedWorld(t, p.names)
			upstream.serve(list.path, "application/json", list.reply)
			w.Apply(w.manifests + publisher("widgets/once", "role: publisher, domain: widgets", "singleUse: true"))
			token := w.token("once")
			w.askWith(t, token, list.request, "").Want(t, 200, "", list.private, list.public)
			p.publish(t, w, token, "1.0.0").Want(t, 200, "")
			lacks(t, w.askWith(t, token, list.request, "").Want(t, 200, "", list.public).Body, list.private)
			// The listing has left the cached caller as it was.
			p.publish(t, w, token, "1.0.1").Want(t, 401, denial.TokenReused)
		})
	}
}
