package pulpref

import (
	"strings"
	"testing"
)

const (
	id   = "01a2992d-39c1-7de1-847b-f011d24a7ae4"
	href = "/pulp/prod/api/v3/repositories/file/file/" + id + "/"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Ref{
		href:                  {"/pulp/prod/api/v3/", FileRepository, id, ""},
		href + "versions/12/": {"/pulp/prod/api/v3/", FileRepository, id, "12"},
		"/pulp/api/v3/distributions/python/pypi/" + id + "/":           {"/pulp/api/v3/", PythonDistribution, id, ""},
		"prn:container.containerpushrepository:" + strings.ToUpper(id): {"", PushRepository, id, ""},
		"prn:core.repositoryversion:" + id:                             {"", Version, id, ""},
	} {
		if got, ok := Parse(text); !ok || got != want {
			t.Errorf("Parse(%q) = %v, %v; want %v", text, got, ok, want)
		}
	}
	for _, text := range []string{
		"", "https://pulp.example.com" + href, href + "?x", href + "\n", " " + href, strings.TrimSuffix(href, "/"),
		href + "../" + id + "/", href + "versions/01/", "/pulp/prod/api/v3/tasks/" + id + "/versions/1/",
		"/pulp/prod/api/v3/repositories/rpm/rpm/" + id + "/", "prn:core.repository:" + id,
		"prn:file.filerepository:" + strings.ReplaceAll(id, "-", ""),
	} {
		if got, ok := Parse(text); ok {
			t.Errorf("Parse(%q) = %v, want a refusal", text, got)
		}
	}
}

// A reference is accepted only in the spelling in which it is sent on, letter case apart.
func FuzzParse(f *testing.F) {
	f.Add(href + "versions/3/")
	f.Add("prn:file.filecontent:" + id)
	f.Fuzz(func(t *testing.T, text string) {
		ref, ok := Parse(text)
		if !ok {
			return
		}
		written := ref.PRN()
		if ref.Root != "" {
			written = ref.Href()
		}
		if again, _ := Parse(written); again != ref || !strings.EqualFold(written, text) {
			t.Errorf("%q is sent on as %q", text, written)
		}
	})
}
