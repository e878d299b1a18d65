# One address, for HTTP and for gRPC clients that do not balance. Each connection stays on one pod.
apiVersion: v1
kind: Service
metadata:
  name: lengthmax
spec:
  selector:
    app.kubernetes.io/name: lengthmax
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
    - {name: http, port: 8051, targetPort: http, appProtocol: http}
---
# An address for each ready pod, so that a client can spread its calls over all of them.
apiVersion: v1
kind: Service
metadata:
  name: lengthmax-headless
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: lengthmax
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
