# Study every discount in the panel. Each new pod resumes the run where the last one stopped.
apiVersion: batch/v1
kind: Job
metadata:
  name: scdask-placebo
spec:
  backoffLimit: 6
  podReplacementPolicy: Failed # a run has one writer, so a pod must be gone before the next starts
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
              if ! scdask info "$run" 2>/dev/null; then
                scdask episodes "$panel" --out "$episodes"
              fi
              exec scdask placebo "$panel" --episodes "$episodes" --method "$METHOD" --out "$run"
          env:
            # How long to wait for the scheduler and for a first worker, whose node may be new.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 300s}
          resources:
            requests: {cpu: "1", memory: 8Gi}
            limits: {cpu: "2", memory: 8Gi}
