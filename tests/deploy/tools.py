"""The programs and files that the checks of deploy/ rest on."""

import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest
import yaml

from tests.samples import ROOT

DEPLOY = ROOT / "deploy"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
LONG = 600
"""Seconds that only a hang takes, however busy the machine."""


def absent(what):
    """A developer may do without a tool, but CI may not."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def program(name):
    return shutil.which(name, path=PATH) or absent(name)


def operator_schemas():
    folder = Path(sys.prefix, "share", "dask-operator")
    files = list(folder.glob("**/crds/*.yaml")) or absent("the schemas that `make test` installs")
    return {path.stem: path for path in files}


def load_all(text):
    return list(yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


@cache
def _rendered(folder):
    done = subprocess.run([program("kubectl"), "kustomize", folder], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def render(folder):
    """The resources of a kustomization, by kind and name."""
    resources = load_all(_rendered(DEPLOY / folder))
    return {(resource["kind"], resource["metadata"]["name"]): resource for resource in resources}


def pod_specs(resources):
    """The pods of the scheduler, the worker and the client, in whatever resources hold them."""
    pods = {}
    for (kind, name), resource in resources.items():
        spec = resource.get("spec")
        if kind == "DaskCluster":
            pods |= {role: spec[role]["spec"] for role in ("scheduler", "worker")}
        elif kind == "Deployment":
            pods[name.removeprefix("scdask-")] = spec["template"]["spec"]
        elif kind in ("Job", "CronJob"):
            pods["client"] = spec.get("jobTemplate", resource)["spec"]["template"]["spec"]
    return pods


def until(condition):
    deadline = time.monotonic() + LONG
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found
