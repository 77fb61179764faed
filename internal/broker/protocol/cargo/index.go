package cargo

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/mux"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/route"
)

const checksumMarker = "{sha256-checksum}"

// checkName keeps a malformed name out of the upstream's paths. The gate checks names too, but not on
// passthrough.
func checkName(name string) error {
	_, err := ecosystem.Of(v1alpha1.TypeCargo).Name(name)
	return packages.Malformed(err)
}

func checkRelease(name, version string) error {
	return cmp.Or(checkName(name), packages.CheckSemVer(version))
}

func api(c *gate.Call, segments ...string) *url.URL {
	return packages.Under(c.Upstream.URL, append([]string{"api", "v1", "crates"}, segments...)...)
}

func settings(c *gate.Call) *v1alpha1.CargoSettings {
	return cmp.Or(c.Upstream.Spec.Cargo, &v1alpha1.CargoSettings{})
}

// config serves the index's config.json, which sends downloads and the API to Postern.
// https://doc.rust-lang.org/cargo/reference/registry-index.html#index-configuration
func config(authRequired bool) func(*gate.Call, route.Vars) error {
	return func(c *gate.Call, _ route.Vars) error {
		c.Quiet()
		return packages.ReplyJSON(c, http.StatusOK, struct {
			Download     string `json:"dl"`
			API          string `json:"api"`
			AuthRequired bool   `json:"auth-required"`
		}{c.BaseURL() + "/api/v1/crates", c.BaseURL(), authRequired})
	}
}

// prefix returns the folders that hold a valid name in an index: wi/dg for widget, and 3/a for abc.
// https://doc.rust-lang.org/cargo/reference/registry-index.html#index-files
func prefix(name string) string {
	switch len(name) {
	case 1:
		return "1"
	case 2:
		return "2"
	case 3:
		return "3/" + name[:1]
	}
	return name[:2] + "/" + name[2:4]
}

func indexPath(name string) string { return strings.ToLower(prefix(name) + "/" + name) }

// upstreamIndex has no final slash.
func upstreamIndex(c *gate.Call) string {
	return strings.TrimSuffix(cmp.Or(settings(c).IndexURL, packages.Under(c.Upstream.URL, "index").String()), "/")
}

func indexURL(c *gate.Call, name string) (*url.URL, error) {
	index, err := url.Parse(upstreamIndex(c))
	if err != nil {
		return nil, err
	}
	return packages.Under(index, strings.Split(indexPath(name), "/")...), nil
}

func crateInIndex(c *gate.Call, vars route.Vars) (policy.Target, error) {
	name := path.Base(vars["path"])
	if checkName(name) != nil || vars["path"] != indexPath(name) {
		return policy.Target{}, mux.NotFound(c, "a crate's entry is at a path such as wi/dg/widget")
	}
	return policy.Target{Name: name}, nil
}

func indexEntry(c mux.Read) error {
	at, err := indexURL(c.Call, c.Name)
	if err != nil {
		return err
	}
	return packages.Convert(c.Permit, at, "text/plain", func(out io.Writer, in io.Reader) error { return copyEntry(out, in, upstreamIndex(c.Call)) })
}

// copyEntry copies a crate's lines of the index. A dependency that names the upstream's own index
// would send cargo past Postern, so it becomes one on this same registry.
// https://doc.rust-lang.org/cargo/reference/registry-index.html#json-schema
func copyEntry(out io.Writer, in io.Reader, index string) error {
	lines := jsontext.NewDecoder(in)
	for {
		var release packages.Document
		var dependencies []packages.Document
		if err := json.UnmarshalDecode(lines, &release); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if json.Unmarshal(release["deps"], &dependencies) == nil {
			for _, dependency := range dependencies {
				if strings.TrimSuffix(dependency.Text("registry"), "/") == "sparse+"+index {
					delete(dependency, "registry")
				}
			}
			release["deps"], _ = json.Marshal(dependencies, json.Deterministic(true)) // They were JSON just now.
		}
		if _, err := out.Write(append(release.JSON(), '\n')); err != nil {
			return err
		}
	}
}

func download(c mux.Read) (err error) {
	version := c.Vars["version"]
	template, checksum := cmp.Or(settings(c.Call).DownloadURL, api(c.Call).String()), ""
	if strings.Contains(template, checksumMarker) {
		if checksum, err = lookUpChecksum(c.Admitted, c.Name, version); err != nil {
			return err
		}
	}
	at, err := url.Parse(expand(template, c.Name, version, checksum))
	if err != nil {
		return err
	}
	return packages.Pass(c.Permit, at)
}

// expand fills in the markers of a download address, as cargo does with dl. With no marker, it appends the
// default path.
// https://doc.rust-lang.org/cargo/reference/registry-index.html#index-configuration
func expand(template, name, version, checksum string) string {
	filled := strings.NewReplacer("{crate}", name, "{version}", version, "{prefix}", prefix(name),
		"{lowerprefix}", strings.ToLower(prefix(name)), checksumMarker, url.PathEscape(checksum)).Replace(template)
	if filled == template {
		return strings.TrimSuffix(template, "/") + "/" + name + "/" + version + "/download"
	}
	return filled
}

// lookUpChecksum reads a version's checksum from the upstream's index, for a download address that holds one.
// It is not taken from the caller, who could give that of a crate that they may not read.
func lookUpChecksum(c gate.Admitted, name, version string) (string, error) {
	at, err := indexURL(c.Call, name)
	if err != nil {
		return "", err
	}
	response, err := packages.Get(c, at, "text/plain")
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	lines := jsontext.NewDecoder(packages.Bounded(response))
	for {
		var entry struct {
			Version  string `json:"vers"`
			Checksum string `json:"cksum"`
		}
		switch err := json.UnmarshalDecode(lines, &entry); {
		case errors.Is(err, io.EOF):
			return "", &packages.Failure{Status: http.StatusNotFound, Message: "the crate " + name + " has no version " + denial.Quote(version)}
		case err != nil:
			return "", packages.Unreadable(c.Call, err)
		case entry.Version == version:
			return entry.Checksum, nil
		}
	}
}
