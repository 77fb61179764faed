package oci

import (
	"regexp"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// endpoint is one of the distribution API's resources.
type endpoint int

const (
	pingEndpoint endpoint = iota
	catalogEndpoint
	tagsEndpoint
	referrersEndpoint
	manifestEndpoint
	blobEndpoint
	newUploadEndpoint
	uploadEndpoint
)

var (
	tagPattern    = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$`)
	digestPattern = regexp.MustCompile(`^(?:sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$`)
)

// route is a request's path, checked piece by piece.
type route struct {
	endpoint endpoint
	name     string
	// At most one of these is set.
	tag, digest, handle string
}

// parseRoute reads an escaped path that starts with /v2. It reads from the right, since no word is reserved in
// a repository's name: /v2/a/blobs/manifests/1.0 is a manifest of the repository a/blobs.
// https://github.com/opencontainers/distribution-spec/blob/v1.1.1/spec.md#endpoints
func parseRoute(method, escapedPath string) (route, error) {
	path, ok := strings.CutPrefix(escapedPath, "/v2")
	if !ok || path != "" && path[0] != '/' {
		return route{}, errNoRoute
	}
	// Some clients escape a digest's colon. Any other escape fails the checks below.
	path = strings.ReplaceAll(strings.ReplaceAll(path, "%3A", ":"), "%3a", ":")
	r, err := splitPath(strings.TrimPrefix(path, "/"))
	if err != nil {
		return route{}, err
	}
	if r.endpoint != pingEndpoint && r.endpoint != catalogEndpoint {
		if err := checkName(r.name); err != nil {
			return route{}, err
		}
	}
	if operationFor(r.endpoint, method) == nil {
		return route{}, wrongMethod(methodsOf(r.endpoint)...)
	}
	return r, nil
}

func splitPath(path string) (route, error) {
	switch path {
	case "":
		return route{endpoint: pingEndpoint}, nil
	case "_catalog":
		return route{endpoint: catalogEndpoint}, nil
	}
	front, last := cutLast(path)
	name, kind := cutLast(front)
	switch {
	case kind == "tags" && last == "list":
		return route{endpoint: tagsEndpoint, name: name}, nil
	case kind == "manifests" && !strings.Contains(last, ":"):
		return route{endpoint: manifestEndpoint, name: name, tag: last}, checkTag(last)
	case kind == "manifests":
		return route{endpoint: manifestEndpoint, name: name, digest: last}, checkDigest(last)
	case kind == "referrers":
		return route{endpoint: referrersEndpoint, name: name, digest: last}, checkDigest(last)
	case kind == "blobs" && last == "uploads":
		return route{endpoint: newUploadEndpoint, name: name}, nil
	case kind == "blobs":
		return route{endpoint: blobEndpoint, name: name, digest: last}, checkDigest(last)
	}
	name, ok := strings.CutSuffix(front, "/blobs/uploads")
	switch {
	case !ok:
		return route{}, errNoRoute
	case last == "":
		return route{endpoint: newUploadEndpoint, name: name}, nil
	}
	return route{endpoint: uploadEndpoint, name: name, handle: last}, nil
}

func cutLast(path string) (front, last string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

func checkName(name string) error {
	if _, err := ecosystem.Of(v1alpha1.TypeOCI).Name(name); err != nil {
		return invalid(codeNameInvalid, "%s is not valid: %v", denial.Quote(name), err)
	}
	return nil
}

func checkTag(tag string) error {
	if !tagPattern.MatchString(tag) {
		return invalid(codeManifestInvalid, "%s is not a tag: use up to 128 letters, digits and . _ -, not starting with . or -", denial.Quote(tag))
	}
	return nil
}

func checkDigest(digest string) error {
	if !digestPattern.MatchString(digest) {
		return invalid(codeDigestInvalid, "%s is not a sha256 or sha512 digest", denial.Quote(digest))
	}
	return nil
}

// path is the route below a base address. At the upstream, an upload under way has an address of the registry's choosing instead.
func (r route) path() string {
	switch r.endpoint {
	case catalogEndpoint:
		return "/v2/_catalog"
	case tagsEndpoint:
		return "/v2/" + r.name + "/tags/list"
	case referrersEndpoint:
		return "/v2/" + r.name + "/referrers/" + r.digest
	case manifestEndpoint:
		return "/v2/" + r.name + "/manifests/" + r.tag + r.digest
	case blobEndpoint:
		return "/v2/" + r.name + "/blobs/" + r.digest
	case newUploadEndpoint, uploadEndpoint:
		return "/v2/" + r.name + "/blobs/uploads/" + r.handle
	default:
		return "/v2/"
	}
}
