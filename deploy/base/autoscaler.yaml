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
        target: {type: Utilization, averageUtilization: 60}
  behavior:
    scaleDown:
      policies:
        - {type: Pods, value: 1, periodSeconds: 60}
