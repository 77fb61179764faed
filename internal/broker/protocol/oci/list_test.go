package oci_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

func nextOf(reply testkit.Reply) string {
	next, _, _ := strings.Cut(strings.TrimPrefix(reply.Header.Get("Link"), "<"), ">")
	return next
}

func TestLinksPointAtPostern(t *testing.T) {
	h := start(t, "", func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.Contains(r.URL.Path, "/referrers/"):
			w.Header().Set("OCI-Filters-Applied", "artifactType")
			w.Header().Set("Link", `</first?a=b>; rel="prev", <https://registry.internal/v2/gadgets/x?next_page=opaque>; rel=next`)
		case r.URL.Query().Get("last") == "":
			w.Header().Set("Link", `<https://registry.internal/v2/gadgets/app/tags/list?n=1&last=v1>; rel="next"`)
		}
	})
	next := nextOf(h.get(h.token, "/u/images/v2/widgets/app/tags/list?n=1"))
	want(t, "the next page of tags", next, "/u/images/v2/widgets/app/tags/list?last=v1&n=1")
	want(t, "the link on the last page", nextOf(h.get(h.token, next)), "")

	referrers := "/v2/widgets/app/referrers/" + someDigest
	reply := h.get(h.token, referrers+"?artifactType=application/spdx%2Bjson")
	want(t, "the first request", h.upstream.last(t).uri, referrers+"?artifactType=application%2Fspdx%2Bjson")
	want(t, "OCI-Filters-Applied", reply.Header.Get("OCI-Filters-Applied"), "artifactType")
	h.get(h.token, nextOf(reply)).Want(t, http.StatusOK, "")
	want(t, "the second request", h.upstream.last(t).uri, referrers+"?next_page=opaque")
	h.get(h.token, strings.Replace(nextOf(reply), "/app/", "/other/", 1)).Want(t, http.StatusBadRequest, denial.BadRequest, "cursor")
}

// pagedCatalog gives three names at a time, whatever is asked.
func pagedCatalog(names []string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, found := slices.BinarySearch(names, r.URL.Query().Get("last"))
		if found {
			from++
		}
		to := min(from+3, len(names))
		if to < len(names) {
			w.Header().Set("Link", fmt.Sprintf(`</v2/_catalog?last=%s&n=3>; rel="next"`, names[to-1]))
		}
		_ = json.NewEncoder(w).Encode(map[string][]string{"repositories": names[from:to]})
	}
}

func numbered(prefix string, count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprintf("%s/%03d", prefix, i))
	}
	return names
}

func TestCatalogPagesAreFullAndNameNothingHidden(t *testing.T) {
	visible := numbered("widgets", 8)
	h := start(t, "", pagedCatalog(slices.Concat(numbered("hidden", 10), visible, numbered("xhidden", 10))))
	for _, size := range []int{1, 3, 4, 8, 100} {
		var pages [][]string
		for next := "/v2/_catalog?n=" + strconv.Itoa(size); next != ""; {
			reply := h.get(h.token, next).Want(t, http.StatusOK, "")
			pages, next = append(pages, read[struct{ Repositories []string }](t, reply.Body).Repositories), nextOf(reply)
			want(t, "whether a link names a hidden repository", strings.Contains(next, "hidden"), false)
		}
		want(t, "the pages", fmt.Sprint(pages), fmt.Sprint(slices.Collect(slices.Chunk(visible, size))))
	}
	want(t, "the link of an empty page", nextOf(h.get(h.token, "/v2/_catalog?n=0").Want(t, http.StatusOK, "", `{"repositories":[]}`)), "")
}

func TestCatalogBoundsItsWork(t *testing.T) {
	h := start(t, "", pagedCatalog(append(numbered("hidden", 70), "widgets/app")))
	h.get(h.issuer.Token(issuer.GitHub("acme/other")), "/v2/_catalog").Want(t, http.StatusUnauthorized, denial.NoPublisher)
	h.get(h.registryToken("", "registry:catalog:*").Token, "/v2/_catalog").Want(t, http.StatusUnauthorized, denial.MissingCredential)
	want(t, "the number of upstream requests for strangers", len(h.upstream.seen()), 0)

	next := nextOf(h.get(h.token, "/v2/_catalog").Want(t, http.StatusOK, "", `{"repositories":[]}`))
	want(t, "the number of upstream requests", len(h.upstream.seen()), 20)
	want(t, "whether the link names a hidden repository", strings.Contains(next, "hidden"), false)
	h.get(h.token, next).Want(t, http.StatusOK, "", `["widgets/app"]`)
}

func TestADeleteThatCannotBeJudgedIsRefused(t *testing.T) {
	h := start(t, `oci: {immutableTags: ["v*"]},`, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", `<?last=again>; rel="next"`)
		_, _ = io.WriteString(w, `{"tags":["v1"]}`)
	})
	h.do(http.MethodDelete, "/v2/widgets/app/blobs/"+someDigest, "").Want(t, http.StatusForbidden, denial.NotGranted, "too many immutable tags")
	want(t, "the last request", h.upstream.last(t).method, http.MethodGet)
}
