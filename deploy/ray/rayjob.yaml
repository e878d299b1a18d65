# Trains a vocabulary on /data/corpus and writes that corpus as shards, on a cluster that KubeRay
# creates for the job. The claim lengthmax-data must exist, be ReadWriteMany, and be writable by
# user 10001: many such volumes ignore `fsGroup`.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: lengthmax-train
spec:
  entrypoint: >-
    lengthmax train /data/corpus --vocab-size 50000 --output /data/vocab.json
    --emit-shards /data/shards --ray auto
  backoffLimit: 2  # a retry resumes from the checkpoint beside the output
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # its cores are for the driver
        disable-usage-stats: "true"
      template:
        spec:
          enableServiceLinks: false
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: ray-head
              image: &image lengthmax-ray  # where you pushed the image
              securityContext: &container-security
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}
              volumeMounts: &mounts
                - name: data
                  mountPath: /data
          volumes: &volumes
            - name: data
              persistentVolumeClaim:
                claimName: lengthmax-data
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            enableServiceLinks: false
            securityContext: *pod-security
            containers:
              - name: ray-worker
                image: *image
                securityContext: *container-security
                resources:
                  requests: {cpu: "16", memory: 16Gi}
                  limits: {cpu: "16", memory: 16Gi}
                volumeMounts: *mounts
            volumes: *volumes
