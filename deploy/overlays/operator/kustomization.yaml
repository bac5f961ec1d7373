# The Dask operator runs the scheduler and scales the workers. The Job stays a Job, which retries.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../s3 # or ../../base
  - cluster.yaml
  - network-policy.yaml

configurations:
  - name-references.yaml

patches:
  - path: pods.yaml
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: Service
      metadata: {name: scdask-scheduler}

replacements:
  - source: {kind: Deployment, name: scdask-scheduler, fieldPath: spec.template.spec}
    targets:
      - select: {kind: DaskCluster}
        fieldPaths: [spec.scheduler.spec]
  - source: {kind: Deployment, name: scdask-worker, fieldPath: spec.template.spec}
    targets:
      - select: {kind: DaskCluster}
        fieldPaths: [spec.worker.spec]
