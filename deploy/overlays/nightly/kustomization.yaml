# A sweep every night in place of the one Job.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../s3 # or ../operator, or ../../base
  - cron-job.yaml

patches:
  - path: steps.yaml

replacements:
  - source: {kind: Job, name: scdask-placebo, fieldPath: spec}
    targets:
      - select: {kind: CronJob}
        fieldPaths: [spec.jobTemplate.spec]
