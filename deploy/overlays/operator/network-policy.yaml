# The one opening to another namespace: the operator may ask the scheduler how many workers it
# wants, and retire some. That port runs no code.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scdask-operator
  labels: {app.kubernetes.io/name: scdask}
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: scdask
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator} # where the operator runs
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports:
        - {protocol: TCP, port: 8787}
