package cluster

import (
	"encoding/json"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/api/v1alpha1"
)

// Trim drops what Postern never reads before an object is cached. That is most of a rule's size.
func Trim(item any) (any, error) {
	object, ok := item.(client.Object)
	if !ok {
		return item, nil
	}
	object.SetManagedFields(nil)
	if StatusOf(object) != nil {
		RestoreNullClaims(object)
		object.SetAnnotations(nil)
		object.SetLabels(nil)
	}
	return object, nil
}

// RestoreNullClaims puts back the claims that the author wrote as null, so that the compiler refuses them.
//
// An author who writes "ref:" and forgets the value has written null. kubectl apply takes that to mean
// "remove this field", so the stored rule would match every ref. Only the last-applied-configuration
// annotation still shows what was written. The meaning of null is that of a merge patch:
// https://www.rfc-editor.org/rfc/rfc7396#section-2
func RestoreNullClaims(object client.Object) {
	claims, field := ClaimsOf(object)
	applied := object.GetAnnotations()[corev1.LastAppliedConfigAnnotation]
	if claims == nil || !strings.Contains(applied, ":null") {
		return
	}
	var manifest struct {
		Spec map[string]json.RawMessage `json:"spec"`
	}
	var written map[string]json.RawMessage
	if json.Unmarshal([]byte(applied), &manifest) != nil || json.Unmarshal(manifest.Spec[field], &written) != nil {
		return
	}
	for claim, value := range written {
		if _, set := (*claims)[claim]; set || string(value) != "null" {
			continue
		}
		if *claims == nil {
			*claims = v1alpha1.Claims{}
		}
		(*claims)[claim] = apiextensionsv1.JSON{}
	}
}
