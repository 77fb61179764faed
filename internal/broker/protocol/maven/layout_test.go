package maven

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// Each path gives its name, version and kind, or nothing if it is refused.
var paths = map[string]string{
	"com/acme/a_2.13/1.0/a_2.13-1.0.jar":                       "com.acme:a_2.13 1.0",
	"com/acme/a/1.0/a-1.0-linux-x86_64.tar.gz.asc.sha512":      "com.acme:a 1.0 companion",
	"com/acme/a/1.0/a-1.0.pom.sigstore.json":                   "com.acme:a 1.0 companion",
	"com/acme/a/1-SNAPSHOT/a-1-20260102.030405-17-sources.jar": "com.acme:a 1-SNAPSHOT",
	"com/acme/a/1-SNAPSHOT/a-1-SNAPSHOT.module":                "com.acme:a 1-SNAPSHOT",
	"com/acme/a/1-SNAPSHOT/maven-metadata.xml":                 "com.acme:a 1-SNAPSHOT metadata",
	"com/acme/a/maven-metadata.xml.sha1":                       "com.acme:a  metadata companion",
	"acme/maven-metadata.xml":                                  ":acme  metadata",
	"maven-metadata.xml":                                       "",
	"a/1.0/a-1.0.jar":                                          "",
	"com.acme/a/1.0/a-1.0.jar":                                 "",
	"com/acme/a/1.0/b-1.0.jar":                                 "",
	"com/acme/a/1.0/a-2.0.jar":                                 "",
	"com/acme/a/1.0/a-1.0.1.jar":                               "",
	"com/acme/a/1.0/a-1.0":                                     "",
	"com/acme/a/1.0/a-1.0.jar.":                                "",
	"com/acme/a/1.0/a-1.0.jar;x":                               "",
	"com/acme/a/1.0./a-1.0..jar":                               "",
	"com/acme/a:b/1.0/a:b-1.0.jar":                             "",
	"com/acme/a/1-SNAPSHOT/a-1-final.jar":                      "",
	"com/acme/a/1-SNAPSHOT/1/1-SNAPSHOT-1.jar":                 "",
}

func TestLocate(t *testing.T) {
	for path, want := range paths {
		at, err := locate(strings.Split(path, "/"))
		var got string
		if err == nil {
			got = at.name() + " " + at.version + map[bool]string{true: " metadata"}[at.isMetadata] + map[bool]string{true: " companion"}[at.isCompanion]
		}
		if got != want {
			t.Errorf("%s: got %q, %v; want %q", path, got, err, want)
		}
	}
}

func FuzzLocate(f *testing.F) {
	for path := range paths {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		at, err := locate(strings.Split(path, "/"))
		if err != nil {
			return
		}
		if sent := strings.Join(at.segments(), "/"); sent != path || slices.Contains(at.segments(), "..") {
			t.Fatalf("%q goes upstream as %q", path, sent)
		}
		directory, err := ecosystem.Of(v1alpha1.TypeMaven).Name(at.name())
		if rest, ok := strings.CutPrefix(path, directory+"/"); err == nil && (!ok || rest != strings.TrimPrefix(at.version+"/"+at.file, "/")) {
			t.Fatalf("%q is authorised as version %q in %s", path, at.version, directory)
		}
	})
}

var (
	pomLocation = location{group: "g.h", artifact: "a", version: "1-SNAPSHOT"}
	utf16POM, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().
			String(`<?xml version="1.0" encoding="UTF-16"?><project><artifactId>other</artifactId></project>`)
	poms = map[string]string{
		"<project><groupId> g.h </groupId><artifactId>a</artifactId><version>1-SNAPSHOT</version></project>":          "",
		"<project><parent><groupId>g.h</groupId><version>2</version></parent><version>${v}</version></project>":       "",
		"<project><dependencies><dependency><groupId>other</groupId></dependency></dependencies></project>":           "",
		"<?xml version='1.0' encoding='ISO-8859-1'?><project><name>\xf8 &oslash;</name></project>":                    "",
		"\xef\xbb\xbf<?xml version='1.1'?><project/>":                                                                 "",
		"<project><parent><groupId>other</groupId></parent></project>":                                                "groupId",
		"<project><artifactId>other</artifactId><artifactId>a</artifactId></project>":                                 "artifactId",
		"<project><version>1</version></project>":                                                                     "version",
		"<!DOCTYPE project [<!ENTITY x 'other'>]><project><groupId>&x;</groupId></project>":                           "well-formed",
		"<project>" + strings.Repeat("<a>", 1<<10) + strings.Repeat("</a>", 1<<10) + "<version>2</version></project>": "version",
		`<project xmlns="u"><build><x:version xmlns:x="v"/></build></project>`:                                        "",
		"<project><parent><groupId>other</groupId></parent><x:groupId>g.h</x:groupId></project>":                      "prefix",
		"<x:project/>": "prefix",
		"<metadata/>":  "root element",
		utf16POM:       "artifactId",
	}
)

func TestCheckPOM(t *testing.T) {
	for pom, wantErr := range poms {
		if err := pomLocation.checkPOM([]byte(pom)); (err == nil) != (wantErr == "") || (err != nil && !strings.Contains(err.Error(), wantErr)) {
			t.Errorf("%.100q: got %v, want %q", pom, err, wantErr)
		}
	}
}

func TestCheckMetadata(t *testing.T) {
	folder := location{group: "g.h", artifact: "a", isMetadata: true}
	for _, tc := range []struct {
		at     location
		inside string
		agrees bool
	}{
		{pomLocation, "<groupId>g.h</groupId><artifactId>a</artifactId><version>1-SNAPSHOT</version>", true},
		{pomLocation, "<version>2-SNAPSHOT</version>", false},
		{folder, "<groupId>g.h</groupId><artifactId>a</artifactId><version>2</version>", true},
		{folder, "<groupId>g</groupId><artifactId>a</artifactId>", false},
		{folder, "<groupId>g.h.a</groupId><plugins/>", true},
		{folder, "<groupId>g.h</groupId><plugins/>", false},
	} {
		if _, err := tc.at.checkMetadata([]byte("<metadata>" + tc.inside + "</metadata>")); (err == nil) != tc.agrees {
			t.Errorf("%s at %v: got %v", tc.inside, tc.at, err)
		}
	}
}

func FuzzPOM(f *testing.F) {
	for pom := range poms {
		f.Add([]byte(pom))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var pom struct {
			Artifact *string `xml:"artifactId"`
		}
		if pomLocation.checkPOM(text) != nil || xml.Unmarshal(text, &pom) != nil || pom.Artifact == nil {
			return
		}
		if strings.TrimSpace(*pom.Artifact) != pomLocation.artifact && !strings.Contains(*pom.Artifact, "${") {
			t.Fatalf("accepted a POM of %q", *pom.Artifact)
		}
	})
}

func TestMetadataThatMavenWouldReadOtherwise(t *testing.T) {
	const listed = "<versioning><versions><version>1</version></versions></versioning>"
	for inside, wantErr := range map[string]string{
		`<versioning><versions><x:version xmlns:x="u">1</x:version></versions></versioning>`: "prefix",
		`<versioning><x:versions><version>1</version></x:versions></versioning>`:             "prefix",
		`<x:versioning xmlns:x="u"/>`:                                              "prefix",
		`<plugins><plugin><x:prefix>p</x:prefix></plugin></plugins>`:               "prefix",
		`<plugins><plugin><prefix>q</prefix><prefix>p</prefix></plugin></plugins>`: "twice",
		listed + listed: "twice",
		"<versioning><versions><version>1<a>2</a></version></versions></versioning>": "holds an element",
		"<versioning></versions>": "well-formed",
		"<versioning>":            "well-formed",
	} {
		if _, err := parseDescriptor([]byte("<metadata>"+inside+"</metadata>"), "metadata"); err == nil || !strings.Contains(err.Error(), wantErr) {
			t.Errorf("%s: got %v, want %q", inside, err, wantErr)
		}
	}
}

func TestOnlyXMLsWhiteSpaceIsTrimmed(t *testing.T) {
	for version, isKept := range map[string]bool{"\n\t 1\r": true, "1\u00a0": false} {
		targets := changes(pomLocation, &descriptor{Versions: []string{"1"}}, &descriptor{Versions: []string{version}})
		if (len(targets) == 1) != isKept {
			t.Errorf("to replace 1 with %q takes %v", version, targets)
		}
	}
}
