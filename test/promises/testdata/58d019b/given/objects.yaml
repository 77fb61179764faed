# Objects of every kind. Between them they set every field.
apiVersion: postern.dev/v1alpha1
kind: OIDCProvider
metadata: {name: github}
spec:
  issuer: https://github.example.com/_services/token
  audiences: [postern.example.com]
  profile: GitHub
  algorithms: [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, ES512, EdDSA]
  allowedNamespaces: [platform, team-widgets, team-gadgets, team-readers]
  jwksURL: https://keys.example.com/jwks
  clockSkew: 45s
  maxTokenAge: 10m
  requiredClaims: {enterprise: acme}
  strategy: FirstMatch
  caBundle: |
    -----BEGIN CERTIFICATE-----
    MIIBgjCCASegAwIBAgIUP4a93HRyRw2w0/wnUS31/HWzyYUwCgYIKoZIzj0EAwIw
    FTETMBEGA1UEAwwKTWFkZS11cCBDQTAgFw0yNjEyMjQxMTE0NTNaGA8yMTI2MTEz
    MDExMTQ1M1owFTETMBEGA1UEAwwKTWFkZS11cCBDQTBZMBMGByqGSM49AgEGCCqG
    SM49AwEHA0IABCFDl2bzIj5IzErAZ60ZX5vjuKYEhvqYQSXXIOq3Uu91ykeJIvwx
    vL/ykTnYIQOajnpqiTFGWczL1t8OgOcGB1GjUzBRMB0GA1UdDgQWBBRhTtDLQqrk
    0/PNqaQLUCNCETfzmjAfBgNVHSMEGDAWgBRhTtDLQqrk0/PNqaQLUCNCETfzmjAP
    BgNVHRMBAf8EBTADAQH/MAoGCCqGSM49BAMCA0kAMEYCIQCQtlAYJp0mf2SdRQ9a
    Dkk1JXJCtId+9E6DnPrmnM+hnwIhAPnbGeX00LPTNm0TAtBinuinwJtI4Q2gqwA2
    otvyBnAf
    -----END CERTIFICATE-----
status:
  observedGeneration: 2
  warnings: [a warning]
  conditions:
    - {type: Ready, status: "True", reason: Compiled, message: in force, observedGeneration: 2, lastTransitionTime: "2026-01-01T00:00:00Z"}
---
apiVersion: postern.dev/v1alpha1
kind: OIDCProvider
metadata: {name: corporate}
spec:
  issuer: https://login.example.com
  audiences: [postern.example.com, postern]
  profile: Generic
  anchorClaims: [tenant]
  dedicated: true
  singleUse: true
  strategy: Union
  usernameClaim: login
  groupsClaim: teams
  jwks: '{"keys":[{"kty":"EC","crv":"P-256","kid":"made-up","x":"IUOXZvMiPkjMSsBnrRlfm-O4pgSG-phBJdcg6rdS73U","y":"ykeJIvwxvL_ykTnYIQOajnpqiTFGWczL1t8OgOcGB1E"}]}'
  algorithms: [ES256]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: images}
spec:
  type: OCI
  url: https://registry.example.com
  default: true
  hosts: [images.example.com, "images.example.com:8443"]
  credentials: {secretName: images}
  passthrough: true
  maxUploadSize: 2Gi
  adminNamespaces: [platform]
  baselineActions: [read]
  roles: [{name: janitor, actions: [delete]}]
  oci: {immutableTags: [v*], tokenURL: "https://auth.example.com/token"}
  domains:
    - name: widgets
      names: [widgets/**]
      namespaces: [team-widgets]
      readerNamespaces: [team-readers]
      guards:
        - {guard: public, names: [widgets/public/**]}
        - {guard: staff, names: [widgets/internal/**]}
        - {guard: releasers, names: [widgets/staged/**]}
    - name: gadgets
      names: [gadgets/**]
      allowedActions: [read, publish]
      namespaceSelector:
        matchLabels: {tier: gold}
        matchExpressions: [{key: region, operator: In, values: [eu]}]
  caBundle: |
    -----BEGIN CERTIFICATE-----
    MIIBgjCCASegAwIBAgIUP4a93HRyRw2w0/wnUS31/HWzyYUwCgYIKoZIzj0EAwIw
    FTETMBEGA1UEAwwKTWFkZS11cCBDQTAgFw0yNjEyMjQxMTE0NTNaGA8yMTI2MTEz
    MDExMTQ1M1owFTETMBEGA1UEAwwKTWFkZS11cCBDQTBZMBMGByqGSM49AgEGCCqG
    SM49AwEHA0IABCFDl2bzIj5IzErAZ60ZX5vjuKYEhvqYQSXXIOq3Uu91ykeJIvwx
    vL/ykTnYIQOajnpqiTFGWczL1t8OgOcGB1GjUzBRMB0GA1UdDgQWBBRhTtDLQqrk
    0/PNqaQLUCNCETfzmjAfBgNVHSMEGDAWgBRhTtDLQqrk0/PNqaQLUCNCETfzmjAP
    BgNVHRMBAf8EBTADAQH/MAoGCCqGSM49BAMCA0kAMEYCIQCQtlAYJp0mf2SdRQ9a
    Dkk1JXJCtId+9E6DnPrmnM+hnwIhAPnbGeX00LPTNm0TAtBinuinwJtI4Q2gqwA2
    otvyBnAf
    -----END CERTIFICATE-----
status:
  observedGeneration: 2
  warnings: [a warning]
  conditions:
    - {type: Ready, status: "True", reason: Compiled, message: in force, observedGeneration: 2, lastTransitionTime: "2026-01-01T00:00:00Z"}
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: direct}
spec:
  type: OCI
  url: https://direct.example.com
  oci: {directTokens: true}
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: sbom}
spec:
  type: DependencyTrack
  url: http://sbom.example.com
  allowHTTP: true
  domains: [{name: widgets, namespaces: [team-widgets], names: [widget], claimUnownedNames: true, parentUUID: 12345678-1234-1234-1234-123456789abc}]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: pypi}
spec:
  type: PyPI
  url: https://pypi.example.com
  pypi: {indexURL: "https://pypi.example.com/index/"}
  domains: [{name: widgets, namespaces: [team-widgets], names: [acme-*]}]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: npm}
spec:
  type: NPM
  url: https://npm.example.com
  adminNamespaces: [platform]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: maven}
spec:
  type: Maven
  url: https://maven.example.com/releases
  adminNamespaces: [platform]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: cargo}
spec:
  type: Cargo
  url: https://cargo.example.com
  adminNamespaces: [platform]
  cargo: {indexURL: "https://cargo.example.com/sparse/", downloadURL: "https://cargo.example.com/crates"}
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: pulp}
spec:
  type: Pulp
  url: https://pulp.example.com
  adminNamespaces: [platform]
  pulp: {contentURL: "https://content.example.com"}
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: gitlab}
spec:
  type: GitLab
  url: https://gitlab.example.com
  adminNamespaces: [platform]
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: files}
spec:
  type: HTTP
  url: https://files.example.com
  adminNamespaces: [platform]
  http:
    auth: {header: X-Api-Key, scheme: Key}
    routes:
      - {methods: [PUT], path: "/{name}/{version}/{file...}", name: "{name}", version: "{version}", action: publish, query: [overwrite], headers: [X-Checksum]}
      - {methods: [POST], path: "/{name}/promote", name: "{name}", action: promote}
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata: {name: public}
spec:
  anonymous: true
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata: {name: staff}
spec:
  inheritGrants: false
  readers: [{provider: corporate, users: [ada], groups: [engineering]}]
  condition: claims.mfa == true
  signedLinks: {ttl: 10m}
status:
  observedGeneration: 2
  warnings: [a warning]
  conditions:
    - {type: Ready, status: "True", reason: Compiled, message: in force, observedGeneration: 2, lastTransitionTime: "2026-01-01T00:00:00Z"}
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata: {name: releasers}
spec:
  inheritGrants: true
  requiredActions: [delete]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: release, namespace: team-widgets}
spec:
  provider: github
  claims: {repository: acme/widget*, repository_owner_id: 4711, ref: [refs/heads/main, refs/tags/v*], ref_protected: true}
  condition: claims.actor != "intern"
  additionalTriggers: [pull_request]
  priority: 10
  expiresAt: "2026-07-01T00:00:00Z"
  singleUse: true
  rateLimit: {requests: 100, per: 1h}
  grants:
    - {upstream: images, role: publisher, names: [widgets/app, widgets/internal/app, widgets/staged/app], versions: [v*]}
    - {upstream: images, role: janitor, names: ["widgets/runs/${run_id}"]}
    - {upstream: pypi, actions: [publish], domain: widgets}
    - {upstream: sbom, role: publisher, domain: widgets}
status:
  observedGeneration: 2
  warnings: [a warning]
  lastUsedAt: "2026-01-10T00:00:00Z"
  conditions:
    - {type: Ready, status: "True", reason: Compiled, message: in force, observedGeneration: 2, lastTransitionTime: "2026-01-01T00:00:00Z"}
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: fallback, namespace: team-widgets}
spec:
  provider: github
  claims: {repository: [acme/widget, acme/other], repository_owner_id: 4711}
  priority: -1
  grants: [{upstream: images, role: publisher, names: [widgets/fallback]}]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: paused, namespace: team-widgets}
spec:
  provider: github
  claims: {repository: acme/paused, repository_owner_id: 4711}
  suspend: true
  grants: [{upstream: images, role: publisher, domain: widgets}]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: release, namespace: team-gadgets}
spec:
  provider: github
  claims: {repository: acme/gadget, repository_owner_id: 4711}
  grants: [{upstream: images, role: maintainer, domain: gadgets}]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: pull, namespace: team-readers}
spec:
  provider: github
  claims: {repository: acme/deploy, repository_owner_id: 4711}
  grants: [{upstream: images, role: reader, names: [widgets/app]}]
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata: {name: admin, namespace: platform}
spec:
  provider: github
  claims: {repository: acme/platform, repository_owner_id: 4711}
  grants:
    - {upstream: images, role: maintainer, global: true}
    - {upstream: npm, role: maintainer, global: true}
    - {upstream: maven, role: maintainer, global: true}
    - {upstream: cargo, role: maintainer, global: true}
    - {upstream: pulp, role: maintainer, global: true}
    - {upstream: gitlab, role: maintainer, global: true}
    - {upstream: files, actions: [promote], global: true}
