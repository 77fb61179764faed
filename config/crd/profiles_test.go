package crd_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/config/crd"
	"github.com/postern-dev/postern/internal/job/ambient"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// profileEnum returns the values that the API server accepts in an OIDCProvider's spec.profile.
func profileEnum(t *testing.T) []v1alpha1.Profile {
	t.Helper()
	definitions, err := crd.Definitions()
	if err != nil {
		t.Fatal(err)
	}
	var names []v1alpha1.Profile
	for _, definition := range definitions {
		for _, value := range definition.Spec.Versions[0].Schema.OpenAPIV3Schema.Properties["spec"].Properties["profile"].Enum {
			var name v1alpha1.Profile
			if err := json.Unmarshal(value.Raw, &name); err != nil {
				t.Fatal(err)
			}
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		t.Fatal("no CRD has an enum in spec.profile")
	}
	return names
}

func TestEveryPlatformHasAProfileATokenSourceAndAPage(t *testing.T) {
	for _, name := range profileEnum(t) {
		if profile.Named(name) == nil {
			t.Errorf("%s has no entry in profile.All", name)
		}
		if name == v1alpha1.ProfileGeneric {
			continue // It stands for any other issuer, so it is no platform.
		}
		if !slices.Contains(ambient.Platforms(), name) {
			t.Errorf("%s has no token source in internal/job/ambient", name)
		}
		if _, err := os.Stat(filepath.Join("..", "..", "docs", "ci", strings.ToLower(string(name))+".md")); err != nil {
			t.Errorf("%s has no page: %v", name, err)
		}
	}
}

func TestEveryProfileIsInTheEnum(t *testing.T) {
	enum := profileEnum(t)
	for _, p := range profile.All {
		if !slices.Contains(enum, p.Name) {
			t.Errorf("the CRD refuses the profile %s; add it to the enum, and run make generate", p.Name)
		}
	}
}
