package packages_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/packages/clients"
	"github.com/postern-dev/postern/test/servers/cargo"
	"github.com/postern-dev/postern/test/servers/nginx"
	"github.com/postern-dev/postern/test/servers/pypiserver"
	"github.com/postern-dev/postern/test/servers/verdaccio"
)

// ballast does not compress, and is more than sockets buffer: a client that sends it is still
// sending when it is refused.
func ballast() string {
	data := make([]byte, 8<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func (w *world) wantRecord(t *testing.T, fits func(audit.Record) bool) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if !slices.ContainsFunc(w.Records(t), fits) {
			return fmt.Errorf("no such record in:\n%s", w.AuditLog.String())
		}
		return nil
	})
}

func TestPythonClients(t *testing.T) {
	t.Parallel()
	server := pypiserver.Start(t)
	w := newWorld(t, pypiNames, "url: "+server.URL, login(server.Username, server.Password), brokertest.TLS)
	uvPublish := []string{"publish", "--trusted-publishing", "always", "--publish-url", w.Base + "/", "dist/*"}
	twineUpload := []string{"upload", "--disable-progress-bar", "-u", "__token__", "--repository-url", w.Base + "/", "dist/*"}
	built := func(version, code string) *clients.Job {
		wheel, wheelContent := clients.Wheel("widget-core", version, code)
		sdist, sdistContent := clients.Sdist("widget-core", version)
		return w.job(t).Write("dist/"+wheel, wheelContent).Write("dist/"+sdist, sdistContent)
	}
	index := func(job string) string {
		return strings.Replace(w.Base, "://", "://ci:"+w.token(job)+"@", 1) + "/simple/"
	}

	built("1.0", "first = 1\n").OnGitHub(w.issuer, claims("widget")).Run("uv", uvPublish...)
	w.wantRecord(t, func(r audit.Record) bool { return r.Action == "revoke" && r.Status == http.StatusAccepted })
	second := built("1.1+local.1", "second = 2\n").Set("TWINE_PASSWORD=" + w.token("widget"))
	second.Write("dist/widget_core-1.1+local.1.tar.gz.asc", "signed").Run("twine", twineUpload...)
	stored := []string{
		"widget_core-1.0-py3-none-any.whl", "widget_core-1.0.tar.gz",
		"widget_core-1.1+local.1-py3-none-any.whl", "widget_core-1.1+local.1.tar.gz", "widget_core-1.1+local.1.tar.gz.asc",
	}
	equal(t, server.Files(t), stored)
	second.Fail("twine", twineUpload...).Shows("409", "already exists")

	app := w.job(t)
	app.Run("pip", "install", "--no-compile", "--target", "by-pip", "--index-url", index("app"), "Widget.Core")
	equal(t, app.Read("by-pip/widget_core.py"), "second = 2\n")
	app.Run("uv", "pip", "install", "--target", "by-uv", "--default-index", index("app"), "widget-core==1.0")
	equal(t, app.Read("by-uv/widget_core.py"), "first = 1\n")

	const reason = `publish on "widget-core" version "6.6" at the upstream "pkg" is not granted: the job matches gadgets/gadget`
	other := built("6.6", ballast())
	other.Set("TWINE_PASSWORD="+w.token("gadget")).Fail("twine", twineUpload...).Shows(reason)
	other.OnGitHub(w.issuer, claims("gadget")).Fail("uv", uvPublish...).Shows(reason)
	other.Fail("pip", "download", "-vv", "--index-url", index("gadget"), "widget-core").Shows(`read on "widget-core" at the upstream "pkg" is not granted`)
	other.OnGitHub(w.issuer, claims("widget").With("event_name", "pull_request")).Fail("uv", uvPublish...).Shows("untrusted-trigger", "pull_request")
	equal(t, server.Files(t), stored)

	remove := form(":action", "remove_pkg", "name", "widget_core", "version", "1.0")
	w.ask(t, "maintainer", "POST /", remove, formType...).Want(t, http.StatusOK, "")
	equal(t, server.Files(t), stored[2:])

	// pypiserver itself takes a file of widget-2fa for one of widget, which is why Postern refuses its name.
	_, sdist := clients.Sdist("widget-2fa", "1.0")
	ambiguous := form(":action", "file_upload", "name", "widget-2fa", "content=widget-2fa-1.0.tar.gz", sdist)
	w.ask(t, "widget", "POST /", ambiguous, formType...).Want(t, http.StatusBadRequest, denial.BadRequest, "write the project as widget_2fa")
	direct := map[string]string{formType[0]: formType[1], "Authorization": basic(server.Username, server.Password)}
	testkit.Request{Method: http.MethodPost, URL: server.URL, Header: direct, Body: ambiguous}.Do(t).Want(t, http.StatusOK, "")
	w.ask(t, "app", "GET /simple/widget/", "").Want(t, http.StatusOK, "", "widget-2fa-1.0.tar.gz")
}

func TestNPMClient(t *testing.T) {
	t.Parallel()
	const name = "@widgets/core"
	server := verdaccio.Start(t)
	w := newWorld(t, npmNames, "url: "+server.URL, login(server.Username, server.Password))
	job := func() *clients.Job { return w.job(t).Set("npm_config_registry=" + w.Base + "/") }
	as := func(who string) *clients.Job {
		return job().Write(".npmrc", "//"+w.Host+"/u/pkg/:_authToken="+w.token(who))
	}

	// From a public repository, npm would sign provenance if Postern called the package public.
	job().NPMPackage(name, "1.0.0").OnGitHub(w.issuer, claims("widget").With("repository_visibility", "public")).
		Run("npm", "publish", "--loglevel=http").Shows("/visibility")
	job().NPMPackage(name, "2.0.0").Set("GITLAB_CI=true", "NPM_ID_TOKEN="+w.issuer.Token(claims("widget").With("aud", "npm:127.0.0.1"))).
		Run("npm", "publish")
	as("widget").Run("npm", "dist-tag", "add", name+"@1.0.0", "stable")
	equal(t, server.Packument(t, name).Tags, map[string]string{"latest": "2.0.0", "stable": "1.0.0"})

	app := as("app").Write("package.json", "{}")
	app.Run("npm", "install", "--audit", name+"@stable")
	equal(t, app.Read("node_modules/@widgets/core/index.js"), "module.exports = \"1.0.0\"\n")
	if lock := app.Read("package-lock.json"); !strings.Contains(lock, w.Base+"/@widgets/core/-/core-1.0.0.tgz") {
		t.Fatalf("the lock file does not point at Postern: %s", lock)
	}
	job().Fail("npm", "view", name).Shows("npm notice Postern: missing-credential")
	app.Run("npm", "search", "--parseable", "core").Shows(name)
	lacks(t, w.ask(t, "app", "GET /-/v1/search?text=core", "").Body, server.URL)
	lacks(t, w.ask(t, "gadget", "GET /-/v1/search?text=core", "").Want(t, http.StatusOK, "").Body, name)
	lacks(t, w.ask(t, "app", "GET /"+name+"?write=true", "").Want(t, http.StatusOK, "").Body, server.URL)
	lacks(t, w.ask(t, "app", "GET /"+name+"/latest", "").Want(t, http.StatusOK, "", w.Base).Body, server.URL)

	job().NPMPackage(name, "6.6.6").OnGitHub(w.issuer, claims("gadget")).Fail("npm", "publish").
		Shows(`npm notice Postern: not-granted: publish on "@widgets/core" at the upstream "pkg" is not granted`)
	as("gadget").NPMPackage(name, "6.6.6").Write("ballast", ballast()).Fail("npm", "publish").Shows("the job matches gadgets/gadget")
	as("widget").Fail("npm", "deprecate", name+"@1", "old").Shows(`deprecate on "@widgets/core"`, "holds only publish, read")
	as("widget").Fail("npm", "unpublish", name+"@2.0.0").Shows(`delete on "@widgets/core"`)
	equal(t, fmt.Sprint(server.Packument(t, name).Versions), "map[1.0.0:{} 2.0.0:{}]")

	maintainer := as("maintainer")
	maintainer.Run("npm", "deprecate", name+"@1", "old")
	maintainer.Run("npm", "unpublish", name+"@2.0.0")
	maintainer.Run("npm", "dist-tag", "rm", name, "stable")
	equal(t, fmt.Sprint(server.Packument(t, name)), "{map[latest:1.0.0] map[1.0.0:{old}]}")
	w.ask(t, "app", "GET /"+name+"/-/core-2.0.0.tgz", "").Want(t, http.StatusNotFound, "")
	maintainer.Run("npm", "unpublish", "--force", name)
	equal(t, len(server.Packument(t, name).Versions), 0)
}

func TestMavenClient(t *testing.T) {
	t.Parallel()
	const group = "com.acme.widgets"
	server := nginx.Start(t)
	w := newWorld(t, mavenNames, "url: "+server.URL, login(server.Username, server.Password))
	as := func(who, artifact, version, more string) *clients.Job {
		settings := "<settings><servers><server><id>postern</id><username>ci</username><password>${env.POSTERN_TOKEN}</password></server></servers></settings>"
		return w.job(t).MavenProject(w.Base, group, artifact, version, more).Write("settings.xml", settings).Set("POSTERN_TOKEN=" + w.token(who))
	}
	args := func(j *clients.Job, args ...string) []string {
		return j.MavenArgs(append(args, "--settings", "settings.xml")...)
	}
	deployJar := []string{
		"deploy:deploy-file", "-Durl=" + w.Base, "-DrepositoryId=postern", "-DgroupId=" + group, "-DartifactId=core", "-Dversion=1.0",
		"-Dpackaging=jar", "-Dfile=core.bin", "-Dfiles=sources.bin,core.asc", "-Dclassifiers=sources,", "-Dtypes=jar,jar.asc",
	}
	withJar := func(j *clients.Job, content string) *clients.Job {
		return j.Write("core.bin", content).Write("sources.bin", "sources").Write("core.asc", "signed")
	}

	first := withJar(as("widget", "parent", "1.0-SNAPSHOT", ""), "classes")
	first.Run("mvn", args(first, append([]string{"deploy"}, deployJar...)...)...)
	// The second snapshot and the second version are merged into metadata that Maven reads through Postern.
	for _, version := range []string{"1.0-SNAPSHOT", "2.0"} {
		next := as("widget", "parent", version, "<properties><from>second</from></properties>")
		next.Run("mvn", args(next, "deploy")...)
	}
	for path, text := range map[string]string{
		"core/1.0/core-1.0.jar":                      "classes",
		"core/1.0/core-1.0.jar.asc":                  "signed",
		"core/1.0/core-1.0-sources.jar.sha1":         "",
		"core/1.0/core-1.0.pom.md5":                  "",
		"core/maven-metadata.xml.sha1":               "",
		"parent/1.0-SNAPSHOT/maven-metadata.xml":     "<buildNumber>2</buildNumber>",
		"parent/1.0-SNAPSHOT/maven-metadata.xml.md5": "",
		"parent/maven-metadata.xml":                  "<version>1.0-SNAPSHOT</version>\n      <version>2.0</version>",
	} {
		if content, ok := server.File("com/acme/widgets/" + path); !ok || !strings.Contains(string(content), text) {
			t.Errorf("%s holds %q, want %q", path, content, text)
		}
	}

	app := as("app", "app", "1", `<parent><groupId>`+group+`</groupId><artifactId>parent</artifactId><version>1.0-SNAPSHOT</version><relativePath/></parent>
		<name>built on the ${from}</name>`)
	app.Run("mvn", args(app, "dependency:copy", "-Dartifact="+group+":core:1.0", "-DoutputDirectory=lib")...).Shows("built on the second")
	equal(t, app.Read("lib/core-1.0.jar"), "classes")

	before := len(server.Requests(t))
	other := withJar(as("gadget", "core", "1.0", ""), ballast())
	const reason = "is not granted: the job matches gadgets/gadget"
	other.Fail("mvn", args(other, deployJar...)...).Shows("not-granted", reason)
	// Wagon is the transport of Maven 3.8, and prints only the status line.
	other.Fail("mvn", args(other, append(deployJar, "-Dmaven.resolver.transport=wagon")...)...).Shows(reason)
	equal(t, len(server.Requests(t)), before)
}

func TestCargoClient(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "rustc")
	server := cargo.Start(t)
	w := newWorld(t, cargoNames, "url: "+server.URL, []string{"token", cargo.Token})
	at := func(index string) *clients.Job {
		return w.job(t).Write(".cargo/config.toml", fmt.Sprintf("[registries.postern]\nindex = \"sparse+%s/%s/\"\ncredential-provider = \"cargo:token\"\n", w.Base, index))
	}
	with := func(token string) *clients.Job { return at("index").Set("CARGO_REGISTRIES_POSTERN_TOKEN=" + token) }
	publish := []string{"publish", "--registry", "postern", "--no-verify"}

	// What crates-io-auth-action does.
	jwt := w.issuer.Token(claims("widget").With("aud", w.Host+"/u/pkg"))
	var minted struct{ Token string }
	reply := w.ask(t, "", "POST /api/v1/trusted_publishing/tokens", `{"jwt":"`+jwt+`"}`).Want(t, http.StatusOK, "")
	testkit.Must(t, json.Unmarshal([]byte(reply.Body), &minted))
	with(minted.Token).Crate("widget-open", "1.0.0").Run("cargo", publish...).Shows("Published widget-open v1.0.0")
	// This one still names the upstream itself for its dependency, for which app has no token.
	with(w.token("widget")).Crate("Widget_core", "1.0.0+build.1", `widget-open = { version = "1", registry = "direct" }`).
		Set("CARGO_REGISTRIES_DIRECT_INDEX=sparse+"+server.URL+"/index/", "CARGO_REGISTRIES_DIRECT_TOKEN="+cargo.Token,
			"CARGO_REGISTRIES_DIRECT_CREDENTIAL_PROVIDER=cargo:token").Run("cargo", publish...)
	w.askWith(t, minted.Token, "DELETE /api/v1/trusted_publishing/tokens", "").Want(t, http.StatusNoContent, "")
	with(minted.Token).Crate("widget-open", "1.0.1").Fail("cargo", publish...).Shows("revoked")

	app := with(w.token("app")).Crate("app", "0.1.0", `Widget_core = { version = "1", registry = "postern" }`)
	app.Write("src/lib.rs", "const _: () = assert!(Widget_core::ANSWER == 42);\n").Run("cargo", "check")
	app.Run("cargo", "search", "--registry", "postern", "widget").Shows("Widget_core", "widget-open")
	anyone := at("public").Crate("app", "0.1.0", `widget-open = { version = "1", registry = "postern" }`)
	anyone.Run("cargo", "fetch")
	if fetched, _ := filepath.Glob(filepath.Join(anyone.Home, ".cargo/registry/cache/*/widget-open-1.0.0.crate")); len(fetched) != 1 {
		t.Fatal("cargo did not fetch the open crate")
	}

	with(w.token("gadget")).Crate("widget-core", "6.6.6").Fail("cargo", publish...).Shows("is not granted: the job matches gadgets/gadget")
	with(w.token("app")).Crate("widget-core", "6.6.6").Write("ballast", ballast()).Fail("cargo", publish...).
		Shows(`publish at the upstream "pkg" is not granted`)
	yank := []string{"yank", "--registry", "postern", "widget-open@1.0.0"}
	with(w.token("widget")).Fail("cargo", yank...).Shows(`yank on "widget-open" version "1.0.0"`)
	with(w.token("maintainer")).Run("cargo", yank...)
	equal(t, server.Releases(), []string{"widget-open@1.0.0 (yanked)", "Widget_core@1.0.0+build.1"})
	with(w.token("maintainer")).Run("cargo", append(yank, "--undo")...)
	equal(t, server.Releases()[0], "widget-open@1.0.0")
}
