apiVersion: apps/v1
kind: Deployment
metadata:
  name: lengthmax
spec:
  # No `replicas`: the autoscaler owns that field, and each apply would reset it.
  minReadySeconds: 10
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: lengthmax
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lengthmax
    spec:
      automountServiceAccountToken: false
      # Our own Service would otherwise set LENGTHMAX_PORT=tcp://...
      enableServiceLinks: false
      # More than the drain's delay and timeout together.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001  # many ReadWriteMany volumes ignore it: see deploy/volume-owner
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lengthmax
      containers:
        - name: lengthmax
          image: lengthmax
          args:
            - serve
            - --host=0.0.0.0
            - --port=50051
            - --http-port=8051
            - --state-dir=/var/lib/lengthmax
            - --max-running-jobs=0  # see trainer.yaml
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
              cpu: "1"
              memory: 1Gi
            # No CPU limit: throttling would show in the latency.
            limits:
              memory: 2Gi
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
