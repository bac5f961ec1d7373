"""A cluster that is absent, empty, foreign or ill equipped gives a message."""

import logging
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import dask.config
import psutil
import pytest
from distributed import Client, LocalCluster, Security

import scdask
from scdask._errors import RunError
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


@contextmanager
def worker(client, folder, *options, env=None):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in LOOPBACK.items()]
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, *flags, *options]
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
    with worker(empty, tmp_path), pytest.raises(RunError, match=r":\d+ has none\. Install"):
        study(client=empty)


def test_a_worker_with_another_version_fits_nothing_even_if_it_joins_late(empty, tmp_path):
    begun_before = ClusterRunner(empty)
    with worker(empty, tmp_path, "--preload=import scdask._version as v; v.__version__ = '0.0'"):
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
    portion = arrange_delivery(
        open_stored(str(tmp_path / "panel")), ThreadRunner(1), prices=False
    ).panel_of
    (tmp_path / "panel").rename(tmp_path / "unmounted")
    with pytest.raises(StoreError, match="does not find the panel"):
        portion(["p000"]).read("p000")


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
