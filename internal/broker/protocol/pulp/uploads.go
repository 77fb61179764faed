package pulp

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
)

// A chunked upload belongs to no repository, so no grant says whose it is. Postern encrypts its id together
// with the mark of the job that began it (see tasks.go), and gives the job that text in place of the id:
// uploads/UUID/ becomes uploads/SEALED/. Any replica can then check who uses it, and nothing is stored.
// https://github.com/pulp/pulpcore/blob/3.116.0/docs/user/guides/upload-publish.md#chunked-uploads
const (
	uploadLife = 24 * time.Hour
	uploadPRN  = "prn:core.upload:"
)

func (a *apiRequest) uploadPurpose() string { return "upload " + a.root }

func (a *apiRequest) uploadsPath() string { return a.root + pulpref.Upload.Endpoint + "/" }

func (a *apiRequest) startUpload() error {
	b, err := a.receive()
	if err != nil {
		return err
	}
	size, err := strconv.ParseInt(strings.Trim(string(b.values["size"]), `"`), 10, 64)
	switch {
	case err != nil || size < 0:
		return badBody("size must be a number of bytes")
	case size > a.Upstream.MaxUpload:
		return denial.New(denial.TooLarge, "the upload is larger than the limit of %d bytes", a.Upstream.MaxUpload)
	}
	mark := a.marks(a.action)[0]
	return a.sendUpload(a.uploadsPath(), b, mark, func(id string) string {
		return a.Seal(a.uploadPurpose(), uploadLife, []byte(mark+" "+id))
	})
}

// useUpload shows an upload, adds a chunk to it, commits it or deletes it.
func (a *apiRequest) useUpload() error {
	sealed := a.vars["upload"]
	href, mark, err := a.openUpload(sealed, a.action)
	if err != nil {
		return err
	}
	if !strings.HasSuffix(a.path.Escaped(), "/"+sealed+"/") {
		href += "commit/"
	}
	b, err := a.receive()
	if err != nil {
		return err
	}
	return a.sendUpload(href, b, mark, func(string) string { return sealed })
}

// openUpload returns the true href of an upload that the caller began.
func (a *apiRequest) openUpload(sealed, action string) (href, mark string, err error) {
	data, err := a.Open(a.uploadPurpose(), sealed)
	mark, id, _ := strings.Cut(string(data), " ")
	if err != nil || !slices.Contains(a.marks(action), mark) {
		return "", "", denial.New(denial.NotGranted, "the upload is not one that this job began through Postern in the last day, or the job lacks %s", denial.Quote(action)).Because(err)
	}
	return a.uploadsPath() + id + "/", mark, nil
}

// vetUpload checks the upload that new content is made from.
func (a *apiRequest) vetUpload(text string) (string, error) {
	sealed := strings.TrimPrefix(strings.TrimSuffix(strings.TrimPrefix(text, a.uploadsPath()), "/"), uploadPRN)
	href, _, err := a.openUpload(sealed, pulpref.ChangeUpload)
	return href, err
}

// sendUpload makes a call about an upload, and puts what seal returns in place of the id in the reply.
func (a *apiRequest) sendUpload(path string, b *body, mark string, seal func(id string) string) error {
	p, err := b.encode()
	if err != nil {
		return err
	}
	effect := gate.Writes
	if a.Request.Method == http.MethodGet {
		effect = gate.Reads
	}
	permit, err := a.AuthorizeBy(effect, a.everyName("", a.action), a.grantingSomeName("", a.action))
	if err != nil {
		return err
	}
	call := a.apiCall(a.Request.Method, path, nil, p)
	call.Header.Set(correlationHeader, mark)
	a.CopyHeaders(call, "Content-Range")
	return a.relayEdited(permit, call, func(reply jsonObject) {
		if ref, ok := pulpref.Parse(reply.text("pulp_href")); ok {
			sealed := seal(ref.ID)
			reply["pulp_href"], reply["prn"] = toJSON(a.uploadsPath()+sealed+"/"), toJSON(uploadPRN+sealed)
		}
	})
}
