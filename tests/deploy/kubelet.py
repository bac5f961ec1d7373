"""Run the pods of rendered manifests as processes, the way Kubernetes would.

Each pod gets a loopback address of its own, so the manifests' ports stay as they are. Mounts
become temporary folders. The image is this Python environment.
"""

import os
import re
import secrets
import subprocess
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import psutil
from dask.utils import parse_bytes

from tests.deploy.tools import LONG, PATH, pod_specs, until


def _new_address():
    return "127." + ".".join(str(1 + secrets.randbelow(254)) for _ in range(3))


class Namespace:
    def __init__(self, folder, secret_data, settings):
        self.folder, self.secrets, self._settings = folder, secret_data, settings
        self.scheduler_ip = _new_address()
        self.pods = []

    def apply(self, resources, settings):
        """Later pods come from these resources, with the settings that a user would edit."""
        self.resources = resources
        for (kind, name), resource in resources.items():
            if kind == "ConfigMap" and name.startswith("scdask-settings"):
                resource["data"] |= self._settings | settings

    def start(self, role, *, job="", env=None):
        """A new pod. `env` is what a controller adds to it."""
        ip = self.scheduler_ip if role == "scheduler" else _new_address()
        fields = {
            "metadata.name": f"{role}-{len(self.pods)}",
            "metadata.labels['batch.kubernetes.io/job-name']": job,
            "status.podIP": ip,
        }
        self.pods.append(Pod(self, pod_specs(self.resources)[role], fields, env or {}))
        return self.pods[-1]

    def close(self):
        for pod in self.pods:
            pod.kill()

    def data(self, kind, name):
        return self.secrets[name] if kind == "Secret" else self.resources[kind, name]["data"]


class Pod:
    def __init__(self, namespace, spec, fields, env):
        self._namespace, self._spec, self._fields = namespace, spec, fields
        (self.container,) = spec["containers"]
        self.name, self.ip = fields["metadata.name"], fields["status.podIP"]
        self._folder = namespace.folder / self.name
        self._mount()
        self.env = env | self._environment()
        self.restart()

    def restart(self):
        words = self.container["command"] + self.container["args"]
        expanded = [
            re.sub(r"\$\((\w+)\)", lambda name: self.env[name[1]], self._mapped(word))
            for word in words
        ]
        with (self._folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                expanded, env=self.env, cwd=self._folder, stdout=log, stderr=log
            )

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def wait(self):
        return self.process.wait(LONG)

    def get(self, path, port="http"):
        """The body of an HTTP answer; None if there is none."""
        assert self.process.poll() is None, self.log
        numbers = {each["name"]: each["containerPort"] for each in self.container["ports"]}
        url = f"http://{self.ip}:{numbers[port]}{path}"
        with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=LONG) as answer:
            return answer.read()

    def pass_probes(self):
        for name, probe in self.container.items():
            if name.endswith("Probe"):
                until(lambda probe=probe: self.get(**probe["httpGet"]))

    def delete(self):
        """The preStop hook, then SIGTERM."""
        if hook := self.container.get("lifecycle", {}).get("preStop"):
            words = [self._mapped(word) for word in hook["exec"]["command"]]
            subprocess.run(words, env=self.env, cwd=self._folder, check=True, timeout=LONG)
        self.process.terminate()
        self.wait()

    def kill(self):
        if self.process.poll() is None:
            children = psutil.Process(self.process.pid).children(recursive=True)
            for process in (self.process, *children):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.wait()

    def _mount(self):
        volumes = {volume["name"]: volume for volume in self._spec["volumes"]}
        self._mounts, files = {}, {}
        for mount in self.container["volumeMounts"]:
            volume, folder = volumes[mount["name"]], self._folder / mount["name"]
            if claim := volume.get("persistentVolumeClaim"):
                folder = self._namespace.folder / claim["claimName"]
            elif source := volume.get("configMap"):
                files[folder] = self._namespace.data("ConfigMap", source["name"])
            elif source := volume.get("secret"):
                files[folder] = self._namespace.data("Secret", source["secretName"])
            folder.mkdir(parents=True, exist_ok=True)
            self._mounts[mount["mountPath"]] = str(folder)
        for folder, contents in files.items():
            for name, text in contents.items():
                (folder / name).write_text(self._mapped(text))

    def _mapped(self, text):
        places = self._mounts | {"scdask-scheduler": self._namespace.scheduler_ip}
        pattern = rf"(?<![\w.+-])({'|'.join(map(re.escape, places))})(?![\w.+-])"
        return re.sub(pattern, lambda place: places[place[1]], text)

    def _environment(self):
        env = {}
        for source in self.container["envFrom"]:
            ((reference, named),) = source.items()
            kind = "Secret" if reference == "secretRef" else "ConfigMap"
            env |= self._namespace.data(kind, named["name"])
        env |= {variable["name"]: self._value(variable) for variable in self.container["env"]}
        env = {name: self._mapped(value) for name, value in env.items()}
        # The one departure: pods share the tests' kernels, which each would take long to compile.
        del env["NUMBA_CACHE_DIR"]
        cache = {name: value for name, value in os.environ.items() if name == "NUMBA_CACHE_DIR"}
        return env | cache | {"PATH": PATH, "HOME": env["TMPDIR"]}

    def _value(self, variable):
        if "value" in variable:
            return variable["value"]
        if field := variable["valueFrom"].get("fieldRef"):
            return self._fields[field["fieldPath"]]
        bound, resource = variable["valueFrom"]["resourceFieldRef"]["resource"].split(".")
        return str(parse_bytes(self.container["resources"][bound][resource]))
