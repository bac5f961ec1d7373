# A scheduler, workers and one sweep, on a shared volume. It needs the Secret scdask-tls.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

images:
  - name: scdask
    newName: registry.example.com/scdask # set this
    newTag: VERSION # and this

resources:
  - account.yaml
  - network-policy.yaml
  - volume.yaml
  - scheduler.yaml
  - workers.yaml
  - job.yaml

configMapGenerator:
  - name: scdask-settings
    envs: [settings.env]
  - name: scdask-files
    files: [dask.yaml, retire.py]

patches:
  - path: every-pod.yaml
    target: {kind: Deployment|Job}
  - path: data-mount.yaml
    target: {kind: Deployment|Job, name: scdask-(worker|placebo)}

labels:
  - pairs: {app.kubernetes.io/name: scdask}
    includeTemplates: true
