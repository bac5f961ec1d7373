apiVersion: batch/v1
kind: Job
metadata:
  name: scdask-placebo
  annotations:
    config.kubernetes.io/local-config: "true" # only the CronJob's template, and not applied
spec:
  template:
    spec:
      containers:
        - name: scdask
          # Set the columns of your transactions. Once tonight's run has begun, a retry goes
          # straight back to it: files that came in since would change its data.
          args:
            - |
              panel=$DATA/panel.zarr episodes=$DATA/episodes/$RUN.parquet run=$DATA/runs/$RUN
              if ! scdask info "$run" 2>/dev/null; then
                scdask ingest "$DATA/transactions" --append --out "$panel" \
                  --store store --product product --time time --quantity quantity --price price
                scdask episodes "$panel" --out "$episodes"
              fi
              exec scdask placebo "$panel" --episodes "$episodes" --method "$METHOD" --out "$run"
          env:
            # The Job's name holds its scheduled time: the same for a retry, another tomorrow.
            - name: RUN
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}
