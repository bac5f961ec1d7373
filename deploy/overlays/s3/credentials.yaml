apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: scdask
          envFrom:
            - configMapRef: {name: scdask-settings}
            # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pods have a cloud identity.
            - secretRef: {name: scdask-s3, optional: true}
          volumeMounts:
            - {mountPath: /data, $patch: delete}
      volumes:
        - {name: data, $patch: delete}
