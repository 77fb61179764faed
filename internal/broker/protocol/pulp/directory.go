package pulp

import (
	"bytes"
	"cmp"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
)

var directoryPage = template.Must(template.New("").Funcs(template.FuncMap{"segment": url.PathEscape}).Parse(`<html>
<head><title>Index of {{.Path}}</title></head>
<body>
<h1>Index of {{.Path}}</h1>
<hr><pre>
{{range .Entries}}<a href="./{{segment .}}/">{{.}}/</a>
{{end}}</pre><hr></body>
</html>
`))

// listDistributions serves a directory above the distributions. Pulp's own page would name them all.
// https://github.com/pulp/pulpcore/blob/3.116.0/pulpcore/content/handler.py#L85
func (r *request) listDistributions(directory []string) error {
	if _, err := r.AdmitToList(); err != nil {
		return err
	}
	prefix, filter := "", url.Values{}
	if len(directory) > 0 {
		prefix = strings.Join(directory, "/") + "/"
		filter.Set("base_path__contains", prefix)
	}
	distributions, err := r.catalogue(pulpref.Distributions, filter)
	if err != nil {
		return err
	}
	var entries []string
	var first *object
	for _, distribution := range distributions {
		rest, below := strings.CutPrefix(distribution.BasePath, prefix)
		if !below || distribution.Hidden || slices.ContainsFunc(r.deciding(distribution), func(target policy.Target) bool { return !r.Allows(target) }) {
			continue
		}
		entry, _, _ := strings.Cut(rest, "/")
		entries, first = append(entries, entry), cmp.Or(first, distribution)
	}
	if _, err := r.authorizeDownload(first); err != nil {
		return err
	}
	slices.Sort(entries)
	var text bytes.Buffer
	err = directoryPage.Execute(&text, struct {
		Path    string
		Entries []string
	}{r.path.Escaped(), slices.Compact(entries)})
	if err != nil {
		return err
	}
	r.W.Header().Set("Cache-Control", "private, no-cache")
	r.W.Header().Set("Content-Security-Policy", "sandbox")
	return r.Reply(http.StatusOK, "text/html; charset=utf-8", text.Bytes())
}
