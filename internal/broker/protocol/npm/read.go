package npm

import (
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/route"
)

// typeAbbreviated is a packument with only what installing needs.
const typeAbbreviated = "application/vnd.npm.install-v1+json"

func getPackument(c *gate.Call, name string, _ route.Vars) error {
	at := packageURL(c, name)
	if c.Request.URL.Query().Get("write") == "true" {
		at.RawQuery = "write=true"
	}
	return relink(c, name, at, linker.copyPackument)
}

func getManifest(c *gate.Call, name string, vars route.Vars) error {
	version := vars["version"]
	if !tagName.MatchString(version) {
		return packages.NoRoute(c, hint)
	}
	return relink(c, name, packageURL(c, name, version), func(l linker, out io.Writer, in io.Reader) error {
		manifest, err := l.readManifest(jsontext.NewDecoder(in, lenient))
		if err == nil {
			_, err = out.Write(manifest)
		}
		return err
	})
}

// relink serves a document of the upstream's with its links pointed at Postern.
func relink(c *gate.Call, name string, at *url.URL, rewrite func(linker, io.Writer, io.Reader) error) error {
	if _, err := c.Authorize(packages.Reading(name), gate.Reads); err != nil {
		return err
	}
	accept := typeJSON
	if strings.Contains(c.Request.Header.Get("Accept"), typeAbbreviated) {
		accept = typeAbbreviated + ", " + typeJSON + ";q=0.8"
	}
	return packages.Convert(c, at, accept, func(out io.Writer, in io.Reader) error {
		return rewrite(linker{name: name, base: c.BaseURL()}, out, in)
	})
}

func getTarball(c *gate.Call, name string, vars route.Vars) error {
	if _, err := tarballVersion(vars["file"], name); err != nil {
		return packages.Malformed(err)
	}
	return packages.Download(c, name, func() error { return packages.Pass(c, tarballURL(c, name, vars["file"])) })
}

func listTags(c *gate.Call, name string, _ route.Vars) error {
	if _, err := c.Authorize(packages.Reading(name), gate.Reads); err != nil {
		return err
	}
	return packages.Pass(c, tagsURL(c, name))
}

func search(c *gate.Call, _ route.Vars) error {
	at := packages.Under(c.Upstream.URL, "-", "v1", "search")
	found, err := packages.Search(c, at, []string{"text", "size", "from"}, "objects", func(result packages.Document) string {
		var described packages.Document
		_ = json.Unmarshal(result["package"], &described) // Nobody may read a package with no name.
		return described.Text("name")
	})
	if err != nil {
		return err
	}
	return packages.ReplyJSON(c, http.StatusOK, struct {
		Objects []packages.Document `json:"objects"`
		Total   int                 `json:"total"`
	}{found, len(found)})
}
