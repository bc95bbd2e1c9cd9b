# The HTTP port has no login, so only the namespace `monitoring` may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ies-dispatch
  labels: {app.kubernetes.io/name: ies-dispatch}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ies-dispatch}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: http}
