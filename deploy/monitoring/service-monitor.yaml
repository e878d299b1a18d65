apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: lengthmax
spec:
  # The alerts expect job="lengthmax", whatever an overlay renames the Service to.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: lengthmax
  endpoints:
    # The headless Service has no such port, so each pod is scraped once.
    - {port: http, path: /metrics, interval: 15s}
