package oci

import (
	"net/http"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
)

// pull serves manifests, blobs, tags and referrers.
func (c *call) pull() error {
	if err := checkDownloadRange(c.Request.Header["Range"]); err != nil {
		return err
	}
	if err := c.authorize(pullAction, gate.Reads); err != nil {
		// A push starts with HEAD, whose reply cannot say why. "Not here" sends the client on to the
		// upload, which is either allowed or refused in words.
		if d := denial.From(err); c.pushing && c.Request.Method == http.MethodHead && d.Status() == http.StatusForbidden {
			return d.WithStatus(http.StatusNotFound)
		}
		return err
	}
	query, err := c.pageQuery()
	if err != nil {
		return err
	}
	request := c.newRequest(c.Request.Method, c.route, query)
	c.CopyHeaders(request, gate.DownloadHeaders...)
	response, err := c.send(request, c.needs()...)
	if err != nil {
		return err
	}
	switch c.route.endpoint {
	case tagsEndpoint, referrersEndpoint:
		if next, more := nextPage(response.Header); more {
			c.linkTo(next)
		}
	default:
		// Storage behind a redirect knows nothing of digests.
		if response.StatusCode < http.StatusMultipleChoices && c.route.digest != "" && response.Header.Get("Docker-Content-Digest") == "" {
			c.W.Header().Set("Docker-Content-Digest", c.route.digest)
		}
	}
	return c.Relay(response, "Docker-Content-Digest", "OCI-Filters-Applied")
}
