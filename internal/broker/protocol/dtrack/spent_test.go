package dtrack_test

import (
	"testing"

	"github.com/postern-dev/postern/internal/denial"
)

func TestASpentTokenListsNoProjects(t *testing.T) {
	w := newWorld(t)
	w.change(&w.extra, publisher("widgets", "once", "role: publisher, domain: widgets", "singleUse: true"))
	token, name := w.token("once"), w.name("widgets")
	w.api(token, "GET", "/api/v1/project", "").Want(t, 200, "")
	w.postPIA(token, piaBody(name, "1", largeBOM("once"))).Want(t, 200, "")
	w.api(token, "GET", "/api/v1/project", "").Want(t, 401, denial.TokenReused)
	w.api(token, "GET", "/api/v1/project?name="+name, "").Want(t, 200, "", name)
}
