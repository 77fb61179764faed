package policy_test

import (
	"fmt"
	"testing"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

func TestASessionFollowsItsPublisher(t *testing.T) {
	base := func() *fixture { return usualFixture(t).publisher("widgets/release", widgetClaims+widgetGrant) }
	state, _ := jobOf(t, base().compile(), widgetJob()).SessionState(noon)
	for name, c := range map[string]struct {
		change func(*fixture)
		code   denial.Code
	}{
		"nothing changes":      {func(*fixture) {}, ""},
		"a team is admitted":   {func(f *fixture) { f.Providers[0].Spec.AllowedNamespaces = []string{"widgets", "new"} }, ""},
		"its grant widens":     {func(f *fixture) { f.Publishers[0].Spec.Grants[0].Role = "maintainer" }, ""},
		"its grant narrows":    {func(f *fixture) { f.Publishers[0].Spec.Grants[0].Role = "reader" }, denial.NotGranted},
		"it is deleted":        {func(f *fixture) { f.Publishers = nil }, denial.NoPublisher},
		"it is made anew":      {func(f *fixture) { f.Publishers[0].UID = "another" }, denial.NoPublisher},
		"it is suspended":      {func(f *fixture) { f.Publishers[0].Spec.Suspend = true }, denial.NoPublisher},
		"its claims change":    {func(f *fixture) { delete(f.Publishers[0].Spec.Claims, "repository") }, denial.NoPublisher},
		"it gains a condition": {func(f *fixture) { f.Publishers[0].Spec.Condition = "true" }, denial.NoPublisher},
		"its triggers change":  {func(f *fixture) { f.Publishers[0].Spec.AdditionalTriggers = []string{"x"} }, denial.NoPublisher},
		"its team is shut out": {func(f *fixture) { f.Providers[0].Spec.AllowedNamespaces = []string{"new"} }, denial.NoPublisher},
		"its provider changes": {func(f *fixture) { f.Providers[0].Spec.Audiences = []string{"new"} }, denial.NoPublisher},
		"its provider is gone": {func(f *fixture) { f.Providers = nil }, denial.NoPublisher},
		"only a new one fits":  {func(f *fixture) { f.Publishers[0].Name = "renamed" }, denial.NoPublisher},
	} {
		t.Run(name, func(t *testing.T) {
			f := base()
			c.change(f)
			expect(t, f.compile().Resume(state), "publish widget", c.code)
		})
	}
}

func TestScopesOnlyNarrow(t *testing.T) {
	index := usualFixture(t).publisher("widgets/release", widgetClaims+`grants: [{upstream: images, role: publisher, names: [widget, "widget/${repository_id}"]}]`).compile()
	narrow := func(p *policy.Principal, text string) *policy.Principal {
		scope, err := index.ParseScope(text)
		testkit.Must(t, err)
		if scope.String() != text {
			t.Errorf("%q prints as %q", text, scope)
		}
		state, _ := p.Narrow(scope).SessionState(noon)
		return index.Resume(state)
	}
	first := narrow(jobOf(t, index, widgetJob()), "images:widget/**:read,delete")
	for _, session := range []*policy.Principal{first, narrow(first, "images"), narrow(first, "images:**:*")} {
		expect(t, session, "read widget/1234", "")
		expect(t, session, "read widget", denial.NotGranted, "scope")
		expect(t, session, "publish widget/1234", denial.NotGranted, "scope")
		expect(t, session, "delete widget/1234", denial.NotGranted)
	}
	expect(t, jobOf(t, index, widgetJob()).Narrow(policy.Scope{}), "read widget", denial.NotGranted)
	expect(t, jobOf(t, index, widgetJob()).Narrow(policy.Scope{{Upstream: "images", Actions: []string{"gone"}}}), "read widget", denial.NotGranted)
	for _, text := range []string{"nowhere", "images:widget", "images::read", "images:widget:", "images:widget:pull", "images:a//b:read"} {
		if _, err := index.ParseScope(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestAReadersSessionFollowsItsGuard(t *testing.T) {
	compile := func(guard string) *policy.Index {
		return (&fixture{t: t}).provider("ci", `issuer: "https://id.example", audiences: [postern]`).guard("g", guard).
			upstream("images", fixtureUpstream+`domains: [{name: widgets, names: [widget], guards: [{guard: g}]}]`).compile()
	}
	const readers, condition = `readers: [{provider: ci, groups: [eng]}]`, `, condition: "claims.email_verified"`
	state, _ := jobOf(t, compile(readers+condition), issuer.Person("a@example.com", "eng")).SessionState(noon)
	expect(t, compile(readers+condition).Resume(state), "read widget", "")
	expect(t, compile(readers+condition).Resume(state), "publish widget", denial.NotGranted)
	expect(t, compile(`readers: [{provider: ci, groups: [ops]}]`+condition).Resume(state), "read widget", denial.NoPublisher)
	// The session does not carry every claim, so a new condition cannot be tried on it.
	expect(t, compile(readers+`, condition: "!has(claims.email)"`).Resume(state), "read widget", denial.NotGranted)
}

func TestOneTeamsRulesCannotCrowdAnothersOutOfASession(t *testing.T) {
	f := usualFixture(t)
	for i := range 3 * policy.MaxSessionPublishers {
		f.publisher(fmt.Sprintf("gadgets/rule-%d", i), widgetClaims+`grants: [{upstream: images, role: reader, domain: gadgets}]`)
	}
	for i := range 3*policy.MaxSessionPublishers + 1 {
		f.publisher(fmt.Sprintf("widgets/miss-%d", i), widgetClaims+`condition: "false", `+widgetGrant)
	}
	index := f.publisher("widgets/release", widgetClaims+widgetGrant).compile()
	state, publishers := jobOf(t, index, widgetJob()).SessionState(noon)
	if len(publishers) != policy.MaxSessionPublishers {
		t.Errorf("the session records %d publishers", len(publishers))
	}
	expect(t, index.Resume(state), "publish widget", "")
}
