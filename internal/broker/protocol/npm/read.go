package npm

import (
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/mux"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
)

// typeAbbreviated is a packument with only what installing needs.
// https://github.com/npm/registry/blob/ae49abf1bac0/docs/responses/package-metadata.md#abbreviated-metadata-format
const typeAbbreviated = "application/vnd.npm.install-v1+json"

func getPackument(c mux.Read) error {
	at := packageURL(c.Call, c.Name)
	if c.Request.URL.Query().Get("write") == "true" {
		at.RawQuery = "write=true"
	}
	return relink(c, at, linker.copyPackument)
}

func getManifest(c mux.Read) error {
	return relink(c, packageURL(c.Call, c.Name, c.Vars["version"]), func(l linker, out io.Writer, in io.Reader) error {
		manifest, err := l.readManifest(jsontext.NewDecoder(in, lenient))
		if err == nil {
			_, err = out.Write(manifest)
		}
		return err
	})
}

// relink serves a document of the upstream's with its links pointed at Postern.
func relink(c mux.Read, at *url.URL, rewrite func(linker, io.Writer, io.Reader) error) error {
	accept := typeJSON
	if strings.Contains(c.Request.Header.Get("Accept"), typeAbbreviated) {
		accept = typeAbbreviated + ", " + typeJSON + ";q=0.8"
	}
	return packages.Convert(c.Permit, at, accept, func(out io.Writer, in io.Reader) error {
		return rewrite(linker{name: c.Name, base: c.BaseURL()}, out, in)
	})
}

func getTarball(c mux.Read) error {
	return packages.Pass(c.Permit, tarballURL(c.Call, c.Name, c.Vars["file"]))
}

func listTags(c mux.Read) error { return packages.Pass(c.Permit, tagsURL(c.Call, c.Name)) }

func search(c mux.Request) error {
	at := packages.Under(c.Upstream.URL, "-", "v1", "search")
	found, err := packages.Search(c.Admitted, at, []string{"text", "size", "from"}, "objects", func(result packages.Document) string {
		var described packages.Document
		_ = json.Unmarshal(result["package"], &described) // Nobody may read a package with no name.
		return described.Text("name")
	})
	if err != nil {
		return err
	}
	return packages.ReplyJSON(c.Call, http.StatusOK, struct {
		Objects []packages.Document `json:"objects"`
		Total   int                 `json:"total"`
	}{found, len(found)})
}
