# docs/reference/operations.md says what to do about each alert.
# Everything after the line `spec:` is a rule file for a Prometheus without the operator.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: lengthmax
  labels:
    release: kube-prometheus-stack  # the name of your Helm release of that chart
spec:
  groups:
    - name: lengthmax
      rules:
        - alert: LengthmaxDown
          expr: absent(up{job="lengthmax"} == 1)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: No replica answers.

        - alert: LengthmaxReplicaDown
          expr: up{job="lengthmax"} == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} does not answer."

        - alert: LengthmaxErrors
          expr: |
            sum by (namespace) (rate(lengthmax_requests_total{code=~"INTERNAL|UNKNOWN|DATA_LOSS"}[5m]))
              / sum by (namespace) (rate(lengthmax_requests_total[5m])) > 0.01
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "{{ $value | humanizePercentage }} of calls fail through the server's fault."

        - alert: LengthmaxOverloaded
          expr: |
            sum by (namespace, reason) (
              rate(lengthmax_refusals_total{reason=~"max-calls|max-streams|max-bytes-in-flight"}[2m])
            ) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: Calls are being refused at --{{ $labels.reason }}.

        - alert: LengthmaxSlow
          expr: |
            histogram_quantile(0.99, sum by (namespace, le) (
              rate(lengthmax_request_duration_seconds_bucket{method=~"Encode|Decode"}[5m])
            )) > 0.1
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: One Encode or Decode call in a hundred takes over 100 ms.

        - alert: LengthmaxWorkerBusy
          # Latency stays low until a worker is nearly full, so this warns before LengthmaxSlow.
          expr: |
            rate(lengthmax_cpu_seconds_total[5m]) / lengthmax_workers > 0.85
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: The workers of {{ $labels.instance }} have no time to spare.

        - alert: LengthmaxWorkerDied
          expr: increase(lengthmax_worker_restarts_total[15m]) > 0
          labels: {severity: warning}
          annotations:
            summary: A worker of {{ $labels.instance }} died and was restarted.

        - alert: LengthmaxReplicasDisagree
          # While names are moving, scrapes taken seconds apart differ for good reason.
          expr: |
            count by (namespace, name) (count by (namespace, name, id) (lengthmax_active_vocabulary)) > 1
              unless on (namespace) changes(lengthmax_swaps_total[1m]) > 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: Replicas serve different vocabularies under the name {{ $labels.name }}.

        - alert: LengthmaxStoreNearlyFull
          expr: max by (namespace) (lengthmax_vocabularies_stored / lengthmax_vocabularies_limit) > 0.8
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $value | humanizePercentage }} of --max-vocabularies is used."

        - alert: LengthmaxTrainingFailed
          expr: max by (namespace) (delta(lengthmax_jobs{state="failed"}[30m])) > 0
          labels: {severity: warning}
          annotations:
            summary: A training job has failed.

        - alert: LengthmaxJobsWaiting
          expr: |
            max by (namespace) (lengthmax_jobs{state="queued"}) > 0
              unless max by (namespace) (lengthmax_jobs{state="running"}) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Training jobs are queued, and none is running.

        - alert: LengthmaxTrainingStalled
          expr: max by (namespace, name) (changes(lengthmax_training_progress_ratio[5m])) == 0
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: The job that trains {{ $labels.name }} makes no progress.
