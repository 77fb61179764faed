package policy_test

import (
	"testing"

	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/testkit"
)

func spanFixture(t *testing.T) *fixture {
	return (&fixture{t: t}).provider("ci", fixtureProvider).upstream("images", fixtureUpstream+`domains: [
		{name: whole, namespaces: [widgets], names: ["a/**"], guards: [{guard: gone, names: ["a/secret/**"]}]},
		{name: part, namespaces: [widgets], names: ["b/widget**"]},
		{name: frozen, namespaces: [gadgets], names: ["b/gadget**"], allowedActions: [read]}]`)
}

func namePattern(t *testing.T, text string) glob.Pattern {
	parsed, err := glob.Parse(text)
	testkit.Must(t, err)
	return parsed
}

func TestHoldingAllAndSome(t *testing.T) {
	for _, c := range []struct {
		namespace, grant, scope, action, names string
		all, some                              bool
	}{
		{"widgets", "domain: whole", "", "publish", "a/**", true, true},
		{"widgets", "domain: whole", "", "delete", "a/**", false, false},
		{"widgets", "domain: whole", "", "publish", "b/**", false, false},
		{"widgets", "domain: whole", "images:a/x:*", "publish", "a/**", false, true},
		{"widgets", "domain: whole", "images:a/**:read", "publish", "a/**", false, false},
		{"widgets", `names: ["a/*"]`, "", "publish", "a/**", false, true},
		{"widgets", `names: ["b/**"]`, "", "publish", "b/**", false, true},
		{"widgets", `names: ["**"]`, "", "read", "b/gadget/**", false, false},
		{"platform", "global: true", "", "read", "b/**", true, true},
		{"platform", "global: true", "", "publish", "b/**", false, true},
	} {
		index := spanFixture(t).publisher(c.namespace+"/p", widgetClaims+"grants: [{upstream: images, role: publisher, "+c.grant+"}]").compile()
		caller, u := jobOf(t, index, widgetJob()), index.Upstreams["images"]
		if c.scope != "" {
			scope, err := index.ParseScope(c.scope)
			testkit.Must(t, err)
			caller = caller.Narrow(scope)
		}
		all := len(caller.GrantingEveryName(noon, u, c.action, namePattern(t, c.names))) > 0
		some := len(caller.GrantingSomeName(noon, u, c.action, namePattern(t, c.names))) > 0
		if all != c.all || some != c.some {
			t.Errorf("%+v: got all %v and some %v", c, all, some)
		}
	}
}

func TestAMissingGuardStillGuards(t *testing.T) {
	u := spanFixture(t).compile().Upstreams["images"]
	if u.GuardOf("a/secret/x") != "gone" || u.GuardOf("a/open") != "" || u.GuardOf("c") != "" {
		t.Error("GuardOf names the wrong guard")
	}
	if !u.GuardsSome(namePattern(t, "a/**")) || u.GuardsSome(namePattern(t, "a/open/**")) || u.GuardsSome(namePattern(t, "b/**")) {
		t.Error("GuardsSome is wrong")
	}
}
