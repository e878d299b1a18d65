apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lengthmax
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lengthmax
  # No egress rule: the server calls nobody.
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels:
              lengthmax-client: "true"
      ports:
        - {port: grpc, protocol: TCP}
        - {port: http, protocol: TCP}
    # Prometheus.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - {port: http, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lengthmax-trainer
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lengthmax-trainer
  # No rules: the trainer needs only the volume, unless you give it a Ray cluster.
  policyTypes: [Ingress, Egress]
