# Only scdask's own pods in this namespace reach each other, and only on the ports with TLS.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scdask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: scdask}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: scdask}
      ports:
        - {protocol: TCP, port: 8786}
