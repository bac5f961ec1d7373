"""The manifests' own commands and environment, as processes with TLS and an S3 server."""

import json
import sys
import time
from contextlib import contextmanager

import fsspec
import pandas as pd
import pytest
from distributed import Client

import scdask
from scdask._storage import Folder
from scdask.execution.cluster.runner import _LEAST_BACKLOG
from tests.deploy.kubelet import Namespace
from tests.deploy.object_store import CREDENTIALS, KEY, SECRET
from tests.deploy.tools import LONG, render, until
from tests.samples import CALIFORNIA_FLAGS, PROP99, assert_same_tables, run_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")

METHOD = "ridge"  # quicker to compile than the default
COLUMNS = {name: name for name in ("store", "product", "time", "quantity", "price")}


def local_run(panel):
    episodes = scdask.find_episodes(panel, workers=0)
    return scdask.placebo(panel, episodes=episodes, method=METHOD, workers=0)


def assert_plain(log):
    for sign in ("Traceback", " - distributed.", "\x1b", "\r", KEY, SECRET):
        assert sign not in log


def finish(namespace, job):
    """Run a pod of this Job to its end, and return its log."""
    pod = namespace.start("client", job=job)
    assert pod.wait() == 0, pod.log
    assert_plain(pod.log)
    return pod.log


class Cluster:
    """A namespace with its scheduler and workers running, and a client that looks on."""

    def __init__(self, namespace, security, n_workers, worker_env=None):
        self.namespace, self._security = namespace, security
        self.scheduler = namespace.start("scheduler")
        self.workers = [namespace.start("worker", env=worker_env) for _ in range(n_workers)]
        self.connect()

    def connect(self):
        for pod in (self.scheduler, *self.workers):
            pod.pass_probes()
        address = f"tls://{self.scheduler.ip}:8786"
        self.client = Client(address, security=self._security, set_as_default=False, timeout=LONG)
        self.client.wait_for_workers(len(self.workers), LONG)

    def results_held(self):
        """The keys of finished tasks by worker, once no task runs."""
        until(lambda: not any(self.client.processing().values()))
        workers, held = self.client.scheduler_info()["workers"], self.client.has_what()
        return {workers[address]["name"]: set(keys) for address, keys in held.items()}


@pytest.fixture(scope="module")
def deployed(object_store, security, tmp_path_factory):
    tls = {
        "ca.crt": security.tls_ca_file,
        "tls.crt": security.tls_worker_cert,
        "tls.key": security.tls_worker_key,
    }

    @contextmanager
    def deploy(overlay, n_workers, worker_env=None):
        secrets = {"scdask-tls": tls, "scdask-s3": CREDENTIALS}
        folder = tmp_path_factory.mktemp("namespace")
        namespace = Namespace(folder, secrets, object_store.settings | {"METHOD": METHOD})
        namespace.apply(render(overlay), {})
        try:
            cluster = Cluster(namespace, security, n_workers, worker_env)
            yield cluster
            cluster.client.close()
        finally:
            namespace.close()

    return deploy


@pytest.fixture(scope="module")
def data(object_store):
    return f"{object_store.new_bucket()}/scdask"


@pytest.fixture(scope="module")
def expected(data, tmp_path_factory):
    """Puts a panel into the bucket, and studies a local copy in this process."""
    chain = tmp_path_factory.mktemp("chain")
    scdask.simulate(chain, products=50, campaigns=5, format="zarr", workers=0)
    fsspec.filesystem("s3").put(str(chain / "panel.zarr"), f"{data}/panel.zarr", recursive=True)
    return local_run(chain / "panel.zarr")


@pytest.fixture(scope="module")
def cluster(deployed):
    with deployed("overlays/s3", n_workers=2) as running:
        yield running


@pytest.fixture
def held_job(cluster, object_store, data, expected):
    """The Job's pod in mid-run: one part is stored, and the store keeps it waiting on the next."""
    cluster.namespace.apply(render("overlays/s3"), {"DATA": data})
    if Folder(data).exists("runs"):
        fsspec.filesystem("s3").rm(f"{data}/runs", recursive=True)
    object_store.hold_after(1)
    job = cluster.namespace.start("client")
    until(lambda: object_store.is_holding or job.process.poll() is not None)
    assert object_store.is_holding, job.log
    yield job
    object_store.release()


def test_workers_take_their_limits_from_the_container(cluster):
    for worker in cluster.client.scheduler_info()["workers"].values():
        assert (worker["nthreads"], worker["memory_limit"]) == (1, 2 * 2**30)


def test_http_serves_only_probes_and_metrics(cluster):
    for path in ("/info/main/logs.html", "/json/identity.json", "/api/v1/get_workers"):
        assert cluster.scheduler.get(path) is None


@pytest.mark.parametrize(
    ("scheme", "status", "message"),
    [("tls", 2, "needs a client certificate"), ("tcp", 1, "refused this client")],
)
def test_a_client_without_a_certificate_is_refused(cluster, scheme, status, message):
    address = f"--scheduler={scheme}://{cluster.scheduler.ip}:8786"
    done = run_command("placebo", PROP99, *CALIFORNIA_FLAGS, "--method=did", address)
    assert done.returncode == status, done.stderr
    assert message in done.stderr.splitlines()[-1]
    assert_plain(done.stderr)


def test_the_job_outlasts_a_worker_that_is_replaced(
    cluster, held_job, object_store, data, expected
):
    held = cluster.results_held()
    leaving = max(cluster.workers, key=lambda pod: len(held[pod.name]))
    assert held[leaving.name]
    leaving.delete()
    cluster.workers.remove(leaving)
    assert cluster.results_held() == {cluster.workers[0].name: set.union(*held.values())}
    assert f"Retired worker 'tls://{leaving.ip}:8786'" in cluster.scheduler.log
    assert "lose already computed" not in cluster.scheduler.log
    cluster.workers.append(cluster.namespace.start("worker"))
    cluster.client.wait_for_workers(2, LONG)

    object_store.release()
    assert held_job.wait() == 0, held_job.log
    assert_plain(held_job.log)
    assert_same_tables(scdask.open_run(f"{data}/runs/sweep"), expected)


def test_the_retry_after_a_scheduler_restart_ends_the_same(
    cluster, held_job, object_store, data, expected
):
    cluster.client.close()
    cluster.scheduler.kill()
    cluster.scheduler.restart()
    for worker in cluster.workers:  # they end with their scheduler, and Kubernetes restarts them
        worker.wait()
        worker.restart()
    object_store.release()
    assert held_job.wait() == 1, held_job.log
    assert "scheduler was lost" in held_job.log
    assert "the same command resumes it" in held_job.log
    assert_plain(held_job.log)
    assert 0 < len(scdask.open_run(f"{data}/runs/sweep").summary) < len(expected.summary)

    before = object_store.parts_stored
    object_store.hold_after(float("inf"))
    assert "Resuming" in finish(cluster.namespace, "scdask-placebo")
    assert before.isdisjoint(object_store.parts_stored)
    run = scdask.open_run(f"{data}/runs/sweep")
    assert not run.series.duplicated(["product", "unit", "start", "time"]).any()
    assert_same_tables(run, expected)
    cluster.connect()


def test_each_night_appends_and_gets_a_run_that_its_retry_keeps(cluster, bucket, tmp_path):
    scdask.simulate(tmp_path / "chain", products=2, stores=30, workers=0)
    lines = pd.read_parquet(tmp_path / "chain" / "transactions")
    is_old = lines["time"] < lines["time"].max().normalize()
    nightly = cluster.namespace
    nightly.apply(render("overlays/nightly"), {"DATA": bucket})

    lines[is_old].to_parquet(f"{bucket}/transactions/old.parquet")
    finish(nightly, "scdask-nightly-1")
    first = scdask.open_run(f"{bucket}/runs/scdask-nightly-1").series

    lines[~is_old].to_parquet(f"{bucket}/transactions/new.parquet")
    Folder(bucket).remove(["runs/scdask-nightly-1/summary.csv"])  # as if it had been evicted
    assert "Resuming" in finish(nightly, "scdask-nightly-1")

    assert finish(nightly, "scdask-nightly-2").count("Took over") == 2
    assert len(scdask.open_run(f"{bucket}/promotions/scdask-nightly-2").campaigns)
    second = scdask.open_run(f"{bucket}/runs/scdask-nightly-2")
    scdask.ingest(lines, out=tmp_path / "panel", **COLUMNS, workers=0)
    fresh = local_run(tmp_path / "panel")
    assert_same_tables(second, fresh, ["weights", "placebos"])
    pd.testing.assert_frame_equal(*(r.summary.drop(columns="warnings") for r in (second, fresh)))
    assert len(scdask.open_panel(f"{bucket}/panel.zarr")["day"]) == 200
    pd.testing.assert_frame_equal(scdask.open_run(f"{bucket}/runs/scdask-nightly-1").series, first)


def test_the_base_waits_for_a_panel_on_its_volume(deployed):
    with deployed("base", n_workers=1) as cluster:
        volume = cluster.namespace.folder / "scdask-data"
        job = cluster.namespace.start("client", env={"WAIT_SECONDS": "1"})
        until(lambda: "Waiting for a whole panel" in job.log)
        scdask.simulate(volume, products=2, format="zarr", workers=0)
        assert job.wait() == 0, job.log
        assert "cannot reach" not in job.log
    assert_same_tables(scdask.open_run(volume / "runs/sweep"), local_run(volume / "panel.zarr"))


def test_the_operator_is_asked_for_more_workers_when_the_window_is_full(deployed):
    named = {"DASK_WORKER_NAME": "scdask-default-worker-0"}
    with deployed("overlays/operator", n_workers=1, worker_env=named) as cluster:
        (worker,) = json.loads(cluster.scheduler.get("/api/v1/get_workers"))["workers"]
        assert worker["name"] == "scdask-default-worker-0"
        window = cluster.client.map(time.sleep, [LONG] * _LEAST_BACKLOG, pure=False)
        until(lambda: len(cluster.client.who_has()) == len(window))
        assert json.loads(cluster.scheduler.get("/api/v1/adaptive_target"))["workers"] > 1
