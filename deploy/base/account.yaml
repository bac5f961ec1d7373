# It has no rights in Kubernetes. Annotate it to give the pods a cloud identity.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: scdask
automountServiceAccountToken: false
