package oci_test

import (
	"net/http"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
)

func TestASpentTokenGetsNoCatalog(t *testing.T) {
	h := start(t, "", pagedCatalog([]string{"widgets/app"}))
	h.Apply(h.rules("", "singleUse: true,"))
	h.get(h.token, "/v2/_catalog").Want(t, http.StatusOK, "", "widgets/app")
	session := h.registryToken(h.token, "registry:catalog:*", "repository:widgets/app:pull").Token
	h.get(h.token, "/v2/_catalog").Want(t, http.StatusUnauthorized, denial.TokenReused)
	h.get(session, "/v2/_catalog").Want(t, http.StatusOK, "", "widgets/app")
}
