apiVersion: apps/v1
kind: Deployment
metadata:
  name: lengthmax
spec:
  template:
    spec:
      containers:
        - name: lengthmax
          env:
            - {name: LENGTHMAX_TLS_CERT, value: /etc/lengthmax/tls/tls.crt}
            - {name: LENGTHMAX_TLS_KEY, value: /etc/lengthmax/tls/tls.key}
            # For mutual TLS:
            # - {name: LENGTHMAX_TLS_CLIENT_CA, value: /etc/lengthmax/tls/ca.crt}
          # The kubelet's gRPC probes speak no TLS; these paths stay open in plain text.
          startupProbe:
            grpc: null
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            grpc: null
            httpGet: {path: /readyz, port: http}
          livenessProbe:
            grpc: null
            httpGet: {path: /healthz, port: http}
          volumeMounts:
            - {name: tls, mountPath: /etc/lengthmax/tls, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: lengthmax-tls
            defaultMode: 0440
