package broker

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/config/crd"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/testkit"
)

// typesInTheAPI returns the enum of an Upstream's spec.type.
func typesInTheAPI(t *testing.T) (types []v1alpha1.UpstreamType) {
	definitions, err := crd.Definitions()
	testkit.Must(t, err)
	for _, definition := range definitions {
		if definition.Spec.Names.Kind != v1alpha1.UpstreamKind {
			continue
		}
		for _, value := range definition.Spec.Versions[0].Schema.OpenAPIV3Schema.Properties["spec"].Properties["type"].Enum {
			types = append(types, v1alpha1.UpstreamType(strings.Trim(string(value.Raw), `"`)))
		}
	}
	return types
}

func TestEveryTypeHasOneEcosystemAndOneProtocol(t *testing.T) {
	var ecosystems, protocols []v1alpha1.UpstreamType
	for _, e := range ecosystem.All() {
		if ecosystems = append(ecosystems, e.Type); e.Name == nil || e.Pattern == nil || len(e.Actions) == 0 || len(e.Reads) == 0 || len(e.Downloads) == 0 {
			t.Errorf("the ecosystem of %s needs Name, Pattern, Actions, Reads and Downloads", e.Type)
		}
	}
	for _, p := range newProtocols() {
		if protocols = append(protocols, p.Type); p.Serve == nil || p.Refuse == nil {
			t.Errorf("the protocol of %s needs Serve and Refuse", p.Type)
		}
	}
	inEnum := typesInTheAPI(t)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(inEnum, ecosystems, protocols)))) {
		if !slices.Contains(inEnum, name) {
			t.Errorf("the CRD refuses the type %s; add it to the Enum marker of v1alpha1.UpstreamType, and run make generate", name)
		}
		if !slices.Contains(ecosystems, name) {
			t.Errorf("%s has no file in internal/policy/ecosystem that registers it", name)
		}
		switch first := slices.Index(protocols, name); {
		case first < 0:
			t.Errorf("%s has no line in broker/protocols.go", name)
		case slices.Contains(protocols[first+1:], name):
			t.Errorf("%s has more than one line in broker/protocols.go", name)
		}
	}
}

// A block that no ecosystem describes would be accepted on any type in file mode, and its addresses never checked.
func TestEverySettingsBlockBelongsToOneEcosystem(t *testing.T) {
	blocks := 0
	for field := range reflect.TypeFor[v1alpha1.UpstreamSpec]().Fields() {
		if !strings.HasSuffix(field.Type.String(), "Settings") {
			continue
		}
		blocks++
		var spec v1alpha1.UpstreamSpec
		reflect.ValueOf(&spec).Elem().FieldByIndex(field.Index).Set(reflect.New(field.Type.Elem()))
		var owners []string
		for _, e := range ecosystem.All() {
			if e.Settings != nil && e.Settings.Present(&spec) {
				owners = append(owners, e.Settings.Field)
			}
		}
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !slices.Equal(owners, []string{name}) {
			t.Errorf("spec.%s is described as %v", name, owners)
		}
	}
	if blocks == 0 {
		t.Error("found no block of settings")
	}
}
