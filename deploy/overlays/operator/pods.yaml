# The Deployments only lend their pods to the DaskCluster, and are not applied.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scdask-scheduler
  annotations: {config.kubernetes.io/local-config: "true"}
spec:
  template:
    spec:
      containers:
        - name: scdask
          env:
            # The operator has no certificate, so it asks for the wanted size over HTTP.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.health", "distributed.http.scheduler.prometheus",
                "distributed.http.scheduler.api"]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scdask-worker
  annotations: {config.kubernetes.io/local-config: "true"}
spec:
  template:
    spec:
      containers:
        - name: scdask
          env:
            # The operator sets it, and deletes a retired worker's Deployment by that name.
            - {name: DASK_WORKER_NAME, $patch: delete}
