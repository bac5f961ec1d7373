"""Whatever stops a sweep, the same command finishes it with the same numbers."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from scdask.engine import plan
from tests.samples import (
    assert_same_tables,
    factor_array,
    fill_the_disk_at,
    long_frame,
    run_command,
)

STUDY = {"treated": "s000", "start": 30, "method": "did"}
FLAGS = ["--treated=s000", "--start=30", "--method=did", "--format=csv"]
# The real command, with tasks so short that a few seconds of work make many parts.
SHORT_TASKS = "from scdask import cli; from scdask.engine import plan; plan._TASK_SECONDS = 0.05"
COMMAND = [sys.executable, "-c", f"{SHORT_TASKS}; cli.main()"]


def finished_parts(run):
    return {path: path.stat().st_mtime_ns for path in run.glob("progress/part-*.parquet")}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A source whose sweep has several parts, and the undisturbed result."""
    source = tmp_path_factory.mktemp("sweep") / "sales.parquet"
    long_frame(factor_array(n_products=1000)).to_parquet(source)
    return source, scdask.placebo(source, **STUDY)


def started(source, run, workers):
    """The command, once it has stored a first part."""
    process = subprocess.Popen(
        [*COMMAND, "placebo", source, *FLAGS, f"--workers={workers}", "--out", run],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not finished_parts(run):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize(
    ("stop", "workers"), [(signal.SIGKILL, 2), (signal.SIGINT, 0), (signal.SIGINT, 2)]
)
def test_a_stopped_client(sweep, tmp_path, stop, workers):
    source, expected = sweep
    process = started(source, tmp_path, workers)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)  # Ctrl-C reaches all
    messages = process.communicate(timeout=120)[1]
    if stop == signal.SIGINT:
        assert "the same command resumes it" in messages
        assert "Traceback" not in messages
    before = finished_parts(tmp_path)
    assert "unfinished" in CliRunner().invoke(main, ["info", str(tmp_path)]).stdout
    assert 0 < len(scdask.open_run(tmp_path).summary) < len(expected.summary)

    again = run_command("placebo", source, *FLAGS, "--workers=0", "--out", tmp_path)
    assert "Resuming" in again.stderr
    assert before.items() < finished_parts(tmp_path).items()
    assert_same_tables(scdask.open_run(tmp_path), expected)


def test_a_killed_worker(sweep, tmp_path):
    source, expected = sweep
    process = started(source, tmp_path, 2)
    children = psutil.Process(process.pid).children()
    os.kill(max(children, key=lambda child: child.memory_info().rss).pid, signal.SIGKILL)
    messages = process.communicate(timeout=300)[1]
    assert process.returncode == 0, messages
    assert_same_tables(scdask.open_run(tmp_path), expected)


@pytest.fixture
def array(monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.01)
    return factor_array(n_products=8)


@pytest.mark.parametrize("failing", ["weights.parquet/part-000000004", "summary.csv"])
def test_a_full_disk(array, tmp_path, monkeypatch, failing):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-3)

    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, failing)
        with pytest.raises(OSError, match="resumes"):
            scdask.placebo(array, **STUDY, out=tmp_path)
    # Another release may cut the rest into other parts.
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1.0)
    assert_same_tables(scdask.placebo(array, **STUDY, out=tmp_path), scdask.placebo(array, **STUDY))
    assert len(list(tmp_path.glob("series.parquet/*"))) == len(finished_parts(tmp_path))


def test_a_deleted_file_is_made_again(array, tmp_path):
    expected = scdask.placebo(array, **STUDY)
    scdask.placebo(array, **STUDY, out=tmp_path)
    before = finished_parts(tmp_path)
    next(tmp_path.glob("placebos.parquet/*")).unlink()
    assert_same_tables(scdask.placebo(array, **STUDY, out=tmp_path), expected)
    assert len(before.items() - finished_parts(tmp_path).items()) == 1


def test_another_request_or_other_data_are_refused_and_nothing_is_lost(array, tmp_path):
    expected = scdask.placebo(array, **STUDY)
    scdask.placebo(array, **STUDY, out=tmp_path)
    with pytest.raises(scdask.InputError, match='start was "30" and is "31"'):
        scdask.placebo(array, **STUDY | {"start": 31}, out=tmp_path)
    array[3, 3, 3] += 1
    with pytest.raises(scdask.InputError, match="data have changed"):
        scdask.placebo(array, **STUDY, out=tmp_path)
    assert_same_tables(scdask.open_run(tmp_path), expected)


def test_a_folder_with_other_files_is_left_alone(array, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    for out in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(scdask.InputError, match="is not a run"):
            scdask.placebo(array, **STUDY, out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
