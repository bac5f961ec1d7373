apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: scdask # its Service becomes scdask-scheduler
  labels: {app.kubernetes.io/name: scdask}
spec:
  scheduler:
    spec: {} # copied from the scheduler's Deployment
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: scdask
        dask.org/component: scheduler
      ports: # the operator finds them by these names
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http}
  worker:
    replicas: 1
    spec: {} # copied from the workers' Deployment
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: scdask
  labels: {app.kubernetes.io/name: scdask}
spec:
  cluster: scdask
  minimum: 1
  maximum: 32
