apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: lengthmax
resources:
  - deployment.yaml
  - trainer.yaml
  - services.yaml
  - volume.yaml
  - secret.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
  - network-policy.yaml
images:
  - name: lengthmax
    newTag: 0.2.0
configMapGenerator:
  # Any flag of `lengthmax serve` can go here, for both Deployments. A change rolls the pods.
  - name: lengthmax-settings
    literals:
      # Clients balance over pods call by call, but over a pod's workers only by connection.
      - LENGTHMAX_WORKERS=1
      # Training would otherwise take all the node's cores, not the pod's share of them.
      - LENGTHMAX_TRAIN_THREADS=2
      # The trainer's memory limit must hold this.
      - LENGTHMAX_TRAIN_MEMORY=2GiB
      # A serving pod's must hold twice this, and 1 GiB for each thread.
      - LENGTHMAX_MAX_BYTES_IN_FLIGHT=128MiB
      - LENGTHMAX_ENCODE_THREADS=1
      # Keep serving until the Services have dropped this pod, then finish the calls in flight.
      - LENGTHMAX_DRAIN_DELAY=5
      - LENGTHMAX_DRAIN_TIMEOUT=20
      # A client looks for new pods when a connection ends.
      - LENGTHMAX_MAX_CONNECTION_AGE=60
      - LENGTHMAX_LOG_FORMAT=json
