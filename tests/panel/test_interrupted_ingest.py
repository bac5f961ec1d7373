"""A writer that stops at any moment leaves the old panel or the new one, and can be run again."""

import shutil
import signal
import subprocess
import sys

import pytest
import xarray as xr

import scdask
from scdask import InputError
from scdask._errors import RunError
from scdask._storage import Folder
from scdask.execution.threads import ThreadRunner
from scdask.panel.store.draft import drafting, stored_snapshot
from tests.panel.tills import FLAGS, ingested, opened, till_lines
from tests.samples import fill_the_disk_at

# Run in the process to be killed: it dies once, on writing a file whose name has some text.
DIE_ON_WRITING = """
import os, signal
from scdask._storage import Folder

def write(self, files, write=Folder.write_all, **options):
    if any({text!r} in name for name in files) and not os.path.exists({mark!r}):
        open({mark!r}, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, files, **options)

Folder.write_all = write
"""


@pytest.fixture
def halves(tmp_path):
    """Two files, of which the second has late rows, later days and new products."""
    paths = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
    till_lines(500, products=2, days=10).to_parquet(paths[0])
    till_lines(500, products=3, days=12, seed=1).to_parquet(paths[1])
    return paths


def file_names(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def assert_unreadable(place):
    with pytest.raises(InputError, match=r"not finished|no panel"):
        scdask.open_panel(place)
    for consolidated in (True, False):
        with pytest.raises((ValueError, FileNotFoundError)):
            opened(place, consolidated=consolidated)


@pytest.mark.parametrize("append", [False, True])
def test_every_state_on_the_way_is_safe(tmp_path, halves, monkeypatch, append):
    out, states = tmp_path / "panel", []
    old = ingested(halves[0], out) if append else None
    write = Folder.write_all

    def write_and_copy(folder, files, **options):
        for name, content in files.items():
            write(folder, {name: content}, **options)
            states.append(shutil.copytree(out, tmp_path / f"state-{len(states)}"))

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write_all", write_and_copy)
        new = ingested(halves, out, append=append)
    assert len(states) > 15
    for state in states:
        try:
            found = opened(state, consolidated=True)
        except (ValueError, FileNotFoundError):
            assert not append
            assert_unreadable(state)
        else:
            assert found.identical(new) or found.identical(old)
        xr.testing.assert_identical(ingested(halves, state, append=append), new)
        xr.testing.assert_identical(opened(state, consolidated=False), new)
        assert file_names(state) == file_names(out)


@pytest.mark.parametrize("append", [False, True])
def test_a_killed_client(tmp_path, halves, append):
    out, undisturbed = tmp_path / "panel", tmp_path / "undisturbed"
    old = [ingested(halves[0], place) for place in (out, undisturbed) if append]
    script = DIE_ON_WRITING.format(text="price/", mark=str(tmp_path / "died"))
    script += "from scdask.cli import main; main()"
    command = ["ingest", *map(str, halves), f"--out={out}", *FLAGS, *["--append"] * append]
    assert subprocess.run([sys.executable, "-c", script, *command]).returncode == -signal.SIGKILL
    if append:
        xr.testing.assert_identical(opened(out), old[0])
    else:
        assert_unreadable(out)
        with pytest.raises(InputError, match="not finished"):
            scdask.placebo(out, treated="3", start="2024-01-08")
    finished = [ingested(halves, place, append=append) for place in (out, undisturbed)]
    xr.testing.assert_identical(*finished)


def test_a_killed_worker_in_each_pass(tmp_path, halves):
    from distributed import Client

    from scdask.execution.cluster.connect import local_cluster

    out, undisturbed = tmp_path / "panel", tmp_path / "undisturbed"
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        for source, text in zip(halves, ("work/", "price/"), strict=True):
            mark = tmp_path / f"died-{source.stem}"
            client.run(exec, DIE_ON_WRITING.format(text=text, mark=str(mark)), {})
            panel = ingested(source, out, append=True, client=client)
            assert mark.exists()
            xr.testing.assert_identical(panel, ingested(source, undisturbed, append=True))


def test_a_full_disk_leaves_the_stored_panel_alone(tmp_path, halves, monkeypatch):
    out = tmp_path / "panel"
    old, names = ingested(halves[0], out), file_names(out)
    fill_the_disk_at(monkeypatch, "price/")
    with pytest.raises(OSError, match="No space"):
        ingested(halves[1], out, append=True)
    xr.testing.assert_identical(opened(out), old)
    assert file_names(out) == names


def test_a_later_writer_stops_an_earlier_one(tmp_path, halves):
    out = tmp_path / "panel"
    ingested(halves[0], out)
    with drafting(str(out), stored_snapshot(str(out)), ThreadRunner(1).require_reach) as earlier:
        new = ingested(halves[1], out, append=True)
        with pytest.raises(RunError, match="Another ingest"):
            earlier.write({earlier.slot.chunk("quantity", 0): b"stale"})
    xr.testing.assert_identical(opened(out), new)
