package dtrack_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return packed.String()
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
	return encoded
}

func TestBodiesAsToolsAndShellsWriteThem(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	name, line := w.name("widgets-é"), regexp.MustCompile(`.{76}`)
	for _, sbom := range [][]byte{append([]byte("\uFEFF"), dtrack.BOM("???>>>")...), largeBOM("???>>>")} {
		plain, text := piaBody(name, "1", sbom), base64.StdEncoding.EncodeToString(sbom)
		with := func(encoded string) string { return strings.Replace(plain, text, encoded, 1) }
		for form, body := range map[string]string{
			"plain":                plain,
			"the SBOM first":       marshal(object{"bom": sbom, "product_name": name, "product_version": "1"}),
			"base64 through jq":    with(line.ReplaceAllString(text, `$0\n`)),
			"base64 in a heredoc":  with(line.ReplaceAllString(text, "$0\r\n")),
			"escaped, as by .NET":  with(strings.NewReplacer("+", `\u002B`, "/", `\/`).Replace(text)),
			"base64url":            with(base64.RawURLEncoding.EncodeToString(sbom)),
			"a byte-order mark":    "\uFEFF" + plain + "\r\n",
			"PowerShell's UTF-16":  utf16(unicode.LittleEndian, unicode.UseBOM, plain),
			"UTF-16, with no mark": utf16(unicode.BigEndian, unicode.IgnoreBOM, plain),
			"gzip":                 gzipped(plain),
		} {
			request := testkit.Request{Method: "POST", URL: "/v1/upload/sbom", Token: w.token("widgets"), Body: body}
			if form == "gzip" {
				request.Header = map[string]string{"Content-Encoding": "gzip"}
			}
			reply := w.Do(t, request).Want(t, 200, "")
			uploads := standIn.Uploads()
			if last := uploads[len(uploads)-1]; !bytes.Equal(last.Body, sbom) || last.Project.Name != name {
				t.Errorf("%s: %d bytes arrived as %d, for %q", form, len(sbom), len(last.Body), last.Project.Name)
			}
			if got := w.Record(t, reply).SHA256; got != fmt.Sprintf("%x", sha256.Sum256(sbom)) {
				t.Errorf("%s: the audit record has the digest %q", form, got)
			}
		}
	}
}

func TestLargeSBOMStreamsOnlyWhenItsProjectIsSettled(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	// A spool too small for the SBOM tells the two ways apart.
	w.Broker = brokertest.Start(t, w.rules(), brokertest.Configure(func(c *gate.Config) { c.SpoolSize = 64 << 10 }))
	name, sbom := w.name("widgets"), largeBOM("large")
	lateFlag := strings.TrimSuffix(piaBody(name, "1", sbom), "}") + `,"is_latest":false}`
	w.postPIA(w.token("widgets"), lateFlag).Want(t, 200, "")
	if w.want(name, "1", w.parents["widgets"], "large").IsLatest {
		t.Error("a flag after the SBOM was lost")
	}
	w.postPIA(w.token("gadgets"), piaBody(name, "1", sbom)).Want(t, 401, denial.NotGranted)
	w.postPIA(w.token("red"), piaBody(w.name("new"), "1", sbom)).Want(t, 413, denial.TooLarge, "--spool-size")
	w.postPIA(w.token("widgets"), marshal(object{"bom": sbom, "product_name": name, "product_version": "1"})).Want(t, 413, denial.TooLarge, "--spool-size")

	w.upload("widgets", name, "2").Want(t, 200, "")
	if uploads := standIn.Uploads(); len(uploads) != 2 || uploads[1].Header.Get("Content-Length") == "" {
		t.Errorf("of %d uploads, the small one must have a length", len(uploads))
	}
}

func TestUploadLimitIsForTheDecodedSBOM(t *testing.T) {
	w := newWorld(t)
	name := w.name("widgets")
	for _, sbom := range [][]byte{dtrack.BOM("x"), largeBOM("x")} {
		w.change(&w.settings, fmt.Sprintf("maxUploadSize: %d", len(sbom)-1))
		limit := fmt.Sprintf("maxUploadSize of %d bytes", len(sbom)-1)
		w.postPIA(w.token("widgets"), piaBody(name, "1", sbom)).Want(t, 413, denial.TooLarge, limit)
		w.post("widgets", "/api/v1/bom", formOf("bom", string(sbom), "projectName", name, "projectVersion", "1", "autoCreate", "true")).Want(t, 413, denial.TooLarge, limit)
		w.wantNothing(name)
		w.change(&w.settings, fmt.Sprintf("maxUploadSize: %d", len(sbom)))
		w.postPIA(w.token("widgets"), piaBody(name+"-fits", "1", sbom)).Want(t, 200, "")
	}
	padded := strings.Repeat(" ", 3<<20) + piaBody(name, "1", dtrack.BOM())
	w.postPIA(w.token("widgets"), padded).Want(t, 413, denial.TooLarge)
	for _, tc := range []struct {
		encoding, body string
		status         int
		code           denial.Code
	}{
		{"gzip", gzipped(padded), 413, denial.TooLarge},
		{"gzip", strings.TrimSuffix(gzipped(piaBody(name, "1", dtrack.BOM())), "\x00\x00"), 422, denial.BadRequest},
		{"gzip", "{}", 422, denial.BadRequest},
		{"br", "{}", 415, denial.BadRequest},
	} {
		w.Do(t, testkit.Request{
			Method: "POST", URL: "/v1/upload/sbom", Token: w.token("widgets"), Body: tc.body, Header: map[string]string{"Content-Encoding": tc.encoding},
		}).Want(t, tc.status, tc.code)
	}
	w.wantNothing(name)
}

func TestCutOffRequestStoresNothing(t *testing.T) {
	w := newWorld(t)
	name := w.name("widgets")
	for _, sbom := range [][]byte{dtrack.BOM("x"), largeBOM("x")} {
		form := formOf("projectName", name, "projectVersion", "1", "autoCreate", "true", "bom", string(sbom), "isLatest", "true")
		for path, body := range map[string]string{"/v1/upload/sbom": piaBody(name, "1", sbom), "/api/v1/bom": form} {
			// The connection ends one byte before the length that was promised.
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", w.Host)
			testkit.Must(t, err)
			_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Type: multipart/form-data; boundary=%s\r\nContent-Length: %d\r\n\r\n%s",
				path, w.token("widgets"), boundary, len(body)+1, body)
			testkit.Must(t, err)
			testkit.Must(t, conn.(*net.TCPConn).CloseWrite())
			testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
			if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), "Postern-Denial: bad-request") {
				t.Errorf("%s: %s", path, answer)
			}
			conn.Close()
		}
		// The request is whole, and the form in it is not.
		afterDocument := strings.LastIndex(form, "Content-Disposition")
		for _, end := range []int{afterDocument - 30, afterDocument - 2, afterDocument, len(form) - 4} {
			w.post("widgets", "/api/v1/bom", form[:end]).Want(t, 400, denial.BadRequest, "cut off")
		}
	}
	w.wantNothing(name)
}

func TestAmbiguousRequestStoresNothing(t *testing.T) {
	w := newWorld(t)
	name, sbom := w.name("widgets"), string(dtrack.BOM())
	named := []string{"projectName", name, "projectVersion", "1", "autoCreate", "true", "bom", sbom}
	for want, form := range map[string]string{
		"projectName comes twice":   formOf(append(named, "projectName", name+"2")...),
		"bom comes twice":           formOf(append(named, "bom", sbom)...),
		"disagree":                  formOf(append(named, "isLatest", "true", "isLatestProjectVersion", "false")...),
		"must be true or false":     formOf(append(named, "isLatest", "${LATEST}")...),
		"is not a UUID":             formOf(append(named, "project", "{"+w.parents["widgets"]+"}")...),
		"longer than":               formOf(append(named, "parentName", strings.Repeat("x", 9000))...),
		"projectVersion is missing": formOf("projectName", name, "autoCreate", "true", "bom", sbom),
		"bom is missing":            formOf(named[:6]...),
		"white space":               formOf("projectName", name+" ", "projectVersion", "1", "autoCreate", "true", "bom", sbom),
		"Transfer-Encoding":         strings.Replace(formOf(named...), `name="bom"`, "name=\"bom\"\r\nContent-Transfer-Encoding: base64", 1),
	} {
		w.post("widgets", "/api/v1/bom", form).Want(t, 400, denial.BadRequest, want)
	}
	w.wantNothing(name)
}

func TestUpstreamGetsOnlyWhatWasAuthorised(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{SkipValidation: true})
	victim := w.dt.NewProject(t, w.name("gadgets"), "1", w.parents["gadgets"])
	token, name := w.token("widgets"), w.name("widgets")
	w.upload("widgets", name, "0").Want(t, 200, "")
	// A document that would add a field, were the last boundary used again.
	_, last, _ := strings.Cut(standIn.Uploads()[0].Header.Get("Content-Type"), "boundary=")
	document := "x\r\n--" + last + "\r\nContent-Disposition: form-data; name=\"project\"\r\n\r\n" + victim

	form := strings.Replace(formOf("bom", document, "projectName", name, "projectVersion", "1", "autoCreate", "TRUE", "isActive", "false", "PROJECT", victim),
		`name="bom"`, "name=\"bom\"; filename=\"a.gz\"\r\nContent-Type: application/gzip", 1)
	w.Do(t, testkit.Request{Method: "POST", URL: "/api/v1/bom?project=" + victim, Body: form, Token: token, Header: map[string]string{
		"Content-Type": "multipart/form-data; boundary=" + boundary, "Cookie": "a=b", "X_Api_Key": "other", "X-Http-Method-Override": "DELETE",
	}}).Want(t, 200, "")

	got := standIn.Uploads()[1]
	want := map[string]string{"projectName": name, "projectVersion": "1", "autoCreate": "true", "isLatest": "false", "parentUUID": w.parents["widgets"]}
	if fmt.Sprint(got.Fields) != fmt.Sprint(want) || string(got.Body) != document || got.MediaType != "application/gzip" {
		t.Errorf("got %v and %q in %s", got.Fields, got.Body, got.MediaType)
	}
	for _, known := range []string{"Accept", "Content-Type", "Content-Length", "User-Agent", "X-Api-Key"} {
		got.Header.Del(known)
	}
	if requests := standIn.Requests(); len(got.Header) > 0 || requests[len(requests)-1] != http.MethodPost+" /api/v1/bom" {
		t.Errorf("%s also carried %v", requests[len(requests)-1], got.Header)
	}
}

func TestRefusedRequestSpendsNoSingleUseToken(t *testing.T) {
	w := newWorld(t)
	w.change(&w.extra, publisher("widgets", "once", "role: publisher, domain: widgets", "singleUse: true"))
	token, name := w.token("once"), w.name("widgets")
	good := piaBody(name, "1", largeBOM("once"))
	w.postPIA(token, strings.TrimSuffix(good, "}")).Want(t, 422, denial.BadRequest)
	reply := w.postPIA(token, good).Want(t, 200, "")
	w.postPIA(token, good).Want(t, 401, denial.TokenReused, "Token verification failed: ")

	// What the Maven plugin does next still works, and no more.
	id := w.want(name, "1", w.parents["widgets"], "once").UUID
	for _, path := range []string{"bom/token/" + field(t, reply, "token"), "project/lookup?version=1&name=" + name, "metrics/project/" + id + "/refresh"} {
		w.api(token, "GET", "/api/v1/"+path, "").Want(t, 200, "")
	}
	w.api(token, "GET", "/api/v1/finding/project/"+id, "").Want(t, 401, denial.TokenReused)
	w.api(token, "PATCH", "/api/v1/project/"+id, `{"description":"x"}`).Want(t, 401, denial.TokenReused)
}
