# Study every discount in the panel. Each new pod resumes the run where the last one stopped.
apiVersion: batch/v1
kind: Job
metadata:
  name: scdask-placebo
spec:
  backoffLimit: 6
  activeDeadlineSeconds: 259200 # three days, retries included
  podReplacementPolicy: Failed # or the next pod would find the run claimed, and waste an attempt
  podFailurePolicy:
    rules:
      - action: Ignore # an eviction is not a failed attempt
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob # bad input stays bad
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels:
        app.kubernetes.io/component: client
    spec:
      restartPolicy: Never
      containers:
        - name: scdask
          command: [sh, -euc]
          args:
            - |
              panel=$DATA/panel.zarr episodes=$DATA/episodes/$RUN.parquet run=$DATA/runs/$RUN
              # Exit status 2 says that the run has not begun. Any other failure is for a retry.
              status=0; scdask info "$run" 2>/dev/null || status=$?
              [ $status = 0 ] || [ $status = 2 ] || scdask info "$run"
              if [ $status = 2 ]; then
                until scdask info "$panel" --verify; do
                  echo "Waiting for a whole panel at $panel." >&2
                  sleep "${WAIT_SECONDS:-60}"
                done
                scdask episodes "$panel" --out "$episodes"
              fi
              exec scdask placebo "$panel" --episodes "$episodes" --method "$METHOD" --out "$run"
          env:
            # How long to wait for the scheduler and for a first worker, whose node may be new.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 300s}
          resources:
            requests: {cpu: "1", memory: 8Gi}
            limits: {cpu: "2", memory: 8Gi}
