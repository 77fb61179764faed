package packages_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/servers/nginx"
)

const widgetsDir = "/com/acme/widgets"

func versionList(artifact string, versions ...string) string {
	return "<metadata><groupId>com.acme.widgets</groupId><artifactId>" + artifact + "</artifactId><versioning><versions><version>" +
		strings.Join(versions, "</version><version>") + "</version></versions></versioning></metadata>"
}

func TestMavenDecidesBeforeTheBody(t *testing.T) {
	t.Parallel()
	w, upstream := newRecordedWorld(t, mavenNames)
	for job, want := range map[string]string{"gadget": `403 not-granted: publish on "com.acme.widgets:core"`, "": "401 missing-credential", "widget": "100 Continue"} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", w.Host)
		testkit.Must(t, err)
		testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
		_, err = fmt.Fprintf(conn, "PUT /u/pkg%s/core/1/core-1.pom HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n",
			widgetsDir, basic("ci", w.token(job)))
		testkit.Must(t, err)
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		testkit.Must(t, err)
		if !strings.HasPrefix(response.Status, want) || (job == "" && response.Header.Get("WWW-Authenticate") != `Basic realm="postern"`) {
			t.Errorf("%q got %s with %v, want %s", job, response.Status, response.Header, want)
		}
		_ = conn.Close()
		_ = response.Body.Close()
	}
	upstream.want(t)
}

func TestMavenRights(t *testing.T) {
	t.Parallel()
	server := nginx.Start(t)
	w := newWorld(t, mavenNames, "url: "+server.URL, login(server.Username, server.Password))
	w.Apply(w.manifests + publisher("widgets/core", `role: publisher, names: ["com.acme.widgets:core"]`) +
		publisher("widgets/group", `role: publisher, names: ["com.acme.widgets:*"]`) +
		publisher("widgets/below", `role: maintainer, names: [com.acme.widgets.core.**]`))
	const plugins = "<metadata><plugins><plugin><prefix>w</prefix><artifactId>core</artifactId></plugin></plugins></metadata>"
	server.Put(t, widgetsDir+"/staff/maven-metadata.xml", versionList("staff", "1"))
	server.Put(t, widgetsDir+"/broken/maven-metadata.xml", "<metadata>")

	// In order: each step finds what those before it stored.
	for _, step := range []struct {
		job, request, body string
		status             int
	}{
		{"core", "PUT /core/1.0/core-1.0.jar", "jar", 201},
		{"core", "PUT /extra/1.0/extra-1.0.jar", "jar", 403},
		{"core", "PUT /core/1.0/extra-1.0.jar", "jar", 400},
		{"core", "PUT /core/sub/1.0/sub-1.0.jar", "jar", 403},
		{"group", "PUT /core/sub/1.0/sub-1.0.jar", "jar", 403},
		{"core", "PUT /core/1.0/core-1.0.pom", "<project><groupId>com.acme.gadgets</groupId></project>", 400},
		{"core", "PUT /core/1.0/../../../gadgets/g/1/g-1.jar", "jar", 400},
		{"core", "PUT /core/1.0%2F..%2F..%2Fextra%2F1.0/core-1.0.jar", "jar", 400},
		{"core", "PUT /core/1.0/core-1.0.jar.sha1", strings.Repeat("x", 4<<20+1), 413},
		{"v2", "PUT /core/1.0/core-1.0.jar.sha1", "sum", 403},
		{"v2", "PUT /core/1.0-SNAPSHOT/maven-metadata.xml", "<metadata/>", 403},
		{"core", "MOVE /core/1.0/core-1.0.jar", "", 404},
		{"core", "DELETE /core/1.0/core-1.0.jar", "", 403},
		{"maintainer", "DELETE /core/1.0/", "", 404},
		{"maintainer", "DELETE /core/1.0", "", 400},
		{"app", "GET /core/", "", 404},
		{"app", "HEAD /core/1.0/core-1.0.jar", "", 200},
		{"maintainer", "DELETE /core/1.0/core-1.0.jar", "", 204},

		// An artifact's list of versions.
		{"core", "PUT /core/maven-metadata.xml", versionList("core", "1.0"), 201},
		{"core", "PUT /core/maven-metadata.xml", versionList("extra", "1.0"), 400},
		{"v2", "PUT /core/maven-metadata.xml", versionList("core", "1.0", "2.0"), 204},
		{"v2", "PUT /core/maven-metadata.xml.sha1", "sum", 201},
		{"v2", "PUT /core/maven-metadata.xml", versionList("core", "1.0", "2.0", "3.0"), 403},
		{"v2", "PUT /core/maven-metadata.xml", versionList("core", "2.0"), 403},
		{"v2", "DELETE /core/maven-metadata.xml", "", 403},
		{"core", "PUT /core/maven-metadata.xml", versionList("core", "2.0"), 403},
		{"widget", "PUT /core/maven-metadata.xml", plugins, 403},
		{"core", "PUT /core/maven-metadata.xml", strings.Replace(versionList("core", "1.0", "2.0"), "</metadata>", plugins[len("<metadata>"):], 1), 403},
		{"maintainer", "PUT /core/maven-metadata.xml", versionList("core", "2.0"), 204},
		{"widget", "PUT /broken/maven-metadata.xml", versionList("broken", "1"), 403},
		{"maintainer", "PUT /broken/maven-metadata.xml", versionList("broken", "1"), 204},

		// The group com.acme.widgets.core has the same file, but no say in the artifact's.
		{"below", "GET /core/maven-metadata.xml", "", 403},
		{"below", "PUT /core/maven-metadata.xml", plugins, 403},
		{"below", "PUT /core/maven-metadata.xml.sha1", "sum", 403},
		{"below", "DELETE /core/maven-metadata.xml", "", 403},
		{"app", "GET /staff/maven-metadata.xml", "", 403},

		// A group's list of plugins.
		{"core", "PUT /maven-metadata.xml", plugins, 403},
		{"group", "PUT /maven-metadata.xml", "<metadata><groupId>com.acme</groupId><artifactId>widgets</artifactId></metadata>", 403},
		{"group", "GET /maven-metadata.xml", "", 404},
		{"group", "PUT /maven-metadata.xml", plugins, 201},
		{"widget", "PUT /maven-metadata.xml.md5", "sum", 201},
		{"app", "GET /maven-metadata.xml", "", 200},
		{"gadget", "GET /maven-metadata.xml", "", 403},
	} {
		reply := w.ask(t, step.job, strings.Replace(step.request, " ", " "+widgetsDir, 1), step.body)
		if reply.Status != step.status {
			t.Errorf("%s by %s: got %d, want %d: %s", step.request, step.job, reply.Status, step.status, reply.Body)
		}
	}
	w.ask(t, "widget", "PUT /com.acme/widgets/core/1/core-1.jar", "jar").Want(t, 400, denial.BadRequest)
}

func TestMavenDeploysThatRaceLoseNoVersion(t *testing.T) {
	t.Parallel()
	upstream := newRecorder(t)
	watchLocks, lockedOut := brokertest.WatchLocks()
	w := newWorld(t, mavenNames, "url: "+upstream.URL+"/repo/", []string{"token", upstreamToken}, watchLocks)
	var stored atomic.Bool
	together := make(chan struct{})
	upstream.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			stored.Store(true)
			return
		}
		if stored.Load() {
			_, _ = io.WriteString(w, versionList("core", "the first"))
			return
		}
		// Wait until the other deploy either reads the same state, or is kept from doing so.
		select {
		case together <- struct{}{}:
		case <-together:
		case <-lockedOut:
		case <-r.Context().Done():
		}
		http.NotFound(w, r)
	})
	statuses := make(chan int)
	for _, version := range []string{"1", "2"} {
		request := testkit.Request{Method: "PUT", URL: w.Base + widgetsDir + "/core/maven-metadata.xml", Token: w.token("widget"), Body: versionList("core", version)}
		go func() {
			reply, _ := request.Try(t.Context())
			statuses <- reply.Status
		}()
	}
	equal(t, slices.Sorted(slices.Values([]int{<-statuses, <-statuses})), []int{200, 403})
}

func TestMavenRateLimitCountsArtifactsAlone(t *testing.T) {
	t.Parallel()
	w, _ := newRecordedWorld(t, mavenNames)
	w.Apply(w.manifests + publisher("widgets/limited", "role: publisher, domain: widgets", "rateLimit: {requests: 1, per: 1h}"))
	for _, file := range []string{"1/core-1.jar", "1/core-1.jar.sha1", "1/core-1.jar.asc", "maven-metadata.xml"} {
		w.ask(t, "limited", "PUT "+widgetsDir+"/core/"+file, versionList("core", "1")).Want(t, 200, "")
	}
	w.ask(t, "limited", "PUT "+widgetsDir+"/core/2/core-2.jar", "jar").Want(t, 429, denial.RateLimited)
}
