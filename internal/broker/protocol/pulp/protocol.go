// Package pulp confines jobs to their own part of a Pulp server: its REST API, its content app and
// its Python indexes. Pulp sees one account, so every reference in a request is checked here.
package pulp

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
	"github.com/postern-dev/postern/internal/route"
)

// New returns the protocol.
func New() *gate.Protocol {
	public := newPublicPages()
	return &gate.Protocol{Type: v1alpha1.TypePulp, Serve: func(c *gate.Call) error { return serve(c, public) }, Refuse: refuse}
}

// Pulp's default prefixes. No others are supported.
const (
	contentPrefix = "/pulp/content/"
	indexPrefix   = "/pypi/"
)

func serve(c *gate.Call, public *publicPages) error {
	path, err := route.Parse(c.Path)
	if err != nil {
		return denial.New(denial.BadRequest, "%v", err)
	}
	if slices.ContainsFunc(path.Segments, func(segment string) bool { return strings.Contains(segment, "/") }) {
		return denial.New(denial.BadRequest, "the path has an encoded slash")
	}
	r := &request{Call: c, path: path, public: public}
	if below, ok := cut(path, "pulp", "content"); ok {
		return r.serveContent(below)
	}
	if below, ok := cut(path, "pypi"); ok {
		return r.serveIndex(below)
	}
	if below, ok := cut(path, "pulp", "api", "v3"); ok {
		return r.serveAPI(withoutDomains, below)
	}
	if len(path.Segments) > 1 && pulpref.IsDomain(path.Segments[1]) {
		if below, ok := cut(path, "pulp", path.Segments[1], "api", "v3"); ok {
			return r.serveAPI(inDomain(path.Segments[1]), below)
		}
	}
	if err := c.Admit(""); err != nil {
		return err
	}
	return denial.New(denial.NotGranted, "Postern serves /pulp/[DOMAIN/]api/v3/, %s and %s, not %s", contentPrefix, indexPrefix, denial.Quote(c.Path))
}

// cut returns what follows some first segments.
func cut(path route.Path, prefix ...string) (route.Path, bool) {
	if len(path.Segments) < len(prefix) || !slices.Equal(path.Segments[:len(prefix)], prefix) {
		return path, false
	}
	path.Segments = path.Segments[len(prefix):]
	return path, true
}

// refuse words a denial as Django REST framework would.
func refuse(c *gate.Call, d *denial.Denial) {
	if d.Status() == http.StatusUnauthorized {
		c.W.Header().Set("WWW-Authenticate", `Basic realm="postern"`)
	}
	problem := map[string]string{"detail": d.Message, "code": string(d.Code)}
	if !writesIndex(c) {
		_ = c.JSON(d.Status(), problem)
		return
	}
	text, _ := json.Marshal(problem) // Strings always marshal.
	_ = c.ReplyWithReason(d.Status(), d.Error(), "application/json", text)
}
