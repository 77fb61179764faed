package packages_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

func crateRelease(name, version string, more ...string) string {
	manifest := fmt.Sprintf("[package]\nname = %q\nversion = %q\n", name, version)
	var body []byte
	for _, frame := range [][]byte{
		fmt.Appendf(nil, `{"name":%q,"vers":%q}`, name, version),
		archivetest.TarGz(append(more, name+"-"+version+"/Cargo.toml", manifest)...),
	} {
		body = append(binary.LittleEndian.AppendUint32(body, uint32(len(frame))), frame...)
	}
	return string(body)
}

func TestCargoRoutes(t *testing.T) {
	t.Parallel()
	w, upstream := newRecordedWorld(t, cargoNames, `cargo: {indexURL: UPSTREAM/sparse/, downloadURL: "UPSTREAM/dl/{lowerprefix}/{crate}/{sha256-checksum}"}`)
	upstream.serve("/sparse/wi/dg/widget_core", "text/plain", `{"vers":"1.0.0","cksum":"aa"}`+"\n"+`{"vers":"2.0.0","cksum":"bb"}`+"\n")
	upstream.serve("/dl/", "application/gzip", "crate")
	upstream.serve("/repo/api/v1/crates", "application/json", `{"crates":[{"name":"widget","links":{"a":"/b"}},{"name":"gadget"}],"meta":{"total":2}}`)

	w.ask(t, "", "GET /index/config.json", "").Want(t, 200, "", `{"dl":"`+w.Base+`/api/v1/crates","api":"`+w.Base+`","auth-required":true}`)
	w.ask(t, "gadget", "PUT /api/v1/crates/new", crateRelease("WIDGET_core", "1.0.0")).Want(t, 403, denial.NotGranted, `{"errors":[{"detail":"not-granted: `)
	w.ask(t, "gadget", "PUT /api/v1/crates/new", strings.Replace(crateRelease("widget", "1.0.0"), "widget", "gadget", 1)).Want(t, 400, denial.BadRequest)
	w.ask(t, "v2", "PUT /api/v1/crates/new", crateRelease("widget", "1.0.0")).Want(t, 403, denial.NotGranted)
	w.ask(t, "v2", "DELETE /api/v1/crates/widget/1.0.0/yank", "").Want(t, 403, denial.NotGranted)
	w.ask(t, "v2", "DELETE /api/v1/crates/widget", "").Want(t, 403, denial.NotGranted)
	w.ask(t, "maintainer", "PUT /api/v1/crates/widget/owners", `{"users":["eve"]}`).Want(t, 404, denial.BadRequest)
	w.ask(t, "gadget", "GET /index/wi/dg/widget_core", "").Want(t, 403, denial.NotGranted)
	w.ask(t, "", "GET /public/wi/dg/widget_core", "").Want(t, 401, denial.MissingCredential)
	w.ask(t, "gadget", "GET /index/wi/dg/gadget", "").Want(t, 404, denial.BadRequest)
	w.ask(t, "app", "GET /api/v1/crates/widget/1.0.0%3Fx/download", "").Want(t, 400, denial.BadRequest)
	elsewhere := w.issuer.Token(claims("widget").With("aud", w.Host+"/u/other"))
	w.ask(t, "", "POST /api/v1/trusted_publishing/tokens", `{"jwt":"`+elsewhere+`"}`).Want(t, 401, denial.WrongAudience)
	upstream.want(t)

	w.ask(t, "app", "GET /api/v1/crates/Widget_core/2.0.0/download", "").Want(t, 200, "", "crate")
	equal(t, upstream.want(t, "GET /sparse/wi/dg/widget_core", "GET /dl/wi/dg/Widget_core/bb").header.Get("Authorization"), upstreamToken)
	w.ask(t, "app", "GET /api/v1/crates/widget_core/3.0.0/download", "").Want(t, 404, "", "has no version")
	equal(t, w.ask(t, "app", "GET /api/v1/crates?q=dget&user_id=1", "").Body, `{"crates":[{"name":"widget"}],"meta":{"total":1}}`)
	w.ask(t, "maintainer", "DELETE /api/v1/crates/widget", "").Want(t, 200, "")
	upstream.want(t, "GET /sparse/wi/dg/widget_core", "GET /repo/api/v1/crates?q=dget", "DELETE /repo/api/v1/crates/widget")
}
