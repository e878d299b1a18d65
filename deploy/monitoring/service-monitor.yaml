apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: lengthmax
  labels:
    release: kube-prometheus-stack  # the name of your Helm release of that chart
spec:
  # The alerts expect job="lengthmax", whatever an overlay renames the Service to.
  jobLabel: app.kubernetes.io/name
  # The trainer is not scraped: every serving pod reports the jobs, from the shared volume.
  selector:
    matchLabels:
      app.kubernetes.io/name: lengthmax
  endpoints:
    # The headless Service has no such port, so each pod is scraped once.
    - {port: http, path: /metrics, interval: 15s}
