"""Stores of other kinds, other systems' paths, and faults of the machine."""

import errno
import ntpath
import os
import threading
from pathlib import Path

import pytest
from click.testing import CliRunner
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import ThreadedFTPServer

import scdask
from scdask._storage import absolute, content_tag, stores
from scdask.cli import main
from scdask.ingestion.files import _beside
from tests.panel.tills import COLUMNS, FLAGS, assert_same_panel, ingested, opened, till_lines
from tests.samples import assert_same_tables


@pytest.fixture
def ftp(tmp_path):
    (root := tmp_path / "served").mkdir()
    users = DummyAuthorizer()
    users.add_user("analyst", "dummy", str(root), perm="elradfmwMT")
    server = ThreadedFTPServer(("127.0.0.1", 0), type("Own", (FTPHandler,), {"authorizer": users}))
    threading.Thread(target=server.serve_forever, kwargs={"timeout": 0.05}, daemon=True).start()
    yield f"ftp://analyst:dummy@127.0.0.1:{server.address[1]}", root
    server.close_all()


def test_a_store_with_real_folders(ftp, tmp_path):
    url, root = ftp
    lines = till_lines(1500, products=2).sort_values("time")
    for half in (lines[:700], lines[700:]):
        scdask.ingest(half, f"{url}/deep/er/panel", **COLUMNS, append=True)
    assert_same_panel(opened(root / "deep/er/panel"), ingested(lines, tmp_path / "local"))
    assert not list(root.glob("deep/er/panel/*/c.*"))
    study = {"treated": "3", "start": "2024-01-25", "method": "did"}
    scdask.placebo(f"{url}/deep/er/panel", **study, out=f"{url}/runs/one")
    assert_same_tables(
        scdask.open_run(f"{url}/runs/one"), scdask.placebo(tmp_path / "local", **study)
    )


def test_a_windows_folder_names_its_files(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stores, "os", type("nt", (), {"path": ntpath, "sep": "\\", "fspath": str}))
        folder = absolute(r"C:\data\transactions")
    # These are the names that fsspec gives there.
    found = _beside(folder, "C:/data/transactions", "C:/data/transactions/day1.csv")
    assert found == "C:/data/transactions/day1.csv"


def test_each_clouds_tag_is_known():
    assert [content_tag({key: "x"}) for key in ("ETag", "etag", "md5Hash", "size")] == [
        *"xxx",
        None,
    ]


def test_only_what_ingest_wrote_is_deleted(tmp_path):
    out = tmp_path / "sales[1].zarr"
    ingested(till_lines(300), neighbour := tmp_path / "sales1.zarr")
    before = sorted(neighbour.rglob("*"))
    ingested(till_lines(300), out)
    mine = [out / name for name in ("README.txt", "quantity/2024 notes.txt", "_ingest/work/mine")]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    for seed in (1, 2):
        scdask.ingest(till_lines(300, seed=seed), out, **COLUMNS, append=True)
    assert all(path.exists() for path in mine)
    assert sorted(neighbour.rglob("*")) == before


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    till_lines(300).to_csv(path := tmp_path / "lines.csv", index=False)
    monkeypatch.setattr(Path, "write_bytes", failing(errno.ENOSPC))
    done = CliRunner().invoke(main, ["ingest", str(path), f"--out={tmp_path}/panel", *FLAGS])
    assert done.exit_code == 1
    assert f"No space left on device: '{tmp_path}/panel/" in done.stderr


@pytest.mark.parametrize("command", ["ingest", "placebo", "power", "promotions"])
def test_a_disk_that_cannot_be_read_is_no_bad_input(tmp_path, monkeypatch, command):
    till_lines(300).to_csv(path := tmp_path / "lines.csv", index=False)
    monkeypatch.setattr("fsspec.implementations.local.LocalFileSystem._open", failing(errno.EIO))
    flags = {"ingest": [f"--out={tmp_path}/p", *FLAGS], "placebo": ["--treated=3", "--start=5"]}
    done = CliRunner().invoke(main, [command, str(path), *flags.get(command, [])])
    assert (done.exit_code, type(done.exception)) == (1, SystemExit)
    assert "Input/output error" in done.stderr
