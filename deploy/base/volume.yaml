apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: scdask-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 200Gi
