# Sets every value. Each text that is free to choose holds the word "given", by which a test finds it again.
externalURL: https://given.example.com
audience: given-audience
trustedProxies: [10.0.0.0/8]
replicas: 3
logLevel: debug
image:
  repository: registry.example.com/given-image
  tag: given-tag
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
  pullPolicy: Always
  pullSecrets: [given-pull-secret]
sessions: {ttl: 10m, capToToken: true}
store:
  url: redis://given-store.example.com:6380
  passwordSecret: {name: given-store-secret, key: given-store-key}
spool: {sizeMiB: 512}
shutdown: {delaySeconds: 1, drainSeconds: 30}
tls: {secretName: given-pod-tls}
service: {type: NodePort, port: 8443, annotations: {note: given-service}}
httpRoute:
  enabled: true
  parentRefs: [{name: given-gateway, sectionName: https}]
  extraHosts: [given-route-host.example.com]
  timeout: 2h
  annotations: {note: given-route-note}
ingress:
  enabled: true
  className: given-class
  tlsSecretName: given-ingress-tls
  extraHosts: [given-ingress-host.example.com]
  annotations: {note: given-ingress-note}
webhook:
  enabled: true
  certManager: {enabled: true, issuerRef: {kind: ClusterIssuer, name: given-issuer}}
crds: {enabled: true, keep: false}
rbac: {aggregate: true}
serviceAccount: {annotations: {note: given-account}}
caBundle: {configMapName: given-roots}
proxy:
  httpsProxy: http://given-https-proxy.example.com:3128
  httpProxy: http://given-http-proxy.example.com:3128
  noProxy: [.given-direct.example.com]
networkPolicy:
  enabled: true
  brokerFrom: [{podSelector: {matchLabels: {app: given-broker-peer}}}]
  metricsFrom: [{podSelector: {matchLabels: {app: given-metrics-peer}}}]
  webhookFrom: [{podSelector: {matchLabels: {app: given-webhook-peer}}}]
  egress: [{to: [{podSelector: {matchLabels: {app: given-egress-peer}}}]}]
monitoring:
  serviceMonitor: {enabled: true, interval: 10s, labels: {release: given-monitor}}
  alerts: {enabled: true, labels: {release: given-alerts}}
  dashboard: {enabled: true, labels: {board: given-board}, annotations: {folder: given-folder}}
tracing: {endpoint: "http://given-collector.example.com:4318"}
podDisruptionBudget: {enabled: true, maxUnavailable: 50%}
resources: {requests: {cpu: 200m}, limits: {memory: 1Gi}}
podSecurityContext: {seLinuxOptions: {type: given-pod-context}}
securityContext: {seLinuxOptions: {type: given-container-context}}
topologySpreadConstraints: [{maxSkew: 2, topologyKey: given-topology, whenUnsatisfiable: DoNotSchedule}]
nodeSelector: {pool: given-pool}
tolerations: [{key: given-taint, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - {weight: 1, preference: {matchExpressions: [{key: given-affinity, operator: Exists}]}}
priorityClassName: given-priority
podLabels: {team: given-pod-label}
podAnnotations: {note: given-pod-note}
commonLabels: {owner: given-common-label}
extraArgs: [--lease-name=given-lease]
extraEnv: [{name: NOTE, value: given-variable}]
global: {note: given-global}
