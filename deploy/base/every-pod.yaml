# What the scheduler, the workers and the Job share. The patch's target sets kind and name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      serviceAccountName: scdask
      enableServiceLinks: false
      shareProcessNamespace: true # as process 1, a client would ignore SIGTERM
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scdask
          image: scdask
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          envFrom:
            - configMapRef: {name: scdask-settings}
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: DASK_CONFIG, value: /etc/scdask/dask.yaml}
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://scdask-scheduler:8786"}
            - {name: TMPDIR, value: /tmp}
            # Reuse freed arrays; faulting their pages in anew costs a third of a sweep's time.
            - {name: MALLOC_MMAP_THRESHOLD_, value: "33554432"}
            - {name: MALLOC_TRIM_THRESHOLD_, value: "268435456"}
            - {name: NUMBA_CACHE_DIR, value: /tmp/numba}
            - {name: NUMBA_NUM_THREADS, value: "1"}
            - {name: OMP_NUM_THREADS, value: "1"}
            - {name: OPENBLAS_NUM_THREADS, value: "1"}
          volumeMounts:
            - {name: files, mountPath: /etc/scdask, readOnly: true}
            - {name: tls, mountPath: /etc/scdask-tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: files
          configMap: {name: scdask-files}
        - name: tls
          secret: {secretName: scdask-tls, defaultMode: 0440}
        - name: scratch
          emptyDir: {sizeLimit: 8Gi}
