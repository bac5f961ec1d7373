apiVersion: batch/v1
kind: CronJob
metadata:
  name: scdask-nightly
  labels: {app.kubernetes.io/name: scdask}
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid # an append must not change the panel under a running sweep
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec: {} # copied from the Job
