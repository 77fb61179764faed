package pulp

import (
	"net/http"
	"net/url"
	"strings"
)

// passThrough sends a person's request to Pulp under their own login, for Pulp to judge. Cookies
// go neither way: one that Pulp set for a person would come back with a job's request.
func (r *request) passThrough() error {
	permit, err := r.PassThrough()
	if err != nil {
		return err
	}
	from, err := r.Body(r.Upstream.MaxUpload)
	if err != nil {
		return err
	}
	to := r.path.Under(r.Upstream.URL)
	to.RawQuery = r.Request.URL.Query().Encode()
	call := r.NewRequest(r.Request.Method, to, from, r.Request.ContentLength)
	r.CopyHeaders(call, "Accept", "Content-Type", "Content-Range", correlationHeader, "X-Task-Diagnostics")
	response, err := permit.Send(call) //nolint:bodyclose // passOnEdited closes it.
	if err != nil {
		return err
	}
	if writesIndex(r.Call) && response.StatusCode >= http.StatusBadRequest {
		return r.relayRefusal(response)
	}
	if location, err := url.Parse(response.Header.Get("Location")); err == nil && strings.HasPrefix(location.Path, "/pulp/") {
		r.W.Header().Set("Location", r.BaseURL()+location.RequestURI())
	}
	return r.passOnEdited(response, r.relink, correlationHeader, "Allow")
}
