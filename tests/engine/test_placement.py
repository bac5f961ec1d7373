"""The same numbers in the process, on a local cluster and on a scheduler started by hand."""

import asyncio
import json
import multiprocessing
import subprocess
import sys
import time

import pytest
from distributed import get_task_stream

import scdask
from scdask.engine import plan
from tests.samples import (
    CALIFORNIA,
    PROP99,
    assert_same_tables,
    factor_array,
    long_frame,
    run_command,
)

STUDY = {"treated": ["s000", "s001"], "start": 30, "method": ["adh", "lasso", "bsts:draws=100"]}


@pytest.fixture
def short_tasks(monkeypatch):
    """Plan as if tasks should last a moment, so that a small study fans out."""
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.002)
    monkeypatch.setattr(plan, "_SETUPS_PER_BLOCK", 0)


def test_one_study_spreads_over_the_workers(client, request):
    array, options = factor_array(24), STUDY | {"check": "all", "pool": "all"}
    in_one_task = scdask.placebo(array, **options, workers=0)
    request.getfixturevalue("short_tasks")
    with get_task_stream(client) as stream:
        spread = scdask.placebo(array, **options, client=client)
    blocks = [task for task in stream.data if task["key"].startswith("fit-block")]
    assert len({task["worker"] for task in blocks}) == 2
    tables = ["summary", "series", "weights", "placebos", "checks", "pooled", "inclusion"]
    assert_same_tables(spread, in_one_task, tables)
    assert_same_tables(scdask.placebo(array, **options, workers=0), spread, tables)


@pytest.mark.parametrize("source", ["frame", "lazy", "zarr"])
def test_many_small_studies_spread_too(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.02)
    array, options = factor_array(n_products=40), STUDY | {"method": "did"}
    if source == "zarr":
        named = array.assign_coords(
            {key: array[key].astype(object) for key in ("store", "product")}
        )
        named.chunk(product=1).to_zarr(tmp_path / "panel", consolidated=False)
    data = {"frame": long_frame(array), "lazy": array.chunk(product=1), "zarr": tmp_path / "panel"}
    with get_task_stream(client) as stream:
        spread = scdask.placebo(data[source], **options, client=client)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_same_tables(spread, scdask.placebo(array, **options, workers=0))


def test_an_active_client_is_used(client):
    with client.as_current(), get_task_stream(client) as stream:
        scdask.placebo(factor_array(), treated="s000", start=30, method="did")
    assert stream.data


@pytest.mark.usefixtures("short_tasks")
def test_the_call_starts_no_process_unasked():
    before = multiprocessing.active_children()
    scdask.placebo(factor_array(), **STUDY)
    assert multiprocessing.active_children() == before


@pytest.fixture
def scheduler(tmp_path):
    """The address of `dask scheduler`, with one `dask worker` in a folder of its own."""
    file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    shared = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    commands = (["scheduler", "--port=0"], ["worker", "--nthreads=2", "--no-nanny"])
    processes = [
        subprocess.Popen([*dask, *command, *shared], cwd=elsewhere, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_command_gives_the_same_numbers_everywhere(scheduler, tmp_path):
    long_frame(factor_array(n_products=2)).to_csv(tmp_path / "sales.csv", index=False)
    study = ["sales.csv", "--treated=s000", "--start=30", "--format=csv"]
    methods = [f"--method={method}" for method in STUDY["method"]]
    outputs = [
        run_command("placebo", *study, *methods, place, f"--out=run{number}", cwd=tmp_path)
        for number, place in enumerate(["--workers=0", "--workers=2", f"--scheduler={scheduler}"])
    ]
    assert [output.returncode for output in outputs] == [0, 0, 0], outputs
    assert len({output.stdout for output in outputs}) == 1
    assert_same_tables(*(scdask.open_run(tmp_path / name) for name in ("run0", "run2")))
    assert not list((tmp_path / "elsewhere").iterdir())


def test_an_adaptive_cluster_sees_enough_work_to_grow():
    from distributed import Client

    from scdask.execution.cluster.connect import local_cluster
    from scdask.execution.cluster.runner import ClusterRunner

    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        done = ClusterRunner(client).map(time.sleep, [1.0] * 60, label="Sleeping", total=60)
        next(done)
        assert client.sync(client.scheduler.adaptive_target) >= 8
        done.close()


def test_a_script_needs_no_main_guard_and_keeps_its_environment(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os, scdask, threadpoolctl\n"
        "before = dict(os.environ)\n"
        f"result = scdask.placebo({str(PROP99)!r}, **{CALIFORNIA}, method='did', workers=2)\n"
        "print(len(result.summary), dict(os.environ) == before, __file__)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == (f"1 True {script}\n", "")


def test_another_dask_is_named_when_the_connection_ends(client, monkeypatch):
    from scdask.execution.cluster.connect import open_client
    from scdask.execution.cluster.timeouts import SchedulerLost

    versions = client.get_versions()
    versions["scheduler"]["packages"]["distributed"] = "2024.1.0"
    monkeypatch.setattr(client, "get_versions", lambda: asyncio.sleep(0, versions))
    with (
        pytest.raises(RuntimeError, match=r"scheduler has 2024\.1\.0"),
        open_client(client, None, 0),
    ):
        raise SchedulerLost
