package oci

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"

	"github.com/postern-dev/postern/internal/denial"
)

const maxTagParameters = 32

// query is the parameters that count on a route. All others are dropped, above all ns, by which a
// mirror would choose another registry.
// https://github.com/opencontainers/distribution-spec/blob/967efdc079b9/spec.md#registry-proxying
type query struct {
	digest, digestAlgorithm string
	mount, from             string
	tags                    []string
	// n is -1 if absent.
	n                          int
	last, artifactType, cursor string
}

var (
	lastPattern      = regexp.MustCompile(`^[A-Za-z0-9_./-]{1,255}$`)
	mediaTypePattern = regexp.MustCompile(`^[!-~][ -~]{0,254}$`)
)

func parseQuery(at endpoint, method, raw string) (query, error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return query{}, invalid(codeUnsupported, "the query cannot be read")
	}
	q, r := query{n: -1}, parameters{values: values}
	switch {
	case at == newUploadEndpoint:
		q.digest, q.digestAlgorithm = r.one("digest", checkDigest), r.one("digest-algorithm", checkAlgorithm)
		q.mount, q.from = r.one("mount", checkDigest), r.one("from", checkName)
	case at == uploadEndpoint && method == http.MethodPut:
		if q.digest = r.one("digest", checkDigest); q.digest == "" && r.err == nil {
			r.err = invalid(codeDigestInvalid, "the request that ends an upload needs the parameter digest")
		}
	case at == manifestEndpoint && method == http.MethodPut:
		q.tags, r.err = parseTags(values["tag"])
	case at == referrersEndpoint:
		q.artifactType, q.cursor = r.one("artifactType", matching("artifactType", mediaTypePattern)), r.one("cursor", nil)
	case at == tagsEndpoint || at == catalogEndpoint:
		q.last, q.cursor = r.one("last", matching("last", lastPattern)), r.one("cursor", nil)
		if n := r.one("n", checkCount); n != "" {
			q.n, _ = strconv.Atoi(n)
		}
	}
	return q, r.err
}

// parameters reads a query, and keeps the first fault.
type parameters struct {
	values url.Values
	err    error
}

func (p *parameters) one(key string, check func(string) error) string {
	value := p.values.Get(key)
	switch {
	case p.err != nil:
	case len(p.values[key]) > 1:
		p.err = invalid(codeUnsupported, "the parameter %s is given twice", key)
	case value != "" && check != nil:
		p.err = check(value)
	}
	return value
}

// parseTags reads the tags that a manifest's PUT sets through its query, as in ?tag=1.2&tag=latest.
// https://github.com/opencontainers/distribution-spec/blob/967efdc079b9/spec.md#pushing-manifests
func parseTags(tags []string) ([]string, error) {
	if len(tags) > maxTagParameters {
		return nil, invalid(codeUnsupported, "one request may set at most %d tags", maxTagParameters).WithStatus(http.StatusRequestURITooLong)
	}
	for _, tag := range tags {
		if err := checkTag(tag); err != nil {
			return nil, err
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(tags))), nil
}

func checkAlgorithm(algorithm string) error {
	if algorithm != "sha256" && algorithm != "sha512" {
		return invalid(codeDigestInvalid, "digest-algorithm is %s, not sha256 or sha512", denial.Quote(algorithm))
	}
	return nil
}

func checkCount(n string) error {
	if _, err := strconv.ParseUint(n, 10, 31); err != nil {
		return invalid(codePagination, "n is %s, not a number of entries", denial.Quote(n))
	}
	return nil
}

func matching(key string, pattern *regexp.Regexp) func(string) error {
	return func(value string) error {
		if !pattern.MatchString(value) {
			return invalid(codeUnsupported, "%s cannot be %s", key, denial.Quote(value))
		}
		return nil
	}
}

// encode writes the query for the upstream. A cursor is Postern's own, and stays out.
func (q query) encode() string {
	values := url.Values{"tag": q.tags}
	set := func(key, value string) {
		if value != "" {
			values.Set(key, value)
		}
	}
	set("digest", q.digest)
	set("digest-algorithm", q.digestAlgorithm)
	set("mount", q.mount)
	set("from", q.from)
	set("last", q.last)
	set("artifactType", q.artifactType)
	if q.n >= 0 {
		set("n", strconv.Itoa(q.n))
	}
	return values.Encode()
}
