package dtrack_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

func TestPIAUploadAndPoll(t *testing.T) {
	w := newWorld(t)
	name := w.name("widgets é & co")
	reply := w.upload("widgets", name, "1.0").Want(t, 200, "")
	if !w.want(name, "1.0", w.parents["widgets"], "widgets").IsLatest {
		t.Error("is_latest must default to true")
	}
	polling := field(t, reply, "polling_url")
	if want := w.URL + "/api/v1/bom/token/" + field(t, reply, "token"); polling != want {
		t.Errorf("polling_url is %s, want %s", polling, want)
	}
	poll := testkit.Request{URL: polling, Token: w.token("widgets")}.Do(t).Want(t, 200, "", `"processing"`)
	if action := w.Record(t, poll).Action; action != "read" {
		t.Errorf("a poll is audited as %s", action)
	}
	testkit.Request{URL: polling}.Do(t).Want(t, 401, denial.MissingCredential)
	testkit.Request{URL: polling, Token: w.token("stranger")}.Do(t).Want(t, 401, denial.NoPublisher)

	record := w.Record(t, reply)
	if digest := fmt.Sprintf("%x", sha256.Sum256(dtrack.BOM("widgets"))); record.Name != name || record.Version != "1.0" || record.SHA256 != digest ||
		record.Client != "127.0.0.1" || !slices.Equal(record.Publishers, []string{"widgets/widgets"}) {
		t.Errorf("the audit record is %+v", record)
	}

	older := marshal(object{"product_name": name, "product_version": "0.9", "is_latest": false, "bom": dtrack.BOM("old"), "extra": []object{{"ignored": 1}}})
	prefixed := w.Do(t, testkit.Request{Method: "POST", URL: "/u/sbom/v1/upload/sbom", Token: w.Session(t, w.token("widgets")), Body: older})
	prefixed.Want(t, 200, "", w.URL+"/u/sbom/api/v1/bom/token/")
	if w.want(name, "0.9", w.parents["widgets"], "old").IsLatest {
		t.Error("is_latest: false was ignored")
	}
}

func TestPIARefusesIdentitiesInItsOwnWords(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{})
	before := len(standIn.Requests())
	job, stranger := issuer.GitHub("acme/widgets"), brokertest.NewIssuer(t)
	const unmatched = "No matching project found for token claims: "
	for _, tc := range []struct {
		header string
		code   denial.Code
		detail string
	}{
		{"bearer " + w.token("widgets"), denial.MalformedToken, "Invalid Authorization header format: "},
		{w.token("widgets"), denial.MalformedToken, "Invalid Authorization header format: "},
		{"Bearer ", denial.MalformedToken, "Invalid Authorization header format: "},
		{"Bearer nonsense", denial.MalformedToken, "Invalid token: "},
		{"Bearer " + stranger.Token(job), denial.UnknownIssuer, "Issuer not allowed: "},
		{"Bearer " + w.token("widgets")[:strings.LastIndex(w.token("widgets"), ".")] + ".AAAA", denial.InvalidToken, "Token verification failed: "},
		{"Bearer " + w.issuer.Token(job.With("aud", "other")), denial.WrongAudience, "Token verification failed: "},
		{"Bearer " + w.issuer.Token(job.With("exp", time.Now().Add(-time.Hour).Unix())), denial.ExpiredToken, "Token verification failed: "},
		{"Bearer " + w.token("stranger"), denial.NoPublisher, unmatched},
		{"Bearer " + w.issuer.Token(job.With("event_name", "pull_request_target")), denial.UntrustedTrigger, unmatched},
		{"Bearer " + w.token("gadgets"), denial.NotGranted, unmatched},
	} {
		reply := w.Do(t, testkit.Request{
			Method: "POST", URL: "/v1/upload/sbom", Header: map[string]string{"Authorization": tc.header}, Body: piaBody(w.name("widgets"), "1", dtrack.BOM()),
		}).Want(t, 401, tc.code)
		if detail := field(t, reply, "detail"); !strings.HasPrefix(detail, tc.detail) || len(detail) == len(tc.detail) {
			t.Errorf("%s: the detail is %q", tc.code, detail)
		}
	}
	w.postPIA(w.token("stranger"), "{").Want(t, 401, denial.NoPublisher)
	w.Do(t, testkit.Request{URL: "/v1/upload/sbom"}).Want(t, 405, denial.BadRequest, `{"detail":"Method Not Allowed"}`)
	if got := standIn.Requests()[before:]; len(got) > 0 {
		t.Errorf("refused callers reached the upstream: %q", got)
	}
}

func TestPIAAnswers422AsFastAPIDoes(t *testing.T) {
	w := newWorld(t)
	name := w.name("widgets")
	check := func(reply testkit.Reply, code denial.Code, kind, location, message string) {
		t.Helper()
		var answer struct {
			Detail []struct {
				Type, Msg string
				Loc       []string
			}
		}
		testkit.Must(t, json.Unmarshal([]byte(reply.Want(t, 422, code).Body), &answer))
		if got := answer.Detail[0]; got.Type != kind || strings.Join(got.Loc, ".") != location || !strings.Contains(got.Msg, message) {
			t.Errorf("got %+v, want %s at %s: %s", got, kind, location, message)
		}
	}
	check(w.postPIA("", piaBody(name, "1", dtrack.BOM())), denial.MissingCredential, "missing", "header.authorization", "Field required")
	for _, tc := range []struct{ body, kind, location, message string }{
		{``, "json_invalid", "body", "ends too early"},
		{`[]`, "json_invalid", "body", "expected an object"},
		{`{NAME,VERSION,BOM} {}`, "json_invalid", "body", "more follows"},
		{`{NAME,VERSION,BOM,NAME}`, "json_invalid", "body", "comes twice"},
		{`{NAME,VERSION,BOM,BOM}`, "json_invalid", "body", "comes twice"},
		{`{NAME,VERSION,"bom":"{not base64}"}`, "json_invalid", "body", `the field "bom" cannot be read: '{' does not belong in base64`},
		{"{NAME,\"product_version\":\"\xe9\",BOM}", "json_invalid", "body", "not valid UTF-8"},
		{`{VERSION,BOM}`, "missing", "body.product_name", "Field required"},
		{`{NAME,BOM}`, "missing", "body.product_version", "Field required"},
		{`{NAME,VERSION}`, "missing", "body.bom", "Field required"},
		{`{NAME,VERSION,"bom":""}`, "missing", "body.bom", "empty"},
		{`{NAME,VERSION,"bom":{"bomFormat":"CycloneDX"}}`, "string_type", "body.bom", "must be a string"},
		{`{NAME,"product_version":1.10,BOM}`, "string_type", "body.product_version", "must be a string"},
		{`{NAME,"product_version":"1\n",BOM}`, "value_error", "body.product_version", "white space"},
		{`{NAME,"product_version":"1\r\n--x\r\n1",BOM}`, "value_error", "body.product_version", "control"},
		{`{NAME,"product_version":"` + strings.Repeat("9", 256) + `",BOM}`, "value_error", "body.product_version", "too long"},
		{`{NAME,VERSION,BOM,"is_latest":"maybe"}`, "bool_parsing", "body.is_latest", "true or false"},
		{`{NAME,VERSION,BOM,"is_latest":null}`, "bool_parsing", "body.is_latest", "true or false"},
	} {
		// Held in memory, and streamed or spooled.
		for _, sbom := range [][]byte{dtrack.BOM(), largeBOM("x")} {
			body := strings.NewReplacer("NAME", `"product_name":`+marshal(name), "VERSION", `"product_version":"1"`, "BOM", `"bom":`+marshal(sbom)).Replace(tc.body)
			check(w.postPIA(w.token("widgets"), body), denial.BadRequest, tc.kind, tc.location, tc.message)
		}
	}
	w.wantNothing(name)
}

func TestPIAKeepsTheUpstreamsStatus(t *testing.T) {
	w, standIn := newStandInWorld(t, dtrack.Options{V5: true})
	name := w.name("widgets")
	w.upload("widgets", name, "1").Want(t, 200, "", `"projectUuid"`)
	w.postPIA(w.token("widgets"), piaBody(name, "1", []byte("no SBOM"))).Want(t, 400, "", `"title":"The uploaded BOM is invalid"`)

	w.change(&w.key, standIn.NewKey(dtrack.BOMUpload))
	w.upload("widgets", name, "2").Want(t, 401, denial.UpstreamFailed, "Failed to upload to DependencyTrack: ", "PROJECT_CREATION_UPLOAD", "not at fault")
	w.put("widgets", object{"projectName": name, "projectVersion": "2", "autoCreate": true}).Want(t, 502, denial.UpstreamFailed, "PROJECT_CREATION_UPLOAD")

	w.parents["widgets"] = "99999999-9999-4999-8999-999999999999"
	w.change(&w.key, dtrack.Key)
	w.upload("widgets", name, "2").Want(t, 404, "", `{"detail":"The parent project could not be found."}`)

	for answer, want := range map[string]string{`{}`: "did not answer as Dependency-Track does", `<html>`: "API server", `{"token":"../x"}`: "API server"} {
		w.intercept(func(rw http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = io.WriteString(rw, answer) })
		w.upload("widgets", name, "2").Want(t, 502, denial.UpstreamFailed, want)
	}
	w.intercept(func(rw http.ResponseWriter, r *http.Request, _ http.Handler) {
		http.Redirect(rw, r, standIn.URL+r.URL.Path, http.StatusTemporaryRedirect)
	})
	w.upload("widgets", name, "2").Want(t, 502, denial.UpstreamFailed, "answered 307")
	w.change(&w.url, "http://"+testkit.ClosedAddress(t))
	w.upload("widgets", name, "2").Want(t, 502, denial.UpstreamFailed, `{"detail":"Failed to upload to DependencyTrack: `)
	if got := len(standIn.Uploads()); got != 1 {
		t.Errorf("%d uploads were stored, want the first alone", got)
	}
}
