package pulp_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
)

// guardSecrets puts widget-secret* behind a guard, which admits the job or does not.
func (w *world) guardSecrets(admitted bool) {
	w.broker.Apply(w.objects(`guards: [{guard: secret, names: ["default/python/widget-secret*"]}]`) +
		brokertest.Object("ContentGuard", "secret", fmt.Sprintf("inheritGrants: %t, readers: [{provider: ci, users: [ada]}]", admitted)))
}

func TestRenamingAcrossAGuardNeedsThatGuard(t *testing.T) {
	w := newWorld(t)
	const served = api + "distributions/python/pypi/" + id + "/"
	for _, admitted := range []bool{false, true} {
		w.guardSecrets(admitted)
		for _, c := range []struct {
			href, name, basePath, change string
			crosses                      bool
		}{
			{repository, "widget", "", `{"name": "widget-secret-2"}`, true},
			{repository, "widget-secret", "", `{"name": "widget"}`, true},
			{repository, "widget-secret", "", `{"name": "widget-secret-2"}`, false},
			{repository, "widget", "", `{"name": "widget-2"}`, false},
			{served, "widget", "widget", `{"name": "widget-secret"}`, true},
			{served, "widget", "widget", `{"base_path": "widget-secret"}`, true},
			// Each of these would leave the guard in place, but two of them in Pulp's queue would not.
			{served, "widget-secret", "widget-secret", `{"name": "widget"}`, true},
			{served, "widget-secret", "widget-secret", `{"base_path": "widget"}`, true},
			{served, "widget-secret", "widget", `{"name": "widget", "base_path": "widget-secret"}`, true},
			{served, "widget-secret", "widget", `{"name": "widget-secret-2", "base_path": "widget-2"}`, false},
			{served, "widget-secret", "widget", `{"hidden": true}`, false},
		} {
			w.on(c.href, reply(200, fmt.Sprintf(`{"pulp_href": %q, "name": %q, "base_path": %q}`, c.href, c.name, c.basePath)))
			got, want := w.do(w.token, "PATCH", c.href, c.change), http.StatusOK
			if c.crosses && !admitted {
				want = http.StatusForbidden
			}
			if got.Status != want || (want != http.StatusOK && !strings.Contains(got.Body, "content guard")) {
				t.Errorf("admitted %t, %+v: got %d %s, want %d", admitted, c, got.Status, got.Body, want)
			}
		}
	}
}

func TestDeletingARepositoryDoesNotFreeItsContent(t *testing.T) {
	w := newWorld(t)
	const unit = api + "content/python/packages/" + id + "/"
	w.on(unit, reply(200, `{"pulp_href": "`+unit+`"}`))
	w.on(api+"repositories/", reply(200, `{"results": []}`))
	narrow := w.objects
	w.objects = func(widgets string) string {
		return strings.Replace(narrow(widgets), "default/python/widget**", "default/python/**", 1)
	}
	const add = `{"add_content_units": ["` + unit + `"]}`
	w.broker.Apply(w.objects(""))
	w.do(w.token, "POST", repository+"modify/", add).Want(t, http.StatusAccepted, "")
	w.guardSecrets(false)
	w.do(w.token, "POST", repository+"modify/", add).Want(t, http.StatusForbidden, denial.NotGranted, "in no repository")
	w.do(w.token, "GET", unit, "").Want(t, http.StatusForbidden, denial.NotGranted, "in no repository")
}

func TestASpentTokenListsOnlyWhatItsOtherPublishersMay(t *testing.T) {
	w := newWorld(t)
	w.on(api+"distributions/", reply(200, `{"count": 2, "results": [`+distribution+`, `+strings.NewReplacer("widget", "widget-once", id, otherID).Replace(distribution)+`]}`))
	w.broker.Apply(strings.Replace(w.objects(""), "domain: widgets}]", "domain: widgets}], singleUse: true", 1) +
		brokertest.Object("TrustedPublisher", "widgets/reader", `provider: ci, claims: {repository_owner_id: 4711}, grants: [{upstream: pulp, role: reader, names: [default/python/widget]}]`))
	w.do(w.token, "GET", "/pulp/content/", "").Want(t, http.StatusOK, "", "widget-once/")
	w.broker.Session(t, w.token)
	if page := w.do(w.token, "GET", "/pulp/content/", "").Want(t, http.StatusOK, "", "widget/").Body; strings.Contains(page, "widget-once") {
		t.Error(page)
	}
}
