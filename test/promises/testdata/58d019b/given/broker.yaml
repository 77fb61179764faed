# The rules of the brokers that the tests start. The tests add the provider ci, and put a server
# of their own in the place of upstream.invalid.
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: sbom}
spec:
  type: DependencyTrack
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
  domains: [{name: widgets, namespaces: [widgets], claimUnownedNames: true, parentUUID: 12345678-1234-1234-1234-123456789abc}]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: images}
spec:
  type: OCI
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
  oci: {immutableTags: [v*]}
  domains: [{name: widgets, namespaces: [widgets], names: [acme/**]}]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: pypi}
spec:
  type: PyPI
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: npm}
spec:
  type: NPM
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: maven}
spec:
  type: Maven
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
  passthrough: true
  domains:
    - name: widgets
      namespaces: [widgets]
      names: ["com.acme:*"]
      guards: [{guard: staff, names: ["com.acme:secret"]}]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: cargo}
spec:
  type: Cargo
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: pulp}
spec:
  type: Pulp
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
  hosts: [pulp.example.com]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: gitlab}
spec:
  type: GitLab
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: files}
spec:
  type: HTTP
  url: http://upstream.invalid
  allowHTTP: true
  adminNamespaces: [admin]
  http:
    routes:
      - {methods: [GET], path: "/files/{name}", name: "{name}", action: read}
      - {methods: [PUT], path: "/files/{name}", name: "{name}", action: publish}
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata: {name: staff}
spec:
  readers: [{provider: ci, users: ["repo:acme/reader:ref:refs/heads/main"]}]
  signedLinks: {ttl: 10m}
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: everything, namespace: admin}
spec:
  provider: ci
  claims: {repository: acme/admin, repository_owner_id: 4711}
  grants:
    - {upstream: sbom, role: maintainer, global: true}
    - {upstream: images, role: maintainer, global: true}
    - {upstream: pypi, role: maintainer, global: true}
    - {upstream: npm, role: maintainer, global: true}
    - {upstream: maven, role: maintainer, global: true}
    - {upstream: cargo, role: maintainer, global: true}
    - {upstream: pulp, role: maintainer, global: true}
    - {upstream: gitlab, role: maintainer, global: true}
    - {upstream: files, role: maintainer, global: true}
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: release, namespace: widgets}
spec:
  provider: ci
  claims: {repository: acme/widget, repository_owner_id: 4711}
  condition: claims.ref.startsWith("refs/")
  additionalTriggers: [pull_request]
  grants:
    - {upstream: maven, actions: [read, publish], names: ["com.acme:widget", "com.acme:secret"], versions: ["1.*"]}
    - {upstream: images, role: publisher, names: ["${repository}"]}
    - {upstream: sbom, role: publisher, domain: widgets}
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: once, namespace: widgets}
spec:
  provider: ci
  claims: {repository: acme/once, repository_owner_id: 4711}
  singleUse: true
  grants: [{upstream: maven, role: publisher, domain: widgets}]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: slow, namespace: widgets}
spec:
  provider: ci
  claims: {repository: acme/slow, repository_owner_id: 4711}
  rateLimit: {requests: 1, per: 1h}
  grants: [{upstream: maven, role: publisher, domain: widgets}]
