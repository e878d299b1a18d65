# Serves TLS from a kubernetes.io/tls Secret named lengthmax-tls, such as cert-manager writes.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: deployment.yaml
    target: {kind: Deployment, name: "lengthmax(-trainer)?"}
