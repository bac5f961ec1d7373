"""Every kustomization renders, is valid to the letter, and confines its pods."""

import subprocess
from functools import cache
from importlib.resources import files

import jsonschema
import kubernetes_validate
import pytest
from distributed.comm.addressing import parse_host_port

from tests.deploy.tools import DEPLOY, load_all, operator_schemas, pod_specs, program, render

OLDEST_KUBERNETES = "1.31"
FOLDERS = sorted(
    str(path.parent.relative_to(DEPLOY)) for path in DEPLOY.rglob("kustomization.yaml")
)

every_kustomization = pytest.mark.parametrize("folder", FOLDERS)


def closed(schema):
    """The schema with unknown fields forbidden, as the API server reads it."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    is_listed = "properties" in schema and not schema.get("x-kubernetes-preserve-unknown-fields")
    inner = {key: closed(value) for key, value in schema.items()}
    return inner | {"additionalProperties": False} if is_listed else inner


@cache
def operator_validator(kind):
    (definition,) = load_all(operator_schemas()[kind.lower()].read_text())
    (version,) = (each for each in definition["spec"]["versions"] if each["name"] == "v1")
    schema = version["schema"]["openAPIV3Schema"]
    schema["properties"] |= {"apiVersion": {}, "kind": {}, "metadata": {}}
    return jsonschema.Draft4Validator(closed(schema))


def validate(resource):
    if resource["apiVersion"] == "kubernetes.dask.org/v1":
        operator_validator(resource["kind"]).validate(resource)
        resource = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": resource["metadata"]}
    kubernetes_validate.validate(resource, OLDEST_KUBERNETES, strict=True)


@every_kustomization
def test_resources_are_valid(folder):
    for resource in render(folder).values():
        validate(resource)


@pytest.mark.parametrize(
    ("folder", "kind", "name"),
    [
        ("base", "Deployment", "scdask-worker"),
        ("overlays/nightly", "CronJob", "scdask-nightly"),
        ("overlays/operator", "DaskCluster", "scdask"),
    ],
)
def test_a_misspelt_field_is_invalid(folder, kind, name):
    resources = render(folder)
    for pod in pod_specs(resources).values():
        context = pod["containers"][0]["securityContext"]
        context["readOnlyRootFileSystem"] = context.pop("readOnlyRootFilesystem")
    errors = (jsonschema.ValidationError, kubernetes_validate.ValidationError)
    with pytest.raises(errors, match="readOnlyRootFileSystem"):
        validate(resources[kind, name])


def test_the_dockerfile_passes_its_linter():
    command = [program("hadolint"), "--failure-threshold=style", DEPLOY / "Dockerfile"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_dask_knows_every_setting():
    (schema,) = load_all(files("distributed").joinpath("distributed-schema.yaml").read_text())
    (settings,) = load_all((DEPLOY / "base" / "dask.yaml").read_text())
    jsonschema.Draft7Validator(closed(schema)).validate(settings)


@every_kustomization
def test_pods_are_confined(folder):
    pods = pod_specs(render(folder))
    assert pods.keys() == {"scheduler", "worker", "client"}
    for pod in pods.values():
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert f"USER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()
        assert container["securityContext"]["readOnlyRootFilesystem"]
        requests, limits = (container["resources"][bound] for bound in ("requests", "limits"))
        assert requests["memory"] == limits["memory"]
        scratch = {volume["name"] for volume in pod["volumes"] if "emptyDir" in volume}
        writable = [m["mountPath"] for m in container["volumeMounts"] if m["name"] in scratch]
        env = {variable["name"]: variable.get("value") for variable in container["env"]}
        assert env["NUMBA_CACHE_DIR"].startswith(tuple(writable))
        assert env["DASK_SCHEDULER_ADDRESS"].startswith("tls://")


@every_kustomization
def test_pods_name_only_what_exists(folder):
    resources = render(folder)
    for pod in pod_specs(resources).values():
        (container,) = pod["containers"]
        sources = [*pod["volumes"], *container["envFrom"]]
        named = {("ServiceAccount", pod["serviceAccountName"])}
        for field, kind, key in [
            ("configMap", "ConfigMap", "name"),
            ("configMapRef", "ConfigMap", "name"),
            ("persistentVolumeClaim", "PersistentVolumeClaim", "claimName"),
        ]:
            named |= {(kind, source[field][key]) for source in sources if field in source}
        assert named <= resources.keys()
        mounted = {mount["name"] for mount in container["volumeMounts"]}
        assert mounted == {volume["name"] for volume in pod["volumes"]}


@every_kustomization
def test_nothing_is_open_beyond_the_namespace(folder):
    resources = render(folder)
    for (kind, _), resource in resources.items():
        spec = resource.get("spec")
        assert kind != "Ingress"
        if kind in ("Service", "DaskCluster"):
            service = spec if kind == "Service" else spec["scheduler"]["service"]
            assert service["type"] == "ClusterIP"
        if kind in ("Deployment", "Job", "CronJob", "DaskCluster"):
            pod = spec.get("jobTemplate", resource)["spec"].get("template", resource)
            assert pod["metadata"]["labels"]["app.kubernetes.io/name"] == "scdask"
    policy = resources["NetworkPolicy", "scdask"]["spec"]
    assert policy["podSelector"] == {"matchLabels": {"app.kubernetes.io/name": "scdask"}}
    assert [rule["from"] for rule in policy["ingress"]] == [
        [{"podSelector": policy["podSelector"]}]
    ]


def test_the_service_finds_the_scheduler_alone():
    resources = render("base")
    selector = resources["Service", "scdask-scheduler"]["spec"]["selector"].items()
    found = [
        name
        for (kind, name), resource in resources.items()
        if kind in ("Deployment", "Job")
        and selector <= resource["spec"]["template"]["metadata"]["labels"].items()
    ]
    assert found == ["scdask-scheduler"]


def test_a_stuck_night_ends_before_the_next():
    job = render("overlays/nightly")["CronJob", "scdask-nightly"]["spec"]["jobTemplate"]["spec"]
    assert job["activeDeadlineSeconds"] < 24 * 3600


@pytest.mark.parametrize("role", ["scheduler", "worker"])
@pytest.mark.parametrize("address", ["10.1.2.3", "fd00::7"])
def test_dask_reads_a_pods_address(role, address):
    (container,) = pod_specs(render("base"))[role]["containers"]
    script = container["args"][0].replace("exec dask", "echo")
    env = {"POD_IP": address, "DASK_WORKER_NAME": "w", "CORES": "1", "MEMORY_BYTES": "1"}
    words = subprocess.check_output([*container["command"], script], env=env, text=True).split()
    flags = dict(word.split("=") for word in words if "=" in word)
    for flag in ("--host", "--dashboard-address"):
        assert parse_host_port(flags[flag].removeprefix("tls://"), 0)[0] == address


def test_certificates_are_renewed_in_their_folder(tmp_path):
    keys = set()
    for _ in range(2):
        subprocess.run([DEPLOY / "make-certificates.sh", tmp_path / "tls"], check=True)
        keys.add((tmp_path / "tls/tls.key").read_text())
    assert len(keys) == 2
    assert {path.name for path in (tmp_path / "tls").iterdir()} == {"ca.crt", "tls.crt", "tls.key"}
