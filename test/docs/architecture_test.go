package docs

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

func architecture(t *testing.T) (p page, quoted []string) {
	t.Chdir(repository)
	p = readPage(t, "docs/architecture.md")
	for _, match := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(strings.Join(p.prose, "\n"), -1) {
		quoted = append(quoted, match[1])
	}
	return p, quoted
}

func TestTheArchitectureNamesEveryPartOfInternal(t *testing.T) {
	_, quoted := architecture(t)
	entries, err := os.ReadDir("internal")
	testkit.Must(t, err)
	if len(entries) > 15 {
		t.Errorf("internal/ has %d entries; put a new package under the part that owns it", len(entries))
	}
	for _, entry := range entries {
		if !slices.Contains(quoted, "internal/"+entry.Name()) {
			t.Errorf("docs/architecture.md does not say what internal/%s holds", entry.Name())
		}
	}
}

func TestTheArchitectureNamesOnlyWhatExists(t *testing.T) {
	_, quoted := architecture(t)
	declared := declarations(t)
	path, name := regexp.MustCompile(`^[a-z]+(/[a-z0-9.]+)+$`), regexp.MustCompile(`^([a-z0-9]+(\.[A-Z]\w*)+|Test\w+)$`)
	for _, text := range quoted {
		if name.MatchString(text) && !declared[text] {
			t.Errorf("nothing is declared as %s", text)
		}
		if path.MatchString(text) {
			_, fromRoot := os.Stat(text)
			if _, fromBroker := os.Stat("internal/broker/" + text); fromRoot != nil && fromBroker != nil {
				t.Errorf("there is no %s", text)
			}
		}
	}
}

func TestTheArchitecturesRoutesAreCargos(t *testing.T) {
	p, _ := architecture(t)
	source, err := os.ReadFile("internal/broker/protocol/cargo/protocol.go")
	testkit.Must(t, err)
	example := p.blocks[slices.IndexFunc(p.blocks, func(b block) bool { return b.language == "go" })]
	for line := range strings.Lines(example.text) {
		if !strings.Contains(string(source), line) {
			t.Errorf("Cargo's table has no line %s", line)
		}
	}
}

// declarations returns package.Name, package.Type.Method and TestName for all that api and internal declare.
func declarations(t *testing.T) map[string]bool {
	declared := map[string]bool{}
	for _, root := range []string{"api", "internal"} {
		testkit.Must(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
			if err != nil {
				return err
			}
			ast.Inspect(file, func(node ast.Node) bool {
				switch d := node.(type) {
				case *ast.TypeSpec:
					declared[file.Name.Name+"."+d.Name.Name] = true
				case *ast.FuncDecl:
					owner := file.Name.Name
					if d.Recv != nil {
						owner += "." + strings.TrimPrefix(types.ExprString(d.Recv.List[0].Type), "*")
					}
					declared[owner+"."+d.Name.Name], declared[d.Name.Name] = true, true
				}
				return true
			})
			return nil
		}))
	}
	return declared
}
