distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /etc/scdask-tls/ca.crt
      scheduler: {cert: /etc/scdask-tls/tls.crt, key: /etc/scdask-tls/tls.key}
      worker: {cert: /etc/scdask-tls/tls.crt, key: /etc/scdask-tls/tls.key}
      client: {cert: /etc/scdask-tls/tls.crt, key: /etc/scdask-tls/tls.key}
  scheduler:
    http:
      # HTTP has no authentication, so Dask's pages of logs and its proxy stay off.
      routes: [distributed.http.health, distributed.http.scheduler.prometheus]
  worker:
    memory:
      # A worker runs one task and holds little else, so a pause would never end. One that
      # outgrows its limit is restarted by Kubernetes, and its tasks run elsewhere.
      pause: false
