# Every field of the format, and a case for each field of objects.yaml that bears on a verdict.
defaults:
  provider: github
  at: "2026-06-01T00:00:00Z"
  claims: {repository: acme/widget, repository_owner_id: "4711", enterprise: acme, ref: refs/heads/main, ref_protected: true, event_name: push, actor: ada, run_id: "7"}
  target: {upstream: images, name: widgets/app, action: publish, version: v1}
cases:
  - {name: a job publishes, expect: allow, by: team-widgets/release}
  - {name: any claim of a list, claims: {ref: refs/tags/v1}, expect: allow}
  - {name: a pattern in a claim, claims: {repository: acme/widget-docs}, expect: allow}
  - {name: another branch, claims: {repository: acme/widget-docs, ref: refs/heads/topic}, expect: deny, code: no-publisher}
  - {name: a boolean claim, claims: {ref_protected: false}, expect: deny}
  - {name: an integer claim, claims: {repository_owner_id: "4712"}, expect: deny, code: no-publisher}
  - {name: requiredClaims, claims: {enterprise: other}, expect: deny}
  - {name: condition, claims: {actor: intern}, expect: deny}
  - {name: additionalTriggers, claims: {event_name: pull_request}, expect: allow}
  - {name: an untrusted trigger, claims: {event_name: pull_request_target}, expect: deny, code: untrusted-trigger}
  - {name: expiresAt, at: "2026-07-01T00:00:01Z", expect: deny}
  - {name: suspend, claims: {repository: acme/paused}, expect: deny}
  - {name: versions, target: {version: latest}, expect: deny, code: not-granted}
  - {name: names, target: {name: widgets/other}, expect: deny, code: not-granted}
  - {name: a publisher does not delete, target: {action: delete}, expect: deny, code: not-granted}
  - {name: priority hides a later rule, target: {name: widgets/fallback}, expect: deny, code: not-granted}
  - {name: the later rule alone, claims: {repository: acme/other}, target: {name: widgets/fallback}, expect: allow, by: team-widgets/fallback}
  - {name: a role and a claim in a name, target: {name: widgets/runs/7, action: delete}, expect: allow}
  - {name: another run's name, target: {name: widgets/runs/8, action: delete}, expect: deny}
  - {name: baselineActions, target: {name: widgets/runs/7, action: read, version: null}, expect: allow}
  - {name: a domain and a normalised name, target: {upstream: pypi, name: Acme_Widget, version: "1.0"}, expect: allow}
  - {name: outside the domain, target: {upstream: pypi, name: other, version: "1.0"}, expect: deny}
  - {name: claimUnownedNames, target: {upstream: sbom, name: unlisted}, expect: depends-on-upstream}
  - {name: namespaceSelector, claims: {repository: acme/gadget}, target: {name: gadgets/app}, expect: allow, by: team-gadgets/release}
  - {name: allowedActions, claims: {repository: acme/gadget}, target: {name: gadgets/app, action: delete}, expect: deny}
  - {name: readerNamespaces, claims: {repository: acme/deploy}, target: {action: read, version: null}, expect: allow, by: team-readers/pull}
---
defaults:
  provider: github
  claims: {repository: acme/platform, repository_owner_id: "4711", enterprise: acme, event_name: push}
cases:
  - {name: global, target: {upstream: images, name: anything, action: delete}, expect: allow, by: platform/admin}
  - {name: npm, target: {upstream: npm, name: "@acme/widget", action: deprecate}, expect: allow}
  - {name: Maven, target: {upstream: maven, name: "com.acme:widget", action: delete}, expect: allow}
  - {name: Cargo, target: {upstream: cargo, name: widget, action: yank}, expect: allow}
  - {name: Pulp, target: {upstream: pulp, name: default/file/widget, action: file.modify_filerepository}, expect: allow}
  - {name: GitLab, target: {upstream: gitlab, name: acme/widget, action: admin_packages}, expect: allow}
  - {name: an action of a route table, target: {upstream: files, name: widget, action: promote}, expect: allow}
  - {name: requiredActions held, target: {upstream: images, name: widgets/staged/app, action: read}, expect: allow}
  - name: requiredActions not held
    claims: {repository: acme/widget, ref: refs/heads/main, ref_protected: true, actor: ada}
    target: {upstream: images, name: widgets/staged/app, action: read}
    expect: deny
    code: not-granted
  - {name: inheritGrants, target: {upstream: images, name: widgets/internal/app, action: read}, expect: deny}
---
defaults:
  target: {upstream: images, name: widgets/internal/app, action: read}
cases:
  - {name: anonymous, anonymous: true, target: {name: widgets/public/app}, expect: allow, by: public}
  - {name: anonymous at another guard, anonymous: true, expect: deny, code: missing-credential}
  - {name: a user, provider: corporate, claims: {login: ada, mfa: true}, expect: allow, by: staff}
  - {name: a group, provider: corporate, claims: {login: bo, teams: [engineering], mfa: true}, expect: allow}
  - {name: no reader, provider: corporate, claims: {login: bo, teams: [sales], mfa: true}, expect: deny}
  - {name: a guard's condition, provider: corporate, claims: {login: ada, mfa: false}, expect: deny}
