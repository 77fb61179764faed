package manifest

import (
	"context"
	"fmt"
	"sync"

	"k8s.io/apiextensions-apiserver/pkg/apis/apiextensions"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/cel"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/defaulting"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/listtype"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	celconfig "k8s.io/apiserver/pkg/apis/cel"

	"github.com/postern-dev/postern/config/crd"
)

// kindSchema does to an object what the API server does on create, with the API server's own code.
// https://github.com/kubernetes/apiextensions-apiserver/blob/v0.37.2/pkg/registry/customresource/strategy.go
type kindSchema struct {
	structural *schema.Structural
	openAPI    validation.SchemaValidator
	rules      *cel.Validator
}

// schemas holds a schema for each postern.dev kind.
var schemas = sync.OnceValue(func() map[string]*kindSchema {
	byKind, err := compileSchemas()
	if err != nil {
		panic(fmt.Sprintf("the embedded CRDs are broken: %v", err))
	}
	return byKind
})

func compileSchemas() (map[string]*kindSchema, error) {
	definitions, err := crd.Definitions()
	if err != nil {
		return nil, err
	}
	byKind := map[string]*kindSchema{}
	for _, definition := range definitions {
		var props apiextensions.JSONSchemaProps
		if err := apiextensionsv1.Convert_v1_JSONSchemaProps_To_apiextensions_JSONSchemaProps(
			definition.Spec.Versions[0].Schema.OpenAPIV3Schema, &props, nil); err != nil {
			return nil, err
		}
		delete(props.Properties, "status") // which a create ignores
		s := &kindSchema{}
		if s.structural, err = schema.NewStructural(&props); err != nil {
			return nil, err
		}
		if s.openAPI, _, err = validation.NewSchemaValidator(&props); err != nil {
			return nil, err
		}
		s.rules = cel.NewValidator(s.structural, true, celconfig.PerCallLimit)
		byKind[definition.Spec.Names.Kind] = s
	}
	return byKind, nil
}

// apply fills in the object's defaults, and validates it.
func (s *kindSchema) apply(object map[string]any) field.ErrorList {
	defaulting.Default(object, s.structural)
	errs := validation.ValidateCustomResource(nil, object, s.openAPI)
	errs = append(errs, listtype.ValidateListSetsAndMaps(nil, s.structural, object)...)
	if len(errs) == 0 { // CEL rules count on the types and bounds.
		errs, _ = s.rules.Validate(context.Background(), nil, s.structural, object, nil, celconfig.RuntimeCELCostBudget)
	}
	return errs
}

// The shapes of what the CRDs do not describe.
var (
	textShape  = schema.Structural{Generic: schema.Generic{Type: "string"}}
	textsByKey = schema.Structural{
		Generic:              schema.Generic{Type: "object"},
		AdditionalProperties: &schema.StructuralOrBool{Structural: &textShape},
	}
	// ignored marks a field that is known and not read.
	ignored = schema.Structural{}

	// The fields that the API server sets are accepted, so that the output of kubectl get can be read. They
	// are ignored, so that a file cannot choose an object's age or UID.
	metadataShape = mapping(map[string]schema.Structural{
		"name": textShape, "namespace": textShape, "labels": textsByKey, "annotations": textsByKey,
		"uid": ignored, "resourceVersion": ignored, "generation": ignored, "generateName": ignored,
		"creationTimestamp": ignored, "deletionTimestamp": ignored, "deletionGracePeriodSeconds": ignored,
		"managedFields": ignored, "ownerReferences": ignored, "finalizers": ignored, "selfLink": ignored,
	})
)

func mapping(properties map[string]schema.Structural) schema.Structural {
	return schema.Structural{Generic: schema.Generic{Type: "object"}, Properties: properties}
}

// manifestShape is the shape of a whole manifest that has these fields beside the usual ones.
func manifestShape(own map[string]schema.Structural) *schema.Structural {
	own["apiVersion"], own["kind"], own["metadata"], own["status"] = textShape, textShape, metadataShape, ignored
	shape := mapping(own)
	return &shape
}
