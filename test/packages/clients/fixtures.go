package clients

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

func coreMetadata(name, version string) string {
	return fmt.Sprintf("Metadata-Version: 2.1\nName: %s\nVersion: %s\nSummary: A test\nRequires-Python: >=3\n\nNothing more.\n", name, version)
}

// Wheel returns a wheel whose one module, named for the project, holds code.
func Wheel(name, version, code string) (filename, content string) {
	module := strings.ReplaceAll(name, "-", "_")
	info := module + "-" + version + ".dist-info/"
	return module + "-" + version + "-py3-none-any.whl", string(archivetest.Zip(
		module+".py", code,
		info+"METADATA", coreMetadata(name, version),
		info+"WHEEL", "Wheel-Version: 1.0\nGenerator: test\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
		info+"RECORD", module+".py,,\n"+info+"METADATA,,\n"+info+"WHEEL,,\n"+info+"RECORD,,\n",
	))
}

// Sdist returns a source distribution.
func Sdist(name, version string) (filename, content string) {
	root := strings.ReplaceAll(name, "-", "_") + "-" + version
	return root + ".tar.gz", string(archivetest.TarGz(root+"/PKG-INFO", coreMetadata(name, version), root+"/pyproject.toml", ""))
}

// NPMPackage makes the job's folder an npm package.
func (j *Job) NPMPackage(name, version string) *Job {
	return j.Write("package.json", fmt.Sprintf(`{"name": %q, "version": %q}`, name, version)).
		Write("index.js", fmt.Sprintf("module.exports = %q\n", version))
}

// Crate makes the job's folder a library crate. Each dependency is a line of Cargo.toml.
func (j *Job) Crate(name, version string, dependencies ...string) *Job {
	manifest := fmt.Sprintf("[package]\nname = %q\nversion = %q\nedition = \"2021\"\n[dependencies]\n", name, version)
	return j.Write("Cargo.toml", manifest+strings.Join(dependencies, "\n")).Write("src/lib.rs", "pub const ANSWER: u8 = 42;\n")
}

// MavenProject makes the job's folder a project that deploys its POM to the repository postern, and
// resolves from it. more goes into the POM.
func (j *Job) MavenProject(repositoryURL, group, artifact, version, more string) *Job {
	return j.Write("pom.xml", fmt.Sprintf(`<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version><packaging>pom</packaging>
  <distributionManagement>%[4]s</distributionManagement>
  <repositories>%[4]s</repositories>
  <build><plugins>
    <plugin><artifactId>maven-install-plugin</artifactId><version>3.1.4</version></plugin>
    <plugin><artifactId>maven-deploy-plugin</artifactId><version>3.1.4</version></plugin>
    <plugin><artifactId>maven-dependency-plugin</artifactId><version>3.8.1</version></plugin>
  </plugins></build>
  %s
</project>`, group, artifact, version, "<repository><id>postern</id><url>"+repositoryURL+"</url></repository>", more))
}

// MavenArgs returns the flags that make mvn take its plugins from hack/install/maven.sh, and never from Central.
func (j *Job) MavenArgs(args ...string) []string {
	j.t.Helper()
	binary, err := filepath.EvalSymlinks(testkit.Tool(j.t, "mvn"))
	testkit.Must(j.t, err)
	plugins := filepath.Join(filepath.Dir(binary), "..", "repository")
	if found, _ := filepath.Glob(filepath.Join(plugins, "org", "apache", "maven", "plugins")); found == nil {
		testkit.Missing(j.t, "the Maven of hack/install/maven.sh")
	}
	j.Write("global.xml", "<settings><mirrors><mirror><id>none</id><mirrorOf>central</mirrorOf><url>file://"+j.Home+"</url></mirror></mirrors></settings>")
	return append([]string{"--batch-mode", "--strict-checksums", "--global-settings", "global.xml", "-Dmaven.repo.local.tail=" + plugins}, args...)
}
