apiVersion: apps/v1
kind: Deployment
metadata:
  name: scdask-worker
spec:
  replicas: 8
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: scdask
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *labels
    spec:
      terminationGracePeriodSeconds: 60
      containers:
        - name: scdask
          command: [sh, -fuc]
          # No nanny, as Kubernetes restarts it.
          args:
            - |
              case $POD_IP in *:*) host=[$POD_IP] ;; *) host=$POD_IP ;; esac # IPv6 needs brackets
              exec dask worker --name="$DASK_WORKER_NAME" --host="$host" --worker-port=8786 \
                --dashboard-address="$host:8787" --no-dashboard --no-nanny \
                --nthreads="$CORES" --memory-limit="$MEMORY_BYTES"
          env:
            - name: DASK_WORKER_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            # Dask's limits follow the container's, so `resources` is the one place to set them.
            - name: CORES
              valueFrom: {resourceFieldRef: {resource: limits.cpu}}
            - name: MEMORY_BYTES
              valueFrom: {resourceFieldRef: {resource: limits.memory}}
          ports:
            - {name: comm, containerPort: 8786}
            - {name: http, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 10
            failureThreshold: 12
          lifecycle:
            preStop:
              exec:
                command: [python, /etc/scdask/retire.py]
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
