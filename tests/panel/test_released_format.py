"""The stored panels are never made again: they stand for those that users hold."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import scdask
from scdask.ingestion import Ingest
from scdask.panel.store.snapshot import Snapshot

PANEL = Path(__file__).parent / "panel-format-1"
NAMES = {name: name for name in ("store", "product", "time", "quantity", "price")}


def test_a_panel_of_format_1_opens_whole():
    panel = scdask.open_panel(PANEL).load()
    assert panel["store"].values.tolist() == ["007", "12", "Ås"]
    assert panel["quantity"].shape == (3, 2, 12)
    assert (panel["quantity"].sum(), panel["quantity"].isnull().sum()) == (428, 1)
    assert (panel["price"].min(), panel["regular_price"].min()) == (1.5, 2)


def test_it_can_be_studied_and_appended_to(tmp_path):
    copy = shutil.copytree(PANEL, tmp_path / "panel")
    study = scdask.placebo(copy, treated="007", start="2024-01-11", method="did")
    assert study.summary["n_pre"].tolist() == [10, 9]
    row = {"store": "12", "product": "tea", "time": "2024-01-13", "quantity": 5, "price": 2.0}
    later = pd.DataFrame([row | {"regular": 2.0}])
    scdask.ingest(later, out=copy, **NAMES, regular_price="regular", append=True)
    assert scdask.open_panel(copy)["quantity"].sum() == 433
    assert scdask.open_panel(copy).attrs["scdask_format_version"] == 2


def test_an_ingest_can_be_repeated_although_there_are_new_options(tmp_path, monkeypatch):
    rows = pd.DataFrame([dict.fromkeys(NAMES, 1)])
    known = Snapshot.open(str(PANEL)).ledger().settings
    today = Ingest._settings.fget
    with monkeypatch.context() as earlier:
        earlier.setattr(
            Ingest, "_settings", property(lambda job: {k: today(job)[k] for k in known})
        )
        scdask.ingest(rows, tmp_path / "panel", **NAMES)
    assert scdask.ingest(rows, tmp_path / "panel", **NAMES)["rows"] == 0


def test_a_panel_of_format_2_opens_whole_and_knows_its_rows(tmp_path):
    """Its chunks are padded, and it has a cost and a mark."""
    copy = shutil.copytree(PANEL.with_name("panel-format-2"), tmp_path / "panel")
    panel = scdask.open_panel(copy).load()
    assert panel["quantity"].shape == (2, 3, 6)
    assert [panel[name].sum() for name in ("quantity", "cost", "feature")] == [126, 36, 6]
    row = {"store": "a", "product": "jam", "price": 2.0, "cost": 1.0, "feature": 0, "quantity": 9}
    options = {**NAMES, "cost": "cost", "promoted": "feature", "append": True}
    again = pd.DataFrame([row | {"time": f"2024-01-0{day}"} for day in (2, 3, 4)])
    with pytest.raises(scdask.InputError, match="count twice"):
        scdask.ingest(again, copy, **options)
    scdask.ingest(again.assign(time=["2024-01-07", "2024-01-08", "2024-01-09"]), copy, **options)
    assert scdask.open_panel(copy)["quantity"].sum() == 153
