package pulp

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	maxPublicPages = 48
	maxPublicBytes = 16 << 20
	publicRetry    = 2 * time.Second
	// publicTimeout allows for Pulp's working out its schema on the first request.
	publicTimeout = 2 * time.Minute
)

// publicTTL lists what pulp-cli asks for with no credential and Pulp shows to anyone, with how long each is kept.
var publicTTL = map[string]time.Duration{"/docs/api.json": time.Minute, "/status/": 5 * time.Second, "/livez/": 5 * time.Second}

// publicPages keeps those answers, so that strangers cannot make Postern call Pulp at will.
type publicPages = lru.Cache[string, *publicPage]

func newPublicPages() *publicPages {
	pages, _ := lru.New[string, *publicPage](maxPublicPages) // Fails only on a size below one.
	return pages
}

type publicPage struct {
	mu      sync.Mutex
	expires time.Time
	answer  publicAnswer
	err     error
}

type publicAnswer struct {
	status      int
	contentType string
	body        []byte
}

// servePublic answers with the page of no Pulp domain, whichever the caller named: a stranger can think of any number.
func (r *request) servePublic(below string) error {
	path := strings.TrimSuffix(withoutDomains.root, "/") + below
	page := &publicPage{}
	if kept, found, _ := r.public.PeekOrAdd(r.Upstream.Name+" "+r.Upstream.Spec.URL+path, page); found {
		page = kept
	}
	answer, err := page.get(r, path, publicTTL[below])
	if err != nil {
		return err
	}
	return r.Relay(withBody(&http.Response{StatusCode: answer.status, Header: http.Header{"Content-Type": {answer.contentType}}}, answer.body))
}

func (p *publicPage) get(r *request, path string, ttl time.Duration) (publicAnswer, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.Now().Before(p.expires) {
		return p.answer, p.err
	}
	if p.answer, p.err = r.fetchPublic(path); p.err != nil || p.answer.status != http.StatusOK {
		ttl = publicRetry
	}
	// It counts from the end of the fetch, or each of those who waited for a slow one would start another.
	p.expires = r.Now().Add(ttl)
	return p.answer, p.err
}

func (r *request) fetchPublic(path string) (publicAnswer, error) {
	// Others share the answer, so nothing of this caller's goes with it, and it must not depend on their staying.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), publicTimeout)
	defer cancel()
	call := r.apiCall(http.MethodGet, path, nil, nil).WithContext(ctx)
	call.Header.Del(correlationHeader)
	response, err := r.FetchPublic(call) //nolint:bodyclose // ReadReply closes it.
	if err != nil {
		return publicAnswer{}, err
	}
	body, err := r.ReadReply(response, maxPublicBytes)
	return publicAnswer{response.StatusCode, response.Header.Get("Content-Type"), body}, err
}
