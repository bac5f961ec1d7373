# The base with a bucket in place of the volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../base

configMapGenerator:
  - name: scdask-settings
    behavior: merge
    literals:
      - DATA=s3://my-bucket/scdask # set this
      - AWS_DEFAULT_REGION=us-east-1
      # - AWS_ENDPOINT_URL=https://minio.example.com

patches:
  - path: credentials.yaml
    target: {kind: Deployment|Job, name: scdask-(worker|placebo)}
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: scdask-data}
