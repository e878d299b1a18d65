# Runs the jobs that the serving pods put on the shared volume, and takes no calls. On cgroup v2,
# from Kubernetes 1.28, an out-of-memory kill ends every process in a container, so a job must not
# share one with serving.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lengthmax-trainer
spec:
  replicas: 1
  # Jobs wait on the volume and resume from their checkpoints, so a gap costs only time.
  strategy:
    type: Recreate
  # A name of its own keeps it from the Services, the autoscaler and the disruption budget.
  selector:
    matchLabels:
      app.kubernetes.io/name: lengthmax-trainer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lengthmax-trainer
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: lengthmax
          image: lengthmax
          args:
            - serve
            - --host=0.0.0.0
            - --port=50051
            - --http-port=8051
            - --state-dir=/var/lib/lengthmax
            - --workers=1
            - --drain-delay=0
          envFrom:
            - configMapRef:
                name: lengthmax-settings
          env:
            - name: LENGTHMAX_TOKEN
              valueFrom:
                secretKeyRef: {name: lengthmax-tokens, key: token, optional: true}
            - name: LENGTHMAX_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: lengthmax-tokens, key: admin-token, optional: true}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8051}
          startupProbe:
            grpc: {port: 50051, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            grpc: {port: 50051, service: liveness}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests:
              cpu: "2"
              memory: 3Gi
            limits:
              memory: 3Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: state, mountPath: /var/lib/lengthmax}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: state
          persistentVolumeClaim:
            claimName: lengthmax-state
        - name: tmp
          emptyDir:
            sizeLimit: 1Gi
