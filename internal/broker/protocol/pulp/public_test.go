package pulp_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/testkit"
)

func TestPublicPagesAreFetchedOnceForAll(t *testing.T) {
	w := newWorld(t)
	for page, status := range map[string]int{"docs/api.json": 200, "status/": 200, "livez/": 503} {
		w.on(api+page, reply(status, `"first"`))
		var callers sync.WaitGroup
		start := time.Now()
		for i := range 8 {
			callers.Go(func() {
				got, err := testkit.Request{URL: fmt.Sprintf("%s/u/pulp/pulp/d%d/api/v3/%s?n=%[2]d", w.broker.URL, i, page)}.Try(t.Context())
				if err != nil || got.Status != status || got.Body != `"first"` {
					t.Errorf("%s gives %d %s, %v", page, got.Status, got.Body, err)
				}
			})
		}
		callers.Wait()
		// On a slow machine, even the briefest of these answers may expire meanwhile.
		if requests := w.seen(); len(requests) > 1+int(time.Since(start)/(2*time.Second)) {
			t.Errorf("Pulp was asked for %s %d times", page, len(requests))
		}
		w.on(api+page, reply(200, `"second"`))
		w.broker.Advance(2 * time.Minute)
		w.do("", "GET", api+page, "").Want(t, http.StatusOK, "", "second")
		w.seen()
	}
}
