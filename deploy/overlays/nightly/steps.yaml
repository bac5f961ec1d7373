apiVersion: batch/v1
kind: Job
metadata:
  name: scdask-placebo
  annotations:
    config.kubernetes.io/local-config: "true" # only the CronJob's template, and not applied
spec:
  activeDeadlineSeconds: 79200 # 22 hours, so that a stuck night does not hold up the next
  template:
    spec:
      containers:
        - name: scdask
          # Set the columns of your transactions. Once tonight's first run has begun, a retry goes
          # straight back to it: files that came in since would change its data.
          args:
            - |
              panel=$DATA/panel.zarr episodes=$DATA/episodes/$RUN.parquet
              campaigns=$DATA/promotions/$RUN
              # Exit status 2 says that the run has not begun. Any other failure is for a retry.
              status=0; scdask info "$campaigns" 2>/dev/null || status=$?
              [ $status = 0 ] || [ $status = 2 ] || scdask info "$campaigns"
              if [ $status = 2 ]; then
                scdask ingest "$DATA/transactions" --append --out "$panel" \
                  --store store --product product --time time --quantity quantity --price price
                scdask episodes "$panel" --out "$episodes"
              fi
              scdask promotions "$panel" --reuse "$DATA/promotions" --out "$campaigns"
              # A chain whose promotions are all chain-wide has no episodes.
              count='import sys, pandas; print(len(pandas.read_parquet(sys.argv[1])))'
              [ "$(python -c "$count" "$episodes")" != 0 ] || exit 0
              exec scdask placebo "$panel" --episodes "$episodes" --method "$METHOD" \
                --reuse "$DATA/runs" --out "$DATA/runs/$RUN"
          env:
            # The Job's name holds its scheduled time: the same for a retry, another tomorrow.
            - name: RUN
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}
