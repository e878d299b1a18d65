# `kubectl apply -k deploy` installs the base, which needs no operator.
# See docs/guides/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
# components:
#   - monitoring    # needs the Prometheus operator
#   - tls           # needs a Secret named lengthmax-tls
#   - volume-owner  # for storage that ignores fsGroup
images:
  - name: lengthmax
    newName: lengthmax  # where you pushed the image
    newTag: 0.2.0
