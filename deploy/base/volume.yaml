# Vocabularies, names and jobs, shared by all replicas. The storage class must offer
# ReadWriteMany, atomic renames and flock, as NFSv4 and CephFS do and object-store mounts do not.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: lengthmax-state
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 50Gi
