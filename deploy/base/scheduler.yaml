apiVersion: apps/v1
kind: Deployment
metadata:
  name: scdask-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate} # two schedulers behind one Service would split the cluster
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: scdask
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: scdask
          command: [sh, -fuc]
          args:
            - |
              case $POD_IP in *:*) host=[$POD_IP] ;; *) host=$POD_IP ;; esac # IPv6 needs brackets
              exec dask scheduler --host="tls://$host:8786" --dashboard-address="$host:8787" \
                --no-dashboard
          ports:
            - {name: comm, containerPort: 8786}
            - {name: http, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 10
            failureThreshold: 12
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: scdask-scheduler
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: scdask
    app.kubernetes.io/component: scheduler
  ports:
    - {name: tcp-comm, port: 8786, targetPort: comm}
