import pytest
import xarray as xr
from click.testing import CliRunner

import scdask
from scdask._storage import Folder, filesystem
from scdask._storage.lease import leased
from scdask.cli import main
from scdask.execution.threads import ThreadRunner
from scdask.panel.store.reader import open_stored
from tests.panel.tills import COLUMNS, FLAGS, ingested, till_lines


def test_ingest_append_and_episodes_on_s3_equal_those_on_a_disk(bucket, tmp_path):
    (tmp_path / "in").mkdir()
    for night in range(3):
        lines = till_lines(800, products=2 + night, days=40 + night, seed=night)
        is_cut = (lines["store"] == 3) & lines["time"].between("2024-01-20", "2024-01-27")
        lines["price"] = 2.5 - is_cut
        for root in (bucket, tmp_path):
            lines.to_parquet(f"{root}/in/{night}.parquet")
        counts = scdask.ingest(f"{bucket}/in/*.parquet", f"{bucket}/panel", **COLUMNS, append=True)
        assert counts["rows"] == len(lines)
        local = ingested(tmp_path / "in", tmp_path / "panel", append=True)
        xr.testing.assert_identical(scdask.open_panel(f"{bucket}/panel").load(), local)
    panels = [f"{root}/panel" for root in (bucket, tmp_path)]
    assert len({open_stored(url).fingerprint() for url in panels}) == 1
    limits = {"min_history": 5, "min_controls": 0}
    found = scdask.find_episodes(panels[0], out=f"{bucket}/episodes.csv", **limits)
    assert len(found)
    assert found.equals(scdask.find_episodes(panels[1], **limits))


def test_a_bracket_is_no_pattern(bucket):
    urls = [f"{bucket}/sales1.zarr", f"{bucket}/sales[1].zarr"]
    for url in urls:
        scdask.ingest(till_lines(300), url, **COLUMNS, workers=0)
    before = scdask.open_panel(urls[0]).load()
    scdask.ingest(till_lines(300, seed=1), urls[1], **COLUMNS, append=True, workers=0)
    assert scdask.open_panel(urls[0]).load().identical(before)
    assert not [name for name in Folder(urls[1]).names("quantity") if name.startswith("c.")]


def test_a_key_that_a_bulk_delete_keeps_is_an_error(bucket, monkeypatch):
    Folder(bucket).write("kept", b"x")
    answer = {"Errors": [{"Key": "kept", "Code": "AccessDenied"}]}
    monkeypatch.setattr(filesystem(bucket)[0], "call_s3", lambda *_, **__: answer)
    with pytest.raises(OSError, match="kept was not deleted"):
        Folder(bucket).remove(["kept"])


def test_one_client_holds_a_folder(bucket):
    with leased(Folder(f"{bucket}/run")):
        assert not Folder(f"{bucket}/run").create(".claim-1", b"mine")
        with pytest.raises(RuntimeError, match="Another client"), leased(Folder(f"{bucket}/run")):
            pass


def test_an_outage_that_only_a_worker_sees_is_retried(bucket, monkeypatch, tmp_path):
    till_lines(300).to_parquet(lines := f"{bucket}/lines.parquet")
    scdask.ingest(lines, f"{bucket}/panel", **COLUMNS, workers=0)
    monkeypatch.setattr(ThreadRunner, "reaches", lambda *_: False)
    for arguments in (["episodes", f"{bucket}/panel"], ["ingest", lines, *FLAGS]):
        done = CliRunner().invoke(main, [*arguments, f"--out={tmp_path}/out"])
        assert (done.exit_code, "workers cannot see" in done.stderr) == (1, True)
