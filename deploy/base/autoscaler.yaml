apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: lengthmax
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: lengthmax}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        # A worker gets more efficient as it fills: at this share it has under half of its load.
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    scaleDown:
      policies:
        - {type: Pods, value: 1, periodSeconds: 60}
