apiVersion: apps/v1
kind: Deployment
metadata:
  name: lengthmax
spec:
  template:
    spec:
      initContainers:
        - name: volume-owner
          image: lengthmax
          # The top folder is enough: the server creates all that is in it.
          command: [chown, "10001:10001", /var/lib/lengthmax]
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 32Mi}
          securityContext:
            runAsNonRoot: false
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [CHOWN]
          volumeMounts:
            - {name: state, mountPath: /var/lib/lengthmax}
