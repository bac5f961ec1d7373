# Generated ConfigMaps get a suffix. This tells Kustomize where a DaskCluster names them.
nameReference:
  - kind: ConfigMap
    fieldSpecs:
      - {kind: DaskCluster, path: spec/scheduler/spec/containers/envFrom/configMapRef/name}
      - {kind: DaskCluster, path: spec/scheduler/spec/volumes/configMap/name}
      - {kind: DaskCluster, path: spec/worker/spec/containers/envFrom/configMapRef/name}
      - {kind: DaskCluster, path: spec/worker/spec/volumes/configMap/name}
