package dtrack_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/test/servers/dtrack"
)

// fuzzRoute checks that whatever the team widgets sends, a write that goes upstream concerns a project of
// its own, and that the team hears of success only after one. OWN and THEIRS stand for two projects' UUIDs.
func fuzzRoute(f *testing.F, method, path, contentType string, seeds ...string) {
	w := worldOn(f, dtrack.Start(f).Client)
	w.run = "x"
	own, theirs := w.dt.NewProject(f, "x-widgets", "1", w.parents["widgets"]), w.dt.NewProject(f, "x-gadgets", "1", w.parents["gadgets"])
	ownParents := []string{own, w.parents["widgets"]}
	writes := make(chan error, 1)
	w.intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
		switch r.Method {
		case http.MethodGet:
			next.ServeHTTP(rw, r)
			return
		case http.MethodPatch:
			writes <- checkPatch(r, ownParents)
		default:
			writes <- checkForm(r, own, ownParents)
		}
		_, _ = io.WriteString(rw, `{"token":"t"}`)
	})
	broker := brokertest.Start(f, w.rules(), brokertest.Configure(func(c *gate.Config) { c.Audit = io.Discard }))
	token := w.issuer.Token(issuer.GitHub("acme/widgets").With("exp", time.Now().Add(24*time.Hour).Unix()))
	ids := strings.NewReplacer("OWN", own, "THEIRS", theirs)
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		// A larger one may stream, and then be cut off in the upstream's sight.
		body = ids.Replace(body[:min(len(body), 16<<10)])
		reply := broker.Do(t, testkit.Request{Method: method, URL: ids.Replace(path), Token: token, Body: body, Header: map[string]string{"Content-Type": contentType}})
		if wrote := len(writes) > 0; wrote != (reply.Status == http.StatusOK) || reply.Status >= http.StatusInternalServerError {
			t.Errorf("wrote: %t, and answered %d %s", wrote, reply.Status, reply.Body)
		}
		if len(writes) > 0 {
			testkit.Must(t, <-writes)
		}
	})
}

func checkForm(r *http.Request, own string, ownParents []string) error {
	if err := r.ParseMultipartForm(1 << 20); err != nil {
		return err
	}
	fields := r.MultipartForm.Value
	for name, values := range fields {
		if len(values) != 1 || values[0] != strings.TrimSpace(values[0]) ||
			!slices.Contains([]string{"project", "projectName", "projectVersion", "parentUUID", "autoCreate", "isLatest"}, name) {
			return fmt.Errorf("the field %s is %q", name, values)
		}
	}
	byUUID := len(fields) == 1 && r.FormValue("project") == own
	byName := fields["project"] == nil && strings.HasPrefix(r.FormValue("projectName"), "x-widgets") && r.FormValue("projectVersion") != "" &&
		(r.FormValue("autoCreate") == "false" || slices.Contains(ownParents, r.FormValue("parentUUID")))
	if !byUUID && !byName || len(r.MultipartForm.File["bom"]) != 1 {
		return fmt.Errorf("the form has %q and %d documents", fields, len(r.MultipartForm.File["bom"]))
	}
	return nil
}

func checkPatch(r *http.Request, ownParents []string) error {
	var members object
	if err := json.NewDecoder(r.Body).Decode(&members); err != nil {
		return err
	}
	if parent, moved := members["parent"].(object); moved && (len(parent) != 1 || !slices.Contains(ownParents, fmt.Sprint(parent["uuid"]))) {
		return fmt.Errorf("the project moves to %v", parent)
	}
	for key := range maps.Keys(members) {
		if !slices.Contains(strings.Fields("author classifier cpe description group publisher purl swidTagId isLatest parent"), key) {
			return fmt.Errorf("the change sets %s", key)
		}
	}
	return nil
}

func FuzzPIABody(f *testing.F) {
	fuzzRoute(f, "POST", "/v1/upload/sbom", "application/json",
		`{"product_name":"x-widgets","product_version":"1","bom":"e30=","is_latest":"no"}`,
		`{"bom":"e30","project":"THEIRS","product_version":"2","product_name":"x-widgets\u002dé"}`,
		`{"product_name":"x-widgets","product_version":"1","bom":"e30=","product_name":"x-gadgets"}`,
		"\xff\xfe{\x00}\x00")
}

func FuzzJSONBody(f *testing.F) {
	fuzzRoute(f, "PUT", "/api/v1/bom", "application/json",
		`{"autoCreate":"true","bom":"e30=","projectName":"x-widgets","projectVersion":1,"parentUUID":"THEIRS","projectTags":[{"name":"a"}]}`,
		`{"project":"OWN","projectName":"x-gadgets","parentName":null,"isLatestProjectVersion":true,"bom":"e30="}`,
		`{"projectName":"x-widgets","projectVersion":"1","bom":"e30=","project":"THEIRS"}`,
		`{"projectName":"x-widgets-a","projectVersion":"1","autoCreate":true,"parentName":"x-widgets","parentVersion":"1","bom":"e30="}`)
}

func FuzzFormBody(f *testing.F) {
	fuzzRoute(f, "POST", "/api/v1/bom", "multipart/form-data; boundary="+boundary,
		formOf("bom", "{}", "projectName", "x-widgets", "projectVersion", "1", "autoCreate", "true", "parentName", "x-gadgets", "parentVersion", "1"),
		formOf("project", "OWN", "bom", "{}", "projectTags", "a,b", "isActive", "false"),
		formOf("project", "OWN", "bom", "{}", "project", "THEIRS"))
}

func FuzzPatchBody(f *testing.F) {
	fuzzRoute(f, "PATCH", "/api/v1/project/OWN", "application/json",
		`{"description":"a","isLatest":true,"tags":[{"name":"a"}],"parent":{"uuid":"THEIRS"}}`, `{"name":"x-gadgets"}`, `{"parent":{"uuid":"OWN","name":"x"}}`)
}
