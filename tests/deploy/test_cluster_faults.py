"""A cluster that is absent, empty, foreign or ill equipped gives a message."""

import logging
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from importlib import import_module

import dask.config
import psutil
import pytest
from distributed import Client, LocalCluster, Security

import scdask
from scdask._errors import RunError, byte_size
from scdask._storage import StoreError
from scdask.engine.data_delivery import arrange_delivery
from scdask.execution.cluster.connect import _connect
from scdask.execution.cluster.runner import ClusterRunner
from scdask.execution.placement import open_runner
from scdask.execution.threads import ThreadRunner
from scdask.panel.store.reader import open_stored
from tests.deploy.tools import DEPLOY, LONG, program, until
from tests.samples import assert_same_tables, factor_array, long_frame

STUDY = {"treated": "s000", "start": 30, "method": "did"}
COLUMNS = {"store": "store", "product": "product", "time": "day", "quantity": "quantity"}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
LOOPBACK_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in LOOPBACK.items()]
FIRST_RELEASE = """
import sys

__version__ = "0.1.0"
# An editable install would supply the modules that this package lacks.
sys.meta_path[:] = [each for each in sys.meta_path if "__editable__" not in repr(each)]
"""


def impatient():
    return dask.config.set({"distributed.comm.timeouts.connect": "1s"})


def study(**place):
    return scdask.placebo(factor_array(), **STUDY, **place)


def bare_scheduler(protocol="tcp", security=None):
    options = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    return LocalCluster(n_workers=0, protocol=protocol, security=security, **LOOPBACK, **options)


@pytest.fixture(scope="module")
def empty():
    """The client of a scheduler to which each test adds its own workers."""
    with bare_scheduler() as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def first_release(tmp_path):
    """A working directory whose scdask, like 0.1.0, lacks the modules that tasks now name."""
    (package := tmp_path / "release" / "scdask").mkdir(parents=True)
    (package / "__init__.py").write_text(FIRST_RELEASE)
    return package.parent


def run_own_code(runner):
    return list(runner.map(byte_size, [1], label="Testing", total=1))


@contextmanager
def worker(client, folder, *options, env=None):
    command = [
        sys.executable,
        "-m",
        "dask",
        "worker",
        client.scheduler.address,
        *LOOPBACK_FLAGS,
        *options,
    ]
    command += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
    process = subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL)
    try:
        client.wait_for_workers(1, LONG)
        yield process
    finally:
        process.kill()
        process.wait()
        until(lambda: not client.nthreads())


@pytest.mark.parametrize("accepts", [False, True])
def test_a_scheduler_that_does_not_answer(accepts):
    with socket.socket() as silent, impatient():
        silent.bind(("127.0.0.1", 0))
        if accepts:
            silent.listen()
        with pytest.raises(RunError, match=r"No scheduler answered at .* in 1 s"):
            study(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("address", ["udp://127.0.0.1:1", "127.0.0.1:port", "a:secret@127.0.0.1:1"])
def test_a_malformed_address(address):
    with pytest.raises(scdask.InputError, match="not a scheduler's address") as refusal:
        study(scheduler=address)
    assert "secret" not in str(refusal.value)


def test_a_scheduler_without_workers(empty):
    with impatient(), pytest.raises(RunError, match="has had no workers"):
        study(client=empty)


def tls_settings(folder):
    files = {"ca-file": "ca.crt", "client.cert": "tls.crt", "client.key": "tls.key"}
    return {f"distributed.comm.tls.{key}": str(folder / name) for key, name in files.items()}


def test_only_certificates_of_the_cluster_are_let_in(tmp_path):
    program("openssl")
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    for folder in (ours, theirs):
        subprocess.run([DEPLOY / "make-certificates.sh", folder], check=True, capture_output=True)
    assert {path.name for path in ours.iterdir()} == {"ca.crt", "tls.crt", "tls.key"}
    files = {"cert": str(ours / "tls.crt"), "key": str(ours / "tls.key")}
    roles = ("scheduler", "worker", "client")
    members = {f"tls_{role}_{kind}": path for role in roles for kind, path in files.items()}
    with bare_scheduler("tls", Security(tls_ca_file=str(ours / "ca.crt"), **members)) as cluster:
        place = {"scheduler": cluster.scheduler_address}
        # Trusting our authority leaves it to the scheduler to refuse the foreign certificate.
        trusting = tls_settings(theirs) | {"distributed.comm.tls.ca-file": str(ours / "ca.crt")}
        for settings in (tls_settings(theirs), trusting):
            with dask.config.set(settings), pytest.raises(RunError, match="the same authority"):
                study(**place)
        with (
            dask.config.set(tls_settings(tmp_path)),
            pytest.raises(scdask.InputError, match="load"),
        ):
            study(**place)
        with dask.config.set(tls_settings(ours)), _connect(place["scheduler"]) as client:
            assert client.nthreads() == {}


def test_a_worker_without_scdask(empty, tmp_path):
    # The working directory comes first on the worker's path.
    (tmp_path / "scdask.py").write_text("raise ImportError(\"No module named 'scdask'\")")
    begun_before = ClusterRunner(empty)
    with worker(empty, tmp_path):
        with pytest.raises(RunError, match=r":\d+ has none\. Install"):
            study(client=empty)
        with pytest.raises(RunError, match=r":\d+ has none\. Install"):
            run_own_code(begun_before)


def test_a_worker_of_the_first_release_is_named_even_if_it_joins_late(empty, first_release):
    begun_before = ClusterRunner(empty)
    message = rf"has scdask {scdask.__version__}, but tcp://127.0.0.1:\d+ has 0\.1\.0\. Install"
    with worker(empty, first_release) as process:
        with pytest.raises(RunError, match=message):
            study(client=empty)
        with pytest.raises(RunError, match=message):
            run_own_code(begun_before)
        with pytest.raises(RunError, match=message):
            begun_before.reaches(str(first_release))
        assert process.poll() is None


def test_a_scheduler_of_the_first_release_is_named(first_release, tmp_path):
    file = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "dask", "scheduler", *LOOPBACK_FLAGS, "--port=0"]
    command += ["--no-dashboard", f"--scheduler-file={file}"]
    message = rf"has scdask {scdask.__version__}, but the scheduler has 0\.1\.0\. Install"
    with subprocess.Popen(command, cwd=first_release, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with (
                Client(scheduler_file=str(file), timeout=LONG, set_as_default=False) as client,
                worker(client, tmp_path),
                pytest.raises(RunError, match=message),
            ):
                study(client=client)
        finally:
            scheduler.kill()


def test_other_code_under_the_same_version_is_named(empty, first_release, caplog):
    source = FIRST_RELEASE.replace("0.1.0", scdask.__version__)
    (first_release / "scdask" / "__init__.py").write_text(source)
    caplog.set_level("WARNING")
    with worker(empty, first_release), open_runner(empty) as runner:
        assert "differs from this client's" in caplog.text
        with pytest.raises(RunError, match=r"a worker without its module scdask\.execution"):
            run_own_code(runner)


def test_a_tasks_own_import_error_is_not_blamed_on_versions(client):
    with pytest.raises(ModuleNotFoundError, match="absent_module"):
        list(ClusterRunner(client).map(import_module, ["absent_module"], label="Testing", total=1))


def test_a_worker_with_another_version_fits_nothing_even_if_it_joins_late(empty, tmp_path):
    begun_before = ClusterRunner(empty)
    preload = "import scdask; scdask.__version__ = scdask._version.__version__ = '0.0'"
    with worker(empty, tmp_path, f"--preload={preload}"):
        with pytest.raises(RunError, match=r":\d+ has 0\.0\. Install"):
            study(client=empty)
        with pytest.raises(RunError, match=r"a worker with 0\.0 has joined"):
            list(begun_before.map(abs, [-1], label="Testing", total=1))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_shares_no_storage(empty, bucket, tmp_path, monkeypatch, caplog):
    array = factor_array(n_products=3)
    for place in (tmp_path / "panel", f"{bucket}/panel"):
        scdask.ingest(long_frame(array), out=place, **COLUMNS, workers=0)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    own_disk = "/proc/self/cwd"  # one path that leads each process to another folder
    env = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name}

    with worker(empty, elsewhere, env=env):
        caplog.set_level("WARNING")  # Dask's silence extends to pytest's handler
        relayed = scdask.placebo(f"{own_disk}/panel", **STUDY, out=f"{own_disk}/run", client=empty)
        assert "this client reads each product and sends it" in caplog.text
        assert_same_tables(relayed, scdask.placebo(array, **STUDY, workers=0))
        assert not list(elsewhere.iterdir())
        with pytest.raises(RunError, match="cannot reach the panel at s3://"):
            scdask.placebo(f"{bucket}/panel", **STUDY, client=empty)


def test_a_worker_that_joins_without_the_panel_stops_the_run(tmp_path):
    scdask.ingest(long_frame(factor_array(n_products=2)), out=tmp_path / "panel", **COLUMNS)
    panel_of = arrange_delivery(open_stored(str(tmp_path / "panel")), ThreadRunner(1)).panel_of
    (tmp_path / "panel").rename(tmp_path / "unmounted")
    with pytest.raises(StoreError, match="does not find the panel"):
        panel_of(["p000"]).read("p000")


def test_the_last_worker_leaves_in_mid_run(empty, tmp_path):
    with worker(empty, tmp_path) as process, open_runner(empty) as runner:
        results = runner.map(abs, range(100), label="Testing", total=100)
        next(results)
        process.kill()
        with impatient(), pytest.raises(RunError, match="has had no workers"):
            list(results)


def test_the_local_cluster_listens_on_loopback_only(client):
    for pid in (os.getpid(), *client.run(os.getpid).values()):
        sockets = psutil.Process(pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
