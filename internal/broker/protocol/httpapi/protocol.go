// Package httpapi serves an API that Postern has no code for, by the route table in its Upstream.
package httpapi

import (
	"cmp"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

const maxCachedTables = 1024

var forwardedHeaders = slices.Concat(gate.DownloadHeaders, []string{
	"Content-Type", "Content-Encoding", "Content-MD5", "Content-Digest", "If-Match", "If-Unmodified-Since",
})

type protocol struct {
	tables *lru.Cache[string, compiledTable]
}

type compiledTable struct {
	of    *v1alpha1.HTTPSettings
	table route.Table[route.Target]
}

// New returns the protocol.
func New() *gate.Protocol {
	tables, _ := lru.New[string, compiledTable](maxCachedTables) // Fails only on a size below 1.
	return &gate.Protocol{Type: v1alpha1.TypeHTTP, Serve: protocol{tables}.serve, Refuse: refuse}
}

func refuse(c *gate.Call, d *denial.Denial) {
	if d.Status() == http.StatusUnauthorized {
		// WebDAV clients send their password only when asked for it.
		c.W.Header().Set("WWW-Authenticate", `Basic realm="postern"`)
	}
	_ = c.Reply(d.Status(), "text/plain; charset=utf-8", []byte(d.Error()+"\n"))
}

// table returns an upstream's routes. A broken upstream has none.
func (p protocol) table(u *policy.Upstream) (route.Table[route.Target], error) {
	if u.Broken {
		return nil, nil
	}
	if cached, ok := p.tables.Get(u.Name); ok && cached.of == u.Spec.HTTP {
		return cached.table, nil
	}
	table := make(route.Table[route.Target], len(u.Spec.HTTP.Routes))
	for i, spec := range u.Spec.HTTP.Routes {
		var err error
		if table[i], err = route.Compile(spec); err != nil {
			return nil, err
		}
	}
	p.tables.Add(u.Name, compiledTable{u.Spec.HTTP, table})
	return table, nil
}

func (p protocol) serve(c *gate.Call) error {
	useAuth(c)
	table, err := p.table(c.Upstream)
	if err != nil {
		return err
	}
	path, err := route.Parse(c.Path)
	if err != nil {
		return denial.New(denial.BadRequest, "%v", err)
	}
	match, found := table.Find(c.Request.Method, path)
	if !found {
		if err := c.Admit(""); err != nil {
			return err
		}
		return denial.New(denial.NotGranted, "the upstream %q has no route for %s", c.Upstream.Name, denial.Quote(c.Request.Method+" "+path.Escaped()))
	}
	target := policy.Target{Name: match.Value.Name.Fill(match.Vars), Version: match.Value.Version.Fill(match.Vars), Action: match.Value.Action}
	if _, err := c.Precheck(target); err != nil {
		return err
	}
	request, err := rebuild(c, path, match.Value)
	if err != nil {
		return err
	}
	decision, err := c.Authorize(target, effectOf(request.Method, target.Action))
	if err != nil {
		return err
	}
	if redirected, err := c.RedirectToLink(decision, target); redirected || err != nil {
		return err
	}
	return forward(c, request)
}

func useAuth(c *gate.Call) {
	settings := c.Upstream.Spec.HTTP
	if settings == nil || settings.Auth == nil {
		return
	}
	if header := settings.Auth.Header; header != "" && !strings.EqualFold(header, "Authorization") {
		c.KeyHeaders, c.Auth = []string{header}, upstream.InHeader(header, settings.Auth.Scheme)
	} else {
		c.Auth = upstream.InHeader("Authorization", cmp.Or(settings.Auth.Scheme, "Bearer"))
	}
}

func effectOf(method, action string) gate.Effect {
	switch {
	case action == ecosystem.Publish:
		return gate.Publishes
	case route.SafeMethod(method) && action != ecosystem.Delete:
		return gate.Reads
	}
	return gate.Writes
}

// rebuild makes the upstream's request from the parsed path and from what the route lists.
func rebuild(c *gate.Call, path route.Path, target route.Target) (*http.Request, error) {
	to := path.Under(c.Upstream.URL)
	var err error
	if to.RawQuery, err = rebuildQuery(c.Request.URL.RawQuery, target.Query); err != nil {
		return nil, err
	}
	method := c.Request.Method
	var body io.Reader
	switch {
	case method == http.MethodGet || method == http.MethodHead || c.Request.ContentLength == 0:
	case route.SafeMethod(method):
		body, err = c.Body(gate.SmallBody)
	default:
		if body, err = c.Body(c.Upstream.MaxUpload); err == nil {
			body = c.HashArtifact(strings.Join(path.Segments, "/"), body)
		}
	}
	if err != nil {
		return nil, err
	}
	request := c.NewRequest(method, to, body, c.Request.ContentLength)
	c.CopyHeaders(request, forwardedHeaders...)
	c.CopyHeaders(request, target.Headers...)
	// Even if a route lists it, the header with the caller's own token stays here.
	for _, name := range c.KeyHeaders {
		request.Header.Del(name)
	}
	return request, nil
}

// rebuildQuery refuses what the route does not list: dropping a dryRun would do what was not asked for.
func rebuildQuery(raw string, listed []string) (string, error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return "", denial.New(denial.BadRequest, "the query has a malformed escape or a bare semicolon")
	}
	for key := range values {
		if !slices.Contains(listed, key) {
			return "", denial.New(denial.BadRequest, "the route does not list the query parameter %s", denial.Quote(key))
		}
	}
	return values.Encode(), nil
}

func forward(c *gate.Call, request *http.Request) error {
	response, err := c.Send(request) //nolint:bodyclose // Relay closes it.
	if err != nil {
		return err
	}
	links := route.Relinker{From: []string{c.Upstream.URL.String() + "/"}, To: c.BaseURL() + "/"}
	// A client would repeat a redirected write as a GET, and take that for success.
	if location := response.Header.Get("Location"); location != "" && (route.SafeMethod(request.Method) || succeeded(response)) {
		c.W.Header().Set("Location", links.URL(location, request.URL))
	}
	for _, value := range response.Header.Values("Link") {
		c.W.Header().Add("Link", links.LinkHeader(value, request.URL))
	}
	return c.Relay(response, "Allow", "DAV", "Content-Digest")
}

func succeeded(response *http.Response) bool {
	return response.StatusCode < http.StatusMultipleChoices
}
