package promises

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"

	"github.com/postern-dev/postern/internal/testkit"
)

const keepExports = "Keep each released export, if need be as a deprecated forwarder, in one file for each package."

func TestGoAPI(t *testing.T) {
	public, compiled := loadPublicPackages(t)
	current := writeAPI(t, public)
	eachRelease(t, func(t *testing.T, r release) {
		released := r.recorded(t, "api.go.txt", func() string { return current })
		before, after := mustCompile(t, compiled, "api", released), mustCompile(t, compiled, "api", current)
		r.report(t, "the Go API has changed", incompatibleChanges(before, after), keepExports)
		r.report(t, "exported by accident", promotedAdditions(before, after),
			"A public type embeds this internal one, so its members are public. Write a function, or unexport the member.")

		if _, err := compile(asOutsider{compiled}, "example.com/program", read(t, r.given("program.go"))); err != nil {
			r.report(t, "a program has stopped compiling", []string{err.Error()}, keepExports)
		}
	})
}

// loadPublicPackages returns every package that another module can import, as the compiler sees it.
func loadPublicPackages(t *testing.T) (public []*types.Package, compiled types.Importer) {
	t.Helper()
	var paths []string
	for _, path := range goList(t, `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...") {
		if !isInternal(path) {
			paths = append(paths, path)
		}
	}
	exportData := map[string]string{}
	for _, line := range goList(t, "{{.ImportPath}} {{.Export}}", append([]string{"-export", "-deps"}, paths...)...) {
		path, file, _ := strings.Cut(line, " ")
		exportData[path] = file
	}
	compiled = importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		if exportData[path] == "" {
			return nil, fmt.Errorf("%s is gone, or no public package uses it any more", path)
		}
		return os.Open(exportData[path])
	})
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		testkit.Must(t, err)
		public = append(public, pkg)
	}
	return public, compiled
}

func goList(t *testing.T, format string, args ...string) []string {
	t.Helper()
	var complaints strings.Builder
	command := exec.CommandContext(t.Context(), "go", append([]string{"list", "-f", format}, args...)...)
	command.Dir, command.Stderr = repository, &complaints
	output, err := command.Output()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, &complaints)
	}
	return lines(string(output))
}

// asOutsider imports as a program in another module does.
type asOutsider struct{ types.Importer }

func (o asOutsider) Import(path string) (*types.Package, error) {
	if isInternal(path) {
		return nil, fmt.Errorf("%s is internal", path)
	}
	return o.Importer.Import(path)
}

func compile(imports types.Importer, path, source string) (*types.Package, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path+".go", source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: imports}).Check(path, files, []*ast.File{file}, nil)
}

func mustCompile(t *testing.T, imports types.Importer, path, source string) *types.Package {
	t.Helper()
	pkg, err := compile(imports, path, source)
	testkit.Must(t, err)
	return pkg
}

func incompatibleChanges(before, after *types.Package) (breaks []string) {
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			breaks = append(breaks, inUsersWords(change.Message))
		}
	}
	return breaks
}

// promotedAdditions lists the new members of the internal types that released structs embed.
func promotedAdditions(before, after *types.Package) (added []string) {
	for _, name := range before.Scope().Names() {
		if old, now := before.Scope().Lookup(name), after.Scope().Lookup(name); old.Exported() && now != nil {
			for _, member := range lost(membersOfEmbedded(now), append(membersOfEmbedded(old), members(old.Type())...)) {
				added = append(added, inUsersWords(name)+"."+member)
			}
		}
	}
	return added
}

func membersOfEmbedded(object types.Object) (names []string) {
	structure, ok := object.Type().Underlying().(*types.Struct)
	if !ok {
		return nil
	}
	for field := range structure.Fields() {
		if field.Embedded() && !field.Exported() {
			names = append(names, members(field.Type())...)
		}
	}
	return names
}

// members lists the exported methods and fields of a type, promoted ones included.
func members(of types.Type) (names []string) {
	if pointer, ok := of.(*types.Pointer); ok {
		of = pointer.Elem()
	}
	receiver := of
	if !types.IsInterface(of) {
		receiver = types.NewPointer(of)
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			names = append(names, method.Obj().Name())
		}
	}
	if structure, ok := of.Underlying().(*types.Struct); ok {
		for field := range structure.Fields() {
			if field.Exported() {
				names = append(names, field.Name())
			}
			if field.Embedded() {
				names = append(names, members(field.Type())...)
			}
		}
	}
	return names
}
