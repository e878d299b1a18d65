# For `promtool test rules`. Each alert fires on its fault, and stays quiet on the near miss.
rule_files: [rules.yaml]
evaluation_interval: 30s
tests:
  - name: one replica goes, then the other
    interval: 1m
    input_series:
      - {series: 'up{job="lengthmax", instance="a"}', values: 1 0x20}
      - {series: 'up{job="lengthmax", instance="b"}', values: 1x9 0x10}
    alert_rule_test:
      - {alertname: LengthmaxReplicaDown, eval_time: 4m}
      - alertname: LengthmaxReplicaDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: lengthmax, instance: a}
            exp_annotations: {summary: a does not answer.}
      - {alertname: LengthmaxDown, eval_time: 9m}
      - alertname: LengthmaxDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No replica answers.}

  - name: the server's faults count, and callers' mistakes do not
    interval: 1m
    input_series:
      - {series: 'lengthmax_requests_total{namespace="ill", code="OK"}', values: 0+95x15}
      - {series: 'lengthmax_requests_total{namespace="ill", code="INTERNAL"}', values: 0+5x15}
      - {series: 'lengthmax_requests_total{namespace="well", code="INTERNAL"}', values: 0+1x15}
      - {series: 'lengthmax_requests_total{namespace="well", code="NOT_FOUND"}', values: 0+500x15}
    alert_rule_test:
      - alertname: LengthmaxErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: ill}
            exp_annotations: {summary: 5% of calls fail through the server's fault.}

  - name: lasting overload, but not a burst or a wrong token
    interval: 1m
    input_series:
      - {series: 'lengthmax_refusals_total{reason="max-calls"}', values: 0+10x15}
      - {series: 'lengthmax_refusals_total{reason="max-streams"}', values: 0x4 900x10}
      - {series: 'lengthmax_refusals_total{reason="auth"}', values: 0+10x15}
    alert_rule_test:
      - alertname: LengthmaxOverloaded
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, reason: max-calls}
            exp_annotations: {summary: Calls are being refused at --max-calls.}

  - name: slow encodes, but not slow uploads
    interval: 1m
    input_series:
      - {series: 'lengthmax_request_duration_seconds_bucket{namespace="ill", method="Encode", le="0.1"}', values: 0+95x20}
      - {series: 'lengthmax_request_duration_seconds_bucket{namespace="ill", method="Encode", le="1"}', values: 0+100x20}
      - {series: 'lengthmax_request_duration_seconds_bucket{namespace="ill", method="Encode", le="+Inf"}', values: 0+100x20}
      - {series: 'lengthmax_request_duration_seconds_bucket{namespace="well", method="UploadVocabulary", le="1"}', values: 0+100x20}
      - {series: 'lengthmax_request_duration_seconds_bucket{namespace="well", method="UploadVocabulary", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - alertname: LengthmaxSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: ill}
            exp_annotations: {summary: One Encode or Decode call in a hundred takes over 100 ms.}

  - name: one core's work is too much for one worker, but not for two
    interval: 1m
    input_series:
      - {series: 'lengthmax_cpu_seconds_total{instance="a"}', values: 0+58x25}
      - {series: 'lengthmax_workers{instance="a"}', values: 1x25}
      - {series: 'lengthmax_cpu_seconds_total{instance="b"}', values: 0+58x25}
      - {series: 'lengthmax_workers{instance="b"}', values: 2x25}
    alert_rule_test:
      - alertname: LengthmaxWorkerBusy
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The workers of a have no time to spare.}

  - name: a worker dies once
    interval: 1m
    input_series:
      - {series: 'lengthmax_worker_restarts_total{instance="a"}', values: 0x4 1x30}
    alert_rule_test:
      - alertname: LengthmaxWorkerDied
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: A worker of a died and was restarted.}
      - {alertname: LengthmaxWorkerDied, eval_time: 25m}

  - name: replicas may differ while names move, but not afterwards
    interval: 15s
    input_series:
      - {series: 'lengthmax_swaps_total{instance="a"}', values: 0+1x20 20x40}
      - {series: 'lengthmax_active_vocabulary{instance="a", name="default", id="new"}', values: 1x60}
      - {series: 'lengthmax_active_vocabulary{instance="b", name="default", id="old"}', values: 1x60}
      - {series: 'lengthmax_active_vocabulary{instance="a", name="legal", id="same"}', values: 1x60}
      - {series: 'lengthmax_active_vocabulary{instance="b", name="legal", id="same"}', values: 1x60}
    alert_rule_test:
      - {alertname: LengthmaxReplicasDisagree, eval_time: 5m}
      - alertname: LengthmaxReplicasDisagree
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, name: default}
            exp_annotations:
              summary: Replicas serve different vocabularies under the name default.

  - name: the store fills
    interval: 1m
    input_series:
      - {series: lengthmax_vocabularies_stored, values: 700x9 900x10}
      - {series: lengthmax_vocabularies_limit, values: 1000x20}
    alert_rule_test:
      - {alertname: LengthmaxStoreNearlyFull, eval_time: 9m}
      - alertname: LengthmaxStoreNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 90% of --max-vocabularies is used.}

  - name: a new failure, but not an old one
    interval: 1m
    input_series:
      - {series: 'lengthmax_jobs{state="failed"}', values: 2x9 3x50}
    alert_rule_test:
      - {alertname: LengthmaxTrainingFailed, eval_time: 9m}
      - alertname: LengthmaxTrainingFailed
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: A training job has failed.}
      - {alertname: LengthmaxTrainingFailed, eval_time: 45m}

  - name: a stuck job, but not a slow one
    interval: 1m
    input_series:
      - {series: 'lengthmax_training_progress_ratio{name="stuck"}', values: 0.5x45}
      - {series: 'lengthmax_training_progress_ratio{name="slow"}', values: 0+0.001x45}
    alert_rule_test:
      - {alertname: LengthmaxTrainingStalled, eval_time: 20m}
      - alertname: LengthmaxTrainingStalled
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, name: stuck}
            exp_annotations: {summary: The job that trains stuck makes no progress.}

  - name: jobs that nobody runs, but not those behind another
    interval: 1m
    input_series:
      - {series: 'lengthmax_jobs{namespace="ill", state="queued"}', values: 1x20}
      - {series: 'lengthmax_jobs{namespace="ill", state="running"}', values: 0x20}
      - {series: 'lengthmax_jobs{namespace="well", state="queued"}', values: 3x20}
      - {series: 'lengthmax_jobs{namespace="well", state="running"}', values: 1x20}
    alert_rule_test:
      - {alertname: LengthmaxJobsWaiting, eval_time: 10m}
      - alertname: LengthmaxJobsWaiting
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: ill}
            exp_annotations: {summary: "Training jobs are queued, and none is running."}
