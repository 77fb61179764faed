package npm

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

// maxPackument bounds a packument that is edited, which is done in memory.
const maxPackument = 32 << 20

var revisionText = regexp.MustCompile(`^\w[\w.-]{0,127}$`)

func onAnyVersion(name, action string) policy.Target {
	return policy.Target{Name: name, Action: action, AnyVersion: true}
}

// submit reads the document in a PUT, once the caller is known to hold a target.
func submit(c *gate.Call, target policy.Target, receive packages.Receiver) (*submission, error) {
	if _, err := c.Precheck(target); err != nil {
		return nil, err
	}
	body, err := c.Body(c.Upstream.MaxUpload)
	if err != nil {
		return nil, err
	}
	s, err := readSubmission(target.Name, body, receive)
	return s, packages.Malformed(err)
}

// publishOrDeprecate serves the one request that npm has for both.
func publishOrDeprecate(c *gate.Call, name string, _ route.Vars) error {
	target := onAnyVersion(name, ecosystem.Publish)
	if deprecating := onAnyVersion(name, ecosystem.Deprecate); !c.Allows(target) && c.Allows(deprecating) {
		target = deprecating
	}
	s, err := submit(c, target, packages.Receive(c))
	if err != nil {
		return err
	}
	if s.tarball == nil {
		return edit(c, s, ecosystem.Deprecate, packageURL(c, name), func(p *packument) ([]string, error) { return p.deprecate(s) })
	}
	if err := s.checkRelease(); err != nil {
		return packages.Malformed(err)
	}
	if err := packages.Inspect(c, s.checkContents); err != nil {
		return packages.Malformed(err)
	}
	write := packages.Write{Method: http.MethodPut, URL: packageURL(c, name), Body: s.rebuildRelease(c.Upstream.URL), Effect: gate.Publishes}
	return forward(c, write, policy.Target{Name: name, Version: s.tarball.version, Action: ecosystem.Publish})
}

// forward makes a write that an edit under way would otherwise undo.
func forward(c *gate.Call, write packages.Write, target policy.Target) error {
	if _, err := c.Precheck(target); err != nil {
		return err
	}
	return packages.WithLock(c, target.Name, func() error { return write.Forward(c, target) })
}

// edit applies a change to the upstream's own packument, and needs the action on each version that it touches.
func edit(c *gate.Call, s *submission, action string, to *url.URL, change func(*packument) ([]string, error)) error {
	if len(s.deprecations) == 0 {
		return denial.New(denial.BadRequest, "the document has no versions; owners and stars cannot be changed through Postern")
	}
	if _, err := c.Precheck(onAnyVersion(s.name, action)); err != nil {
		return err
	}
	return packages.WithLock(c, s.name, func() error {
		from := packageURL(c, s.name)
		from.RawQuery = "write=true"
		response, err := packages.Get(c, from, typeJSON)
		if err != nil {
			return err
		}
		text, err := c.ReadReply(response, maxPackument)
		if err != nil {
			return err
		}
		p, err := parsePackument(text)
		if err != nil {
			return packages.Unreadable(c, err)
		}
		versions, err := change(p)
		if err != nil {
			return packages.Malformed(err)
		}
		if len(versions) == 0 {
			return c.JSON(http.StatusOK, map[string]string{"ok": "no deprecation message has changed"})
		}
		targets := make([]policy.Target, len(versions))
		for i, version := range versions {
			targets[i] = policy.Target{Name: s.name, Version: version, Action: action}
		}
		return packages.Write{Method: http.MethodPut, URL: to, Body: p.rebuild(), Effect: gate.Writes}.Forward(c, targets[0], targets[1:]...)
	})
}

func checkRevision(revision string) error {
	if !revisionText.MatchString(revision) {
		return denial.New(denial.BadRequest, "the path does not end in /-rev/ and a revision")
	}
	return nil
}

func unpublishVersions(c *gate.Call, name string, vars route.Vars) error {
	revision := vars["rev"]
	if err := checkRevision(revision); err != nil {
		return err
	}
	s, err := submit(c, onAnyVersion(name, ecosystem.Delete), func(packages.Artifact, io.Reader) (*io.SectionReader, error) {
		return nil, errors.New("a tarball is published with no revision in the path")
	})
	if err != nil {
		return err
	}
	return edit(c, s, ecosystem.Delete, packageURL(c, name, "-rev", revision), func(p *packument) ([]string, error) {
		return p.unpublish(s, revision)
	})
}

func unpublishPackage(c *gate.Call, name string, vars route.Vars) error {
	if err := checkRevision(vars["rev"]); err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodDelete, URL: packageURL(c, name, "-rev", vars["rev"]), Effect: gate.Writes}
	return forward(c, write, policy.Target{Name: name, Action: ecosystem.Delete})
}

func deleteTarball(c *gate.Call, name string, vars route.Vars) error {
	file, revision, _ := strings.Cut(vars["file"], "/-rev/")
	if err := checkRevision(revision); err != nil {
		return err
	}
	version, err := tarballVersion(file, name)
	if err != nil {
		return packages.Malformed(err)
	}
	write := packages.Write{Method: http.MethodDelete, URL: tarballURL(c, name, file, "-rev", revision), Effect: gate.Writes}
	return forward(c, write, policy.Target{Name: name, Version: version, Action: ecosystem.Delete})
}

func addTag(c *gate.Call, name string, vars route.Vars) error {
	if err := checkTag(vars["tag"]); err != nil {
		return err
	}
	if _, err := c.Precheck(onAnyVersion(name, ecosystem.Publish)); err != nil {
		return err
	}
	text, err := c.ReadBody(maxWord)
	if err != nil {
		return err
	}
	var version string
	if json.Unmarshal(text, &version) != nil {
		return denial.New(denial.BadRequest, "the body must be a version, as a JSON string")
	}
	if err := packages.CheckSemVer(version); err != nil {
		return err
	}
	body := packages.Bytes(typeJSON, []byte(`"`+version+`"`))
	write := packages.Write{Method: http.MethodPut, URL: tagsURL(c, name, vars["tag"]), Body: body, Effect: gate.Writes}
	return forward(c, write, policy.Target{Name: name, Version: version, Action: ecosystem.Publish})
}

func removeTag(c *gate.Call, name string, vars route.Vars) error {
	if err := checkTag(vars["tag"]); err != nil {
		return err
	}
	write := packages.Write{Method: http.MethodDelete, URL: tagsURL(c, name, vars["tag"]), Effect: gate.Writes}
	return forward(c, write, policy.Target{Name: name, Action: ecosystem.Publish})
}
