package ecosystem

import (
	"slices"
	"testing"
)

func TestPulpNames(t *testing.T) {
	for name, valid := range map[string]bool{
		"prod/file/widget": true, "default/container/acme/app": true, "prod/python/My Index": true,
		"prod/file": false, "prod/rpm/widget": false, "prod/file/ widget": false, "prod/file/widget/": false,
		"prod/file/a/../b": false, "content/file/widget": false, "pro.d/file/widget": false,
	} {
		if _, err := pulp.Name(name); (err == nil) != valid {
			t.Errorf("the name %q: %v", name, err)
		}
	}
	for pattern, valid := range map[string]bool{
		"**": true, "prod/**": true, "prod/file/widget-*": true, "*/python/**": true, "prod/*/widget": true,
		"prod/*": false, "prod/rpm/**": false, "prod/widget": false, "widget-*": false,
	} {
		if _, err := pulp.Parse(pattern); (err == nil) != valid {
			t.Errorf("the pattern %q: %v", pattern, err)
		}
	}
}

func TestPulpAliases(t *testing.T) {
	const id = "01a2992d-39c1-7de1-847b-f011d24a7ae4"
	for text, want := range map[string]string{
		"/pulp/prod/api/v3/repositories/file/file/" + id + "/":            "prn:file.filerepository:" + id,
		"prn:python.pythondistribution:" + id:                             "prn:python.pythondistribution:" + id,
		"/pulp/prod/api/v3/repositories/file/file/" + id + "/versions/1/": "",
		"prn:core.task:" + id:                                             "",
	} {
		if got, ok := pulp.Alias(text); got != want || ok != (want != "") {
			t.Errorf("the alias of %q is %q, want %q", text, got, want)
		}
	}
}

func TestPulpRolesHoldOnlyKnownActions(t *testing.T) {
	for _, sets := range []map[string][]string{pulp.Roles, pulp.Shorthands} {
		for name, actions := range sets {
			for _, action := range actions {
				if !slices.Contains(pulp.Actions, action) {
					t.Errorf("%s holds the unknown action %s", name, action)
				}
			}
		}
	}
	for _, action := range pulp.Roles["file.filerepository_viewer"] {
		if !slices.Contains(pulp.Reads, action) {
			t.Errorf("a viewer holds %s", action)
		}
	}
}
