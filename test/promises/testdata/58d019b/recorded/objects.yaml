apiVersion: postern.dev/v1alpha1
kind: OIDCProvider
metadata:
  name: github
spec:
  algorithms:
  - RS256
  - RS384
  - RS512
  - PS256
  - PS384
  - PS512
  - ES256
  - ES384
  - ES512
  - EdDSA
  allowedNamespaces:
  - platform
  - team-widgets
  - team-gadgets
  - team-readers
  audiences:
  - postern.example.com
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
  clockSkew: 45s
  issuer: https://github.example.com/_services/token
  jwksURL: https://keys.example.com/jwks
  maxTokenAge: 10m
  profile: GitHub
  requiredClaims:
    enterprise: acme
  strategy: FirstMatch
status:
  conditions:
  - lastTransitionTime: "2026-01-01T00:00:00Z"
    message: in force
    observedGeneration: 2
    reason: Compiled
    status: "True"
    type: Ready
  observedGeneration: 2
  warnings:
  - a warning
---
apiVersion: postern.dev/v1alpha1
kind: OIDCProvider
metadata:
  name: corporate
spec:
  algorithms:
  - ES256
  anchorClaims:
  - tenant
  audiences:
  - postern.example.com
  - postern
  dedicated: true
  groupsClaim: teams
  issuer: https://login.example.com
  jwks: '{"keys":[{"kty":"EC","crv":"P-256","kid":"made-up","x":"IUOXZvMiPkjMSsBnrRlfm-O4pgSG-phBJdcg6rdS73U","y":"ykeJIvwxvL_ykTnYIQOajnpqiTFGWczL1t8OgOcGB1E"}]}'
  profile: Generic
  singleUse: true
  strategy: Union
  usernameClaim: login
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: images
spec:
  adminNamespaces:
  - platform
  baselineActions:
  - read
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
  credentials:
    secretName: images
  default: true
  domains:
  - guards:
    - guard: public
      names:
      - widgets/public/**
    - guard: staff
      names:
      - widgets/internal/**
    - guard: releasers
      names:
      - widgets/staged/**
    name: widgets
    names:
    - widgets/**
    namespaces:
    - team-widgets
    readerNamespaces:
    - team-readers
  - allowedActions:
    - read
    - publish
    name: gadgets
    names:
    - gadgets/**
    namespaceSelector:
      matchExpressions:
      - key: region
        operator: In
        values:
        - eu
      matchLabels:
        tier: gold
  hosts:
  - images.example.com
  - images.example.com:8443
  maxUploadSize: 2Gi
  oci:
    immutableTags:
    - v*
    tokenURL: https://auth.example.com/token
  passthrough: true
  roles:
  - actions:
    - delete
    name: janitor
  type: OCI
  url: https://registry.example.com
status:
  conditions:
  - lastTransitionTime: "2026-01-01T00:00:00Z"
    message: in force
    observedGeneration: 2
    reason: Compiled
    status: "True"
    type: Ready
  observedGeneration: 2
  warnings:
  - a warning
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: direct
spec:
  oci:
    directTokens: true
  type: OCI
  url: https://direct.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: sbom
spec:
  allowHTTP: true
  domains:
  - claimUnownedNames: true
    name: widgets
    names:
    - widget
    namespaces:
    - team-widgets
    parentUUID: 12345678-1234-1234-1234-123456789abc
  type: DependencyTrack
  url: http://sbom.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: pypi
spec:
  domains:
  - name: widgets
    names:
    - acme-*
    namespaces:
    - team-widgets
  pypi:
    indexURL: https://pypi.example.com/index/
  type: PyPI
  url: https://pypi.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: npm
spec:
  adminNamespaces:
  - platform
  type: NPM
  url: https://npm.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: maven
spec:
  adminNamespaces:
  - platform
  type: Maven
  url: https://maven.example.com/releases
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: cargo
spec:
  adminNamespaces:
  - platform
  cargo:
    downloadURL: https://cargo.example.com/crates
    indexURL: https://cargo.example.com/sparse/
  type: Cargo
  url: https://cargo.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: pulp
spec:
  adminNamespaces:
  - platform
  pulp:
    contentURL: https://content.example.com
  type: Pulp
  url: https://pulp.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: gitlab
spec:
  adminNamespaces:
  - platform
  type: GitLab
  url: https://gitlab.example.com
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata:
  name: files
spec:
  adminNamespaces:
  - platform
  http:
    auth:
      header: X-Api-Key
      scheme: Key
    routes:
    - action: publish
      headers:
      - X-Checksum
      methods:
      - PUT
      name: '{name}'
      path: /{name}/{version}/{file...}
      query:
      - overwrite
      version: '{version}'
    - action: promote
      methods:
      - POST
      name: '{name}'
      path: /{name}/promote
  type: HTTP
  url: https://files.example.com
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata:
  name: public
spec:
  anonymous: true
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata:
  name: staff
spec:
  condition: claims.mfa == true
  inheritGrants: false
  readers:
  - groups:
    - engineering
    provider: corporate
    users:
    - ada
  signedLinks:
    ttl: 10m
status:
  conditions:
  - lastTransitionTime: "2026-01-01T00:00:00Z"
    message: in force
    observedGeneration: 2
    reason: Compiled
    status: "True"
    type: Ready
  observedGeneration: 2
  warnings:
  - a warning
---
apiVersion: postern.dev/v1alpha1
kind: ContentGuard
metadata:
  name: releasers
spec:
  inheritGrants: true
  requiredActions:
  - delete
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: release
  namespace: team-widgets
spec:
  additionalTriggers:
  - pull_request
  claims:
    ref:
    - refs/heads/main
    - refs/tags/v*
    ref_protected: true
    repository: acme/widget*
    repository_owner_id: 4711
  condition: claims.actor != "intern"
  expiresAt: "2026-07-01T00:00:00Z"
  grants:
  - names:
    - widgets/app
    - widgets/internal/app
    - widgets/staged/app
    role: publisher
    upstream: images
    versions:
    - v*
  - names:
    - widgets/runs/${run_id}
    role: janitor
    upstream: images
  - actions:
    - publish
    domain: widgets
    upstream: pypi
  - domain: widgets
    role: publisher
    upstream: sbom
  priority: 10
  provider: github
  rateLimit:
    per: 1h
    requests: 100
  singleUse: true
status:
  conditions:
  - lastTransitionTime: "2026-01-01T00:00:00Z"
    message: in force
    observedGeneration: 2
    reason: Compiled
    status: "True"
    type: Ready
  lastUsedAt: "2026-01-10T00:00:00Z"
  observedGeneration: 2
  warnings:
  - a warning
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: fallback
  namespace: team-widgets
spec:
  claims:
    repository:
    - acme/widget
    - acme/other
    repository_owner_id: 4711
  grants:
  - names:
    - widgets/fallback
    role: publisher
    upstream: images
  priority: -1
  provider: github
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: paused
  namespace: team-widgets
spec:
  claims:
    repository: acme/paused
    repository_owner_id: 4711
  grants:
  - domain: widgets
    role: publisher
    upstream: images
  provider: github
  suspend: true
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: release
  namespace: team-gadgets
spec:
  claims:
    repository: acme/gadget
    repository_owner_id: 4711
  grants:
  - domain: gadgets
    role: maintainer
    upstream: images
  provider: github
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: pull
  namespace: team-readers
spec:
  claims:
    repository: acme/deploy
    repository_owner_id: 4711
  grants:
  - names:
    - widgets/app
    role: reader
    upstream: images
  provider: github
---
apiVersion: postern.dev/v1alpha1
kind: TrustedPublisher
metadata:
  name: admin
  namespace: platform
spec:
  claims:
    repository: acme/platform
    repository_owner_id: 4711
  grants:
  - global: true
    role: maintainer
    upstream: images
  - global: true
    role: maintainer
    upstream: npm
  - global: true
    role: maintainer
    upstream: maven
  - global: true
    role: maintainer
    upstream: cargo
  - global: true
    role: maintainer
    upstream: pulp
  - global: true
    role: maintainer
    upstream: gitlab
  - actions:
    - promote
    global: true
    upstream: files
  provider: github
