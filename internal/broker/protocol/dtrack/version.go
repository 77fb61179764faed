package dtrack

import (
	"context"
	"net/http"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	versionTTL     = time.Minute
	versionRetry   = 2 * time.Second
	versionTimeout = 10 * time.Second
	maxVersions    = 256
)

// versions answers /api/version, which clients ask with no credential before they do anything else.
// The answer is kept, so that strangers cannot make Postern call the upstream at will.
type versions struct {
	byURL *lru.Cache[string, *version]
}

type version struct {
	mu      sync.Mutex
	expires time.Time
	about   about
	err     error
}

// about leaves out what identifies the installation.
type about struct {
	Application string `json:"application"`
	Version     string `json:"version"`
	Timestamp   string `json:"timestamp,omitempty"`
}

func newVersions() versions {
	cache, _ := lru.New[string, *version](maxVersions) // Fails only on a size below one.
	return versions{cache}
}

func (vs versions) serve(c *call) error {
	v := &version{}
	if kept, found, _ := vs.byURL.PeekOrAdd(c.Upstream.Name+" "+c.Upstream.Spec.URL, v); found {
		v = kept
	}
	answer, err := v.get(c)
	if err != nil {
		return err
	}
	return c.JSON(http.StatusOK, answer)
}

func (v *version) get(c *call) (about, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if c.Now().Before(v.expires) {
		return v.about, v.err
	}
	if v.about, v.err = c.fetchVersion(); v.err == nil {
		v.expires = c.Now().Add(versionTTL)
	} else {
		v.expires = c.Now().Add(versionRetry)
	}
	return v.about, v.err
}

func (c *call) fetchVersion() (answer about, err error) {
	// Others share the answer, so it must not depend on this caller's staying.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Context()), versionTimeout)
	defer cancel()
	response, err := c.FetchPublic(c.request(http.MethodGet, "/api/version", nil).WithContext(ctx))
	if err != nil {
		return answer, err
	}
	if response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return answer, c.unreadable(upstreamStatus(response.StatusCode))
	}
	err = c.decode(response, &answer)
	return answer, err
}
