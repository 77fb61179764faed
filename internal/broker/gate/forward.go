package gate

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/postern-dev/postern/internal/broker/metrics"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/route"
)

// NewRequest returns a request with no header. size is the body's length, or -1 if that is unknown.
// Pass a small body as a *bytes.Reader on memory that is not reused: it then goes out in one write.
func (c *Call) NewRequest(method string, to *url.URL, body io.Reader, size int64) *http.Request {
	request := (&http.Request{Method: method, URL: to, Header: make(http.Header, 4), ProtoMajor: 1, ProtoMinor: 1}).WithContext(c.Context())
	if body == nil || size == 0 {
		return request
	}
	request.Body, request.ContentLength = io.NopCloser(body), size
	if inMemory, ok := body.(*bytes.Reader); ok {
		start := *inMemory
		request.GetBody = func() (io.ReadCloser, error) {
			again := start
			return io.NopCloser(&again), nil
		}
	}
	return request
}

// CopyHeaders passes the named headers of the caller's request on.
func (c *Call) CopyHeaders(to *http.Request, names ...string) {
	copyHeaders(to.Header, c.Request.Header, names)
}

// DownloadHeaders are the request headers that make a download partial or conditional.
var DownloadHeaders = []string{"Accept", "Range", "If-Range", "If-None-Match", "If-Modified-Since"}

func copyHeaders(to, from http.Header, names []string) {
	for _, name := range names {
		name = http.CanonicalHeaderKey(name)
		if values := from[name]; values != nil {
			to[name] = values
		}
	}
}

// Send makes the request that the call is about, with the upstream's credential or, on passthrough,
// the caller's own. The call must be authorised, or for a read at least admitted. Errors are denials.
// The caller closes the reply's body, or hands it to Relay.
func (c *Call) Send(request *http.Request) (*http.Response, error) {
	if !c.authorized && !c.passthrough && !route.SafeMethod(request.Method) {
		return nil, errors.New("a protocol wrote to an upstream before the request was authorised")
	}
	response, err := c.Ask(request)
	if err == nil {
		c.record.UpstreamStatus = int64(response.StatusCode)
	}
	return response, err
}

// Ask is Send for a request that changes nothing and only prepares another: a lookup, or fetching a token.
func (c *Call) Ask(request *http.Request) (*http.Response, error) {
	if !c.passthrough {
		if c.Auth == nil {
			return c.do(request, upstream.Bearer)
		}
		return c.do(request, c.Auth)
	}
	if !upstream.IsUpstreamOrigin(c.Upstream, request) {
		return nil, denial.New(denial.UpstreamFailed, "the upstream %q points to an address that its Upstream does not name", c.Upstream.Name)
	}
	// A protocol may have traded the login for a token of the upstream's already.
	if request.Header.Get(c.credential.Header) == "" {
		request.Header.Set(c.credential.Header, c.credential.Value.Reveal())
	}
	return c.do(request, nil)
}

// Fetch is Ask with no credential at all, for an address that the upstream redirected to.
func (c *Call) Fetch(request *http.Request) (*http.Response, error) { return c.do(request, nil) }

func (c *Call) do(request *http.Request, auth upstream.Auth) (*http.Response, error) {
	if !c.admitted {
		return nil, errors.New("a protocol called an upstream before the caller was admitted")
	}
	start, span := time.Now(), c.startUpstreamSpan(request)
	defer span.End()
	response, err := c.gate.client.Do(c.Upstream, request, auth)
	status := 0
	if err == nil {
		status = response.StatusCode
	} else if bodyErr := c.body.failure(); bodyErr != nil {
		// The caller's fault, not the upstream's.
		return nil, bodyErr
	} else if c.Context().Err() != nil {
		return nil, denial.New(denial.BadRequest, "the caller went away").Because(err)
	}
	m := c.gate.config.Metrics
	m.UpstreamTime.WithLabelValues(c.Upstream.Name).Observe(time.Since(start).Seconds())
	m.UpstreamResponses.WithLabelValues(c.Upstream.Name, metrics.Class(status)).Inc()
	return response, err
}

const maxRedirects = 5

// Download is Send for a GET or HEAD that follows redirects. The credential goes only to the upstream's own origins.
func (c *Call) Download(request *http.Request) (*http.Response, error) {
	header := request.Header.Clone()
	response, err := c.Send(request)
	for hops := 0; err == nil && isRedirect(response.StatusCode); hops++ {
		_ = response.Body.Close()
		next, parseErr := request.URL.Parse(response.Header.Get("Location"))
		if parseErr != nil || hops == maxRedirects || !route.SafeMethod(request.Method) {
			return nil, denial.New(denial.UpstreamFailed, "the upstream %q answered with a redirect that cannot be followed", c.Upstream.Name)
		}
		// Once elsewhere, never back with the credential: a storage host does not choose what it is used for.
		trusted := upstream.IsUpstreamOrigin(c.Upstream, request) && header != nil
		request = c.NewRequest(request.Method, next, nil, 0)
		if trusted && upstream.IsUpstreamOrigin(c.Upstream, request) {
			request.Header = header.Clone()
			response, err = c.Send(request)
			continue
		}
		header = nil
		c.CopyHeaders(request, DownloadHeaders...)
		response, err = c.Fetch(request)
	}
	return response, err
}

func isRedirect(status int) bool {
	return status >= http.StatusMovedPermanently && status <= http.StatusPermanentRedirect && status != http.StatusNotModified
}

// ReadReply returns all of a reply that Postern must look into, and closes it.
func (c *Call) ReadReply(response *http.Response, limit int64) ([]byte, error) {
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	if err == nil && int64(len(body)) > limit {
		return nil, denial.New(denial.UpstreamFailed, "the upstream %q sent a reply of more than %d bytes", c.Upstream.Name, limit)
	}
	return body, err
}

// contentHeaders describe a reply's body. Cookies, challenges and links are never among them.
var contentHeaders = []string{
	"Content-Type", "Content-Length", "Content-Encoding", "Content-Range", "Content-Disposition",
	"Accept-Ranges", "Etag", "Last-Modified", "Retry-After",
}

var (
	privateCache = []string{"private, no-cache"}
	sandboxed    = []string{"sandbox"}
)

// Relay streams a reply to the caller, with the headers that describe its body and those named, and
// closes it. A 401 concerns Postern's own credential, so it becomes a denial.
func (c *Call) Relay(response *http.Response, headers ...string) error {
	defer func() { _ = response.Body.Close() }()
	header := c.W.Header()
	if response.StatusCode == http.StatusUnauthorized {
		if !c.passthrough {
			return CredentialRefused(c.Upstream)
		}
		header.Set("WWW-Authenticate", `Basic realm="postern"`)
	}
	if isRedirect(response.StatusCode) && header["Location"] == nil {
		return denial.New(denial.UpstreamFailed, "the upstream %q answered with a redirect (%d), which is not followed here; check its url", c.Upstream.Name, response.StatusCode)
	}
	copyHeaders(header, response.Header, contentHeaders)
	copyHeaders(header, response.Header, headers)
	// A shared cache must not serve it to another caller, nor a browser run it as Postern's page.
	header["Cache-Control"], header["Content-Security-Policy"] = privateCache, sandboxed
	c.W.WriteHeader(response.StatusCode)
	_, err := upstream.Copy(c.W, response.Body)
	if _, fromUpstream := errors.AsType[*denial.Denial](err); err != nil && (!fromUpstream || c.Context().Err() != nil) {
		return denial.New(denial.BadRequest, "the caller went away").Because(err)
	}
	return err
}

// CredentialRefused is the denial for an upstream that does not accept Postern's own credential.
func CredentialRefused(u *policy.Upstream) error {
	return denial.New(denial.UpstreamFailed, "the upstream %q refused Postern's own credential; the job's token is not at fault", u.Name)
}
