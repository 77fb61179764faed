package gate

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	maxPublicPages = 256
	maxPublicBytes = 256 << 20
	// publicRetry is how long a failure is kept.
	publicRetry = 2 * time.Second
)

// PublicPage is a JSON document that an upstream shows to anyone, and that clients ask for before they
// have logged in, such as the server's version.
type PublicPage struct {
	// Path lies below the upstream's url, and needs no escaping. It must not come from the caller.
	Path string
	// TTL is how long a good answer is kept, and Timeout how long the upstream has to give one.
	TTL, Timeout time.Duration
	MaxBytes     int64
}

// Page is an upstream's whole answer. Its Body is shared between calls, and must not be changed.
type Page struct {
	Status      int
	ContentType string
	Body        []byte
}

// Public returns a public page, which is fetched with no credential. It is the only way in which a caller who
// is not admitted reaches an upstream. The answer is cached, so that strangers cannot put load on the upstream.
func (c *Call) Public(wanted PublicPage) (Page, error) {
	key := c.Upstream.Name + " " + c.Upstream.Spec.URL + wanted.Path
	entry := c.gate.public.entry(key)
	entry.mu.Lock()
	defer entry.mu.Unlock()
	if c.Now().Before(entry.expires) {
		return entry.page, entry.err
	}
	entry.page, entry.err = c.fetchPublic(wanted)
	ttl := wanted.TTL
	if entry.err != nil || entry.page.Status != http.StatusOK || !json.Valid(entry.page.Body) {
		ttl = publicRetry
	}
	// The lifetime counts from the end of the fetch. Otherwise a slow fetch would expire at once, and each
	// caller who waited for it would start another.
	entry.expires = c.Now().Add(ttl)
	c.gate.public.resize(key, entry, len(entry.page.Body))
	return entry.page, entry.err
}

func (c *Call) fetchPublic(wanted PublicPage) (Page, error) {
	// Other callers share the answer, so the fetch goes on even if this one hangs up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Context()), wanted.Timeout)
	defer cancel()
	to := *c.Upstream.URL
	if to.Path += wanted.Path; to.RawPath != "" {
		to.RawPath += wanted.Path
	}
	request := c.NewRequest(http.MethodGet, &to, nil, 0).WithContext(ctx)
	request.Header.Set("Accept", "application/json")
	response, err := c.gate.client.Do(c.Upstream, request, nil)
	if err != nil {
		return Page{}, err
	}
	body, err := c.ReadReply(response, wanted.MaxBytes)
	return Page{response.StatusCode, response.Header.Get("Content-Type"), body}, err
}

// publicPages keeps the public pages of all upstreams, within a number and a total size.
type publicPages struct {
	mu       sync.Mutex
	entries  *simplelru.LRU[string, *publicEntry]
	bytes    int
	maxBytes int
}

type publicEntry struct {
	// size belongs to the lock of publicPages.
	size int

	// mu is held during a fetch, so that those who ask meanwhile wait for its answer.
	mu      sync.Mutex
	expires time.Time
	page    Page
	err     error
}

func newPublicPages(maxPages, maxBytes int) *publicPages {
	p := &publicPages{maxBytes: maxBytes}
	p.entries, _ = simplelru.NewLRU(maxPages, func(_ string, evicted *publicEntry) { p.bytes -= evicted.size }) // Fails only on a size below 1.
	return p
}

func (p *publicPages) entry(key string) *publicEntry {
	p.mu.Lock()
	defer p.mu.Unlock()
	entry, found := p.entries.Get(key)
	if !found {
		entry = &publicEntry{}
		p.entries.Add(key, entry)
	}
	return entry
}

// resize counts an entry's new page, and drops the pages that were asked for longest ago until all fit.
func (p *publicPages) resize(key string, entry *publicEntry, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if kept, _ := p.entries.Get(key); kept != entry {
		return // It was dropped during its fetch.
	}
	p.bytes, entry.size = p.bytes-entry.size+size, size
	for p.bytes > p.maxBytes {
		p.entries.RemoveOldest()
	}
}
