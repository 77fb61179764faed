package gate

import (
	"errors"
	"net/http"

	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/route"
)

// FetchPublic reads, with no credential, a page that the upstream shows to anyone. It alone needs no
// admitted caller, so the protocol must keep the answer: strangers may not set the upstream's load.
func (c *Call) FetchPublic(request *http.Request) (*http.Response, error) {
	if !route.SafeMethod(request.Method) || !upstream.IsUpstreamOrigin(c.Upstream, request) {
		return nil, errors.New("a protocol asked for a public page that is no page of its upstream")
	}
	return c.gate.client.Do(c.Upstream, request, nil)
}
