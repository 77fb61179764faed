package manifest

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

// rule is a publisher, given as NAME or NAMESPACE/NAME.
func rule(id string) string {
	metadata := "name: " + id
	if namespace, name, ok := strings.Cut(id, "/"); ok {
		metadata = "name: " + name + ", namespace: " + namespace
	}
	return edit(publisherYAML, "name: release, namespace: widgets", metadata)
}

func loader(t *testing.T, args ...string) *Loader {
	t.Helper()
	sources, err := ParseSources(args)
	must(t, err)
	return NewLoader(sources, Options{Stdin: strings.NewReader(rule("piped/in"))})
}

// inForce lists the publishers that were admitted and not rejected.
func inForce(set *Set) string {
	var ids []string
	for _, p := range set.Objects.Publishers {
		ref := releaseRef
		if ref.Namespace, ref.Name = p.Namespace, p.Name; set.Objects.Rejected[ref] == "" {
			ids = append(ids, p.Namespace+"/"+p.Name)
		}
	}
	slices.Sort(ids)
	return strings.Join(ids, " ")
}

func expect(t *testing.T, set *Set, publishers string, problems ...string) {
	t.Helper()
	if got := inForce(set); got != publishers || len(set.Problems) != len(problems) {
		t.Errorf("in force: %q, want %q; problems, of which %d were expected:\n%s", got, publishers, len(problems), report(set))
	}
	for _, want := range problems {
		if !strings.Contains(report(set), want) {
			t.Errorf("no %q in\n%s", want, report(set))
		}
	}
}

func TestFoldersAndStandardInput(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "rules/a.yaml", rule("a/yaml"))
	write(t, "rules/deep/er/b.YML", rule("a/yml"))
	write(t, "rules/a.yaml~", rule("a/backup"))
	write(t, "rules/.git/c.yaml", rule("a/hidden"))
	write(t, "rules/broken.yaml", "a: [")
	write(t, "x=y.txt", rule("a/named"))
	must(t, os.Symlink("..", "rules/deep/loop"))
	l := loader(t, "rules", "rules/a.yaml", "./x=y.txt", "-")
	for range 2 {
		expect(t, l.Load(), "a/named a/yaml a/yml piped/in", "rules/broken.yaml:1: not valid YAML")
	}
}

func TestBadSources(t *testing.T) {
	for _, arg := range []string{"", "team=", "Team_A=rules", "=rules"} {
		if sources, err := ParseSources([]string{arg}); err == nil {
			t.Errorf("%q gave %v", arg, sources)
		}
	}
	if CheckPresent([]Source{{Path: "gone"}}) == nil || CheckPresent([]Source{{Path: "gone", Namespace: "team"}, {Path: Stdin}}) != nil {
		t.Error("only the platform's paths must exist")
	}
}

// mount swaps in new content as the kubelet does for a ConfigMap.
func mount(t *testing.T, folder, version string, files map[string]string) {
	t.Helper()
	for name, text := range files {
		write(t, filepath.Join(folder, version, name), text)
	}
	must(t, os.Symlink(version, filepath.Join(folder, "..tmp")))
	must(t, os.Rename(filepath.Join(folder, "..tmp"), filepath.Join(folder, "..data")))
	for name := range files {
		top, _, _ := strings.Cut(name, "/")
		_ = os.Symlink(filepath.Join("..data", top), filepath.Join(folder, top)) // It may be there already.
	}
}

func TestConfigMapFolders(t *testing.T) {
	t.Chdir(t.TempDir())
	l := loader(t, "platform", "*=platform/teams", "b=team")
	for _, version := range []string{"one", "two"} {
		mount(t, "platform", ".."+version, map[string]string{"r.yaml": rule("p/" + version), "teams/a/r.yaml": rule(version)})
		mount(t, "team", ".."+version, map[string]string{"r.yaml": rule(version)})
		expect(t, l.Load(), "a/"+version+" b/"+version+" p/"+version)
	}
}

func TestATeamsFolderIsHeldToItsNamespace(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "platform/all.yaml", providerYAML+"---\n"+rule("admin/ops"))
	write(t, "teams/b/rule.yaml", rule("b/own"))
	write(t, "teams/a/rule.yaml", strings.Join([]string{
		rule("own"), rule("b/own"), rule("admin/mine"), providerYAML,
		"{apiVersion: v1, kind: Namespace, metadata: {name: a, labels: {admin: 'true'}}}\n",
		"{apiVersion: v1, kind: Secret, metadata: {name: s}, stringData: {token: x}}\n",
		"{apiVersion: rbac.authorization.k8s.io/v1, kind: RoleBinding, metadata: {name: r}}\n",
	}, "---\n"))
	must(t, os.Symlink("../../platform", "teams/a/up"))
	must(t, os.Symlink("teams/a/rule.yaml", "shortcut.yaml"))
	for _, args := range [][]string{
		{"platform", "a=teams/a", "b=teams/b"},
		{".", "*=teams"},
		{"teams/a/rule.yaml", ".", "b=teams/b/", "a=./teams/a"},
	} {
		set := loader(t, args...).Load()
		expect(t, set, "a/own admin/ops b/own",
			"TrustedPublisher b/own: metadata.namespace: this file is held to namespace \"a\"", "admin/mine", "OIDCProvider github: kind",
			"Namespace a: kind", "Secret postern-system/s: kind", "RoleBinding r: kind", "teams/a/up: is a link that leaves")
		if o := set.Objects; len(o.Providers) != 1 || len(o.Rejected)+len(o.Secrets) > 0 || o.Namespaces["a"]["admin"] != "" {
			t.Errorf("%v: got %+v", args, o)
		}
	}
}

func TestWhatTheTeamsFolderRefuses(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "platform/rule.yaml", rule("admin/ops"))
	write(t, "teams/loose.yaml", rule("admin/loose"))
	write(t, "teams/Not_A_Namespace/rule.yaml", rule("odd"))
	write(t, "teams/big/rule.yaml", rule("big")+strings.Repeat("#", maxTeamBytes))
	write(t, "teams/small/rule.yaml", rule("small"))
	must(t, os.Symlink("../platform", "teams/thief"))
	expect(t, loader(t, ".", "*=teams").Load(), "admin/ops small/small",
		"loose.yaml: is in no team's folder", "is not named after a namespace", "a team's folder may hold", "thief: is a link")
}

func TestOnlyAnUnparsableFileKeepsItsLastGoodContent(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "a.yaml", rule("a/one"))
	write(t, "rules/b.yaml", rule("b/one"))
	l := loader(t, "a.yaml", "rules")
	expect(t, l.Load(), "a/one b/one")

	write(t, "a.yaml", "a: [")
	write(t, "rules/b.yaml", rule("b/two"))
	expect(t, l.Load(), "a/one b/two", "its last good content stays in force")

	write(t, "a.yaml", edit(rule("a/one"), "spec:", "spec:\n  suspended: true"))
	expect(t, l.Load(), "b/two", `unknown field "suspended"`)

	write(t, "a.yaml", rule("a/one"))
	expect(t, l.Load(), "a/one b/two")

	// A link to itself makes the folder unreadable, even to root.
	must(t, os.Rename("rules", "away"))
	must(t, os.Symlink("rules", "rules"))
	expect(t, l.Load(), "a/one b/two", "rules: cannot be read")

	must(t, os.Remove("a.yaml"))
	must(t, os.Remove("rules"))
	expect(t, l.Load(), "", "a.yaml: cannot be read", "rules: cannot be read")
}

func TestAFileThatIsBeingWrittenWaits(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "a.yaml", rule("a/old"))
	write(t, "b.yaml", rule("b/old"))
	l := loader(t, ".")
	l.Load()

	write(t, "a.yaml", "")
	write(t, "b.yaml", rule("b/newer"))
	before := scan(l.sources)
	write(t, "a.yaml", rule("a/half"))
	l.refresh(before, scan(l.sources))
	expect(t, l.set(), "a/old b/newer")
}

func TestWatch(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "a.yaml")
	write(t, path, rule("a/one"))
	l := loader(t, folder)
	l.Load()

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	sets := make(chan *Set)
	go func() {
		defer close(sets)
		l.Watch(ctx, func(set *Set) { sets <- set })
	}()
	await := func(want string) {
		t.Helper()
		for set := range sets {
			if inForce(set) == want {
				return
			}
		}
		t.Fatalf("never saw %q", want)
	}

	// The same size and the same time, as on a file system with a coarse clock.
	info, err := os.Stat(path)
	must(t, err)
	write(t, path, rule("a/two"))
	must(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
	await("a/two")

	write(t, filepath.Join(folder, "new", "b.yaml"), rule("b/one"))
	await("a/two b/one")
	must(t, os.Remove(path))
	await("b/one")
}
