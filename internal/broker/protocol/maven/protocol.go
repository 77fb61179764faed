// Package maven speaks Maven's repository layout: one GET or PUT for each file.
package maven

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

const (
	hint     = "ask for a file; folders are not listed"
	anyBytes = "application/octet-stream"
)

// New returns the protocol.
func New() *gate.Protocol {
	on := route.New[packages.Handler]
	return packages.Protocol{
		Type: v1alpha1.TypeMaven,
		Auth: upstream.Bearer,
		Routes: route.Table[packages.Handler]{
			on("GET HEAD", "/{path...}", withFile(ecosystem.Read, get)),
			on("PUT", "/{path...}", withFile(ecosystem.Publish, put)),
			on("DELETE", "/{path...}", withFile(ecosystem.Delete, remove)),
		},
		Hint: hint,
		Fail: fail,
	}.Gate()
}

func fail(c *gate.Call, f *packages.Failure) error {
	body, err := json.Marshal(f.Problem())
	if err != nil {
		return err
	}
	return packages.FailInStatusLine(c, f, body)
}

// withFile decides from the path alone, so a refused caller's body is never asked for.
func withFile(action string, serve func(*gate.Call, location, policy.Target) error) packages.Handler {
	return func(c *gate.Call, vars route.Vars) error {
		at, err := locate(strings.Split(vars["path"], "/"))
		if err != nil && action == ecosystem.Read {
			// Maven probes for files such as .meta/prefixes.txt, and goes on only after a 404.
			return packages.NoRoute(c, err.Error())
		}
		if err != nil {
			return packages.Malformed(err)
		}
		target := policy.Target{Name: at.name(), Version: at.version, Action: action}
		if at.mayBeGroups() {
			if target, err = metadataTarget(c, at, action); err != nil {
				return err
			}
		}
		if _, err := c.Precheck(target); err != nil {
			return err
		}
		return serve(c, at, target)
	}
}

// url is built from the parts that are authorised, not from the request's path.
func (l location) url(c *gate.Call) *url.URL { return packages.Under(c.Upstream.URL, l.segments()...) }

func get(c *gate.Call, at location, target policy.Target) error {
	return packages.Download(c, target.Name, func() error { return packages.Pass(c, at.url(c)) })
}

func remove(c *gate.Call, at location, target policy.Target) error {
	return packages.Write{Method: http.MethodDelete, URL: at.url(c), Effect: gate.Writes}.Forward(c, target)
}

func put(c *gate.Call, at location, target policy.Target) error {
	if at.isCompanion || at.isMetadata || strings.HasSuffix(at.file, ".pom") {
		return putSmall(c, at, target)
	}
	body, err := c.Body(c.Upstream.MaxUpload)
	if err != nil {
		return err
	}
	content := packages.Body{Type: anyBytes, Content: c.HashArtifact(at.file, body), Size: c.Request.ContentLength}
	return packages.Write{Method: http.MethodPut, URL: at.url(c), Body: content, Effect: gate.Publishes}.Forward(c, target)
}

// putSmall uploads a file that is held in memory: one that Postern looks into, or one that no rate limit counts.
func putSmall(c *gate.Call, at location, target policy.Target) error {
	limit := int64(maxDescriptor)
	if c.Upstream.MaxUpload > 0 {
		limit = min(limit, c.Upstream.MaxUpload)
	}
	body, err := c.Body(limit)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(c.HashArtifact(at.file, body))
	if err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodPut, URL: at.url(c), Body: packages.Bytes(anyBytes, text), Effect: gate.Writes}
	var metadata *descriptor
	switch {
	case at.isCompanion:
	case at.isMetadata:
		metadata, err = at.checkMetadata(text)
	default:
		write.Effect, err = gate.Publishes, at.checkPOM(text)
	}
	if err != nil {
		return packages.Malformed(fmt.Errorf("%s: %w", at.file, err))
	}
	if metadata != nil && at.mayBeGroups() {
		return putMetadata(c, at, metadata, write)
	}
	return write.Forward(c, target)
}
