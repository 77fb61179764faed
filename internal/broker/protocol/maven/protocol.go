// Package maven speaks Maven's repository layout: one GET or PUT for each file. The gate hands it the calls to
// a Maven upstream.
//
// layout.go reads the artifact and version from the path, and the gate admits the caller to those before the
// body is read. A jar then streams upstream. A POM or a maven-metadata.xml is first checked against its path in
// descriptor.go, and metadata.go works out which rights a change of metadata needs.
//
// https://maven.apache.org/repositories/layout.html
package maven

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/mux"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/broker/upstream"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

const (
	hint     = "ask for a file; folders are not listed"
	anyBytes = "application/octet-stream"
)

// New returns the protocol.
func New() *gate.Protocol {
	return packages.Protocol{
		Type: v1alpha1.TypeMaven,
		Auth: upstream.Bearer,
		Routes: mux.Table{
			mux.On("GET HEAD", "/{path...}", mayOnFile(ecosystem.Read), get),
			mux.On("PUT", "/{path...}", mayOnFile(ecosystem.Publish), put),
			mux.On("DELETE", "/{path...}", mayOnFile(ecosystem.Delete), remove),
		},
		Hint: hint,
	}.Gate()
}

// request is a call whose caller may do the route's action to a file.
type request struct {
	gate.Admitted
	at     location
	target policy.Target
}

// mayOnFile decides from the path alone, so a refused caller's body is never asked for.
func mayOnFile(action string) mux.Access[request] {
	return func(c *gate.Call, match mux.Match) (request, error) {
		at, err := locate(strings.Split(match.Vars["path"], "/"))
		if err != nil && action == ecosystem.Read {
			// Maven probes for files such as .meta/prefixes.txt, and goes on only after a 404.
			// https://github.com/apache/maven-resolver/blob/maven-resolver-2.0.22/maven-resolver-impl/src/main/java/org/eclipse/aether/internal/impl/filter/PrefixesRemoteRepositoryFilterSource.java#L92
			return request{}, mux.NotFound(c, err.Error())
		}
		if err != nil {
			return request{}, packages.Malformed(err)
		}
		target := policy.Target{Name: at.name(), Version: at.version, Action: action}
		if at.mayBeGroups() {
			if target, err = metadataTarget(c, at, action); err != nil {
				return request{}, err
			}
		}
		admitted, err := c.AdmitTo(target)
		return request{admitted, at, target}, err
	}
}

// url is built from the parts that are authorised, not from the request's path.
func (l location) url(c *gate.Call) *url.URL { return packages.Under(c.Upstream.URL, l.segments()...) }

func get(r request) error {
	permit, err := r.Authorize(gate.Reads, packages.Reading(r.target.Name))
	if err != nil {
		return err
	}
	if redirected, err := permit.RedirectToLink(); redirected || err != nil {
		return err
	}
	return packages.Pass(permit, r.at.url(r.Call))
}

func remove(r request) error {
	return packages.Write{Method: http.MethodDelete, URL: r.at.url(r.Call), Effect: gate.Writes}.Forward(r.Admitted, r.target)
}

func put(r request) error {
	if r.at.isCompanion || r.at.isMetadata || strings.HasSuffix(r.at.file, ".pom") {
		return putSmall(r)
	}
	body, err := r.Body(r.Upstream.MaxUpload)
	if err != nil {
		return err
	}
	content := packages.Body{Type: anyBytes, Content: r.HashArtifact(r.at.file, body), Size: r.Request.ContentLength}
	return packages.Write{Method: http.MethodPut, URL: r.at.url(r.Call), Body: content, Effect: gate.Publishes}.Forward(r.Admitted, r.target)
}

// putSmall uploads a file that is held in memory: one that Postern looks into, or one that no rate limit counts.
func putSmall(r request) error {
	limit := int64(maxDescriptor)
	if r.Upstream.MaxUpload > 0 {
		limit = min(limit, r.Upstream.MaxUpload)
	}
	body, err := r.Body(limit)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(r.HashArtifact(r.at.file, body))
	if err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodPut, URL: r.at.url(r.Call), Body: packages.Bytes(anyBytes, text), Effect: gate.Writes}
	var metadata *descriptor
	switch {
	case r.at.isCompanion:
	case r.at.isMetadata:
		metadata, err = r.at.checkMetadata(text)
	default:
		write.Effect, err = gate.Publishes, r.at.checkPOM(text)
	}
	if err != nil {
		return packages.Malformed(fmt.Errorf("%s: %w", r.at.file, err))
	}
	if metadata != nil && r.at.mayBeGroups() {
		return putMetadata(r.Admitted, r.at, metadata, write)
	}
	return write.Forward(r.Admitted, r.target)
}
