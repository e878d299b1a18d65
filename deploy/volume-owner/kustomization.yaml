# Gives the state volume to the server's user, for storage that ignores `fsGroup`.
# It runs as root, so the `restricted` Pod Security level and NFS's root_squash both rule it out.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: deployment.yaml
    target: {kind: Deployment, name: "lengthmax(-trainer)?"}
# The top kustomization renames the image too early for a component that an overlay lists.
replacements:
  - source:
      kind: Deployment
      name: lengthmax
      fieldPath: spec.template.spec.containers.[name=lengthmax].image
    targets:
      - select: {kind: Deployment, name: lengthmax}
        fieldPaths: &image ["spec.template.spec.initContainers.[name=volume-owner].image"]
      - select: {kind: Deployment, name: lengthmax-trainer}
        fieldPaths: *image
