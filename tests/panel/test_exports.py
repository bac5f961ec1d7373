"""Exports as they really come. No sale counts twice, and a refusal changes nothing."""

import contextlib
import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scdask
from scdask import InputError
from scdask._errors import RunError
from scdask._storage import Folder
from scdask.ingestion import run
from tests.panel.tills import COLUMNS, assert_same_panel, ingested, opened, rows, till_lines

LINES = ["timed lines", "dated lines"]
KINDS = [*LINES, "totals"]
FIRST = pd.Timestamp("2024-01-01")


def sales(kind, n_rows=1500, **sizes):
    lines = till_lines(n_rows, **{"days": 12} | sizes).drop(columns="regular").sort_values("time")
    if kind != "timed lines":
        lines["time"] = lines["time"].dt.floor("D")
    return lines.drop_duplicates(["store", "product", "time"]) if kind == "totals" else lines


def days(lines, first, last):
    return lines[(lines["time"] - FIRST).dt.days.between(first, last)]


def export(lines, path):
    lines.to_csv(path, index=False)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel"


def assert_refused(files, out, message="count twice", **options):
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=message) as refusal:
        ingested(files, out, append=True, **options)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before
    return str(refusal.value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["export.csv", "another.csv"])
def test_a_rolling_export(kind, name, tmp_path, out):
    lines = sales(kind)
    ingested(export(days(lines, 0, 6), tmp_path / "export.csv"), out)
    later = export(days(lines, 1, 7), tmp_path / name)
    if kind == "totals":
        assert (
            ingested(later, out, append=True)["quantity"].sum() == days(lines, 0, 7).quantity.sum()
        )
    else:
        assert "replace=" in assert_refused(later, out)
    for _ in range(2):
        panel = ingested(later, out, append=True, replace=True)
        assert_same_panel(panel, ingested(days(lines, 0, 7), tmp_path / "clean"))


@pytest.mark.parametrize("kind", LINES)
def test_files_of_one_ingest_that_overlap(kind, tmp_path, out):
    files = [export(days(sales(kind), at, at + 5), tmp_path / f"{at}.csv") for at in (0, 5)]
    assert "2024-01-06" in assert_refused(files, out, r"0\.csv and .*5\.csv overlap")


@pytest.mark.parametrize("kind", LINES)
def test_rows_that_are_dealt_over_files_do_not(kind, tmp_path, out):
    lines = sales(kind)
    assert_same_panel(
        ingested([lines[0::3], lines[1::3], lines[2::3]], out), ingested(lines, tmp_path / "clean")
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_sampled", [False, True])
def test_one_stores_corrected_day(kind, is_sampled, tmp_path, out, monkeypatch):
    monkeypatch.setattr(run, "ROWS_AN_INGEST", 20 if is_sampled else 10**6)
    lines = sales(kind, 6000, stores=12)
    ingested(lines, out)
    wrong = days(lines, 4, 4).query("store == 10")
    corrected = wrong.assign(quantity=wrong["quantity"] + 1)[1:]
    assert "2024-01-05" in assert_refused(corrected, out)
    truth = pd.concat([lines.drop(wrong.index), corrected])
    assert_same_panel(
        ingested(corrected, out, append=True, replace=True), ingested(truth, tmp_path / "clean")
    )


@pytest.mark.parametrize("kind", KINDS)
def test_late_rows_are_added_once(kind, tmp_path, out):
    lines = sales(kind)
    late = lines.sample(12, random_state=0)
    ingested(lines.drop(late.index), out)
    assert_same_panel(ingested(late, out, append=True), ingested(lines, tmp_path / "clean"))
    if kind == "totals":
        assert_same_panel(ingested(late[::-1], out, append=True), opened(tmp_path / "clean"))
    else:
        assert_refused(late[::-1], out)


def test_a_till_that_reports_a_day_late(tmp_path, out):
    lines = sales("timed lines")
    ingested(lines[::2], out)
    assert_same_panel(ingested(lines[1::2], out, append=True), ingested(lines, tmp_path / "clean"))


def test_exports_that_overlap_by_an_hour_although_receipts_repeat_lines(out):
    lines = sales("timed lines", 6000, days=2)
    lines = pd.concat([lines, lines[::30]]).sort_values("time")
    ingested(lines[lines["time"] < "2024-01-01 13:00"], out)
    assert_refused(lines[lines["time"] >= "2024-01-01 12:00"], out)
    ingested(lines[lines["time"] >= "2024-01-01 13:00"], out, append=True)


def test_a_bad_day_is_undone_by_the_good_file(tmp_path, out):
    lines = sales("timed lines")
    good = export(days(lines, 11, 11), tmp_path / "good.csv")
    before = ingested([days(lines, 0, 10), good], out)
    ingested(days(lines, 11, 11).assign(product="bogus"), out, append=True)
    xr.testing.assert_identical(ingested(good, out, append=True, replace=True), before)


def test_weeks_are_replaced_only_whole(tmp_path, out):
    lines = sales("totals", days=14)
    ingested(days(lines, 0, 8), out, freq="W")
    assert_refused(days(lines, 8, 9).assign(quantity=99), out)
    assert_refused(days(lines, 8, 9), out, "whole weeks", replace=True)
    ingested(days(lines, 9, 9), out, append=True)
    panel = ingested(days(lines, 7, 13), out, append=True, replace=True)
    assert_same_panel(panel, ingested(lines, tmp_path / "clean", freq="W"))


def test_a_file_that_is_caught_half_copied(tmp_path, out):
    lines, folder = sales("timed lines"), tmp_path / "in"
    folder.mkdir()
    ingested(export(days(lines, 0, 9), folder / "old.csv"), out)
    whole = export(days(lines, 10, 10), today := folder / "today.csv").read_bytes()
    today.write_bytes(whole[: whole.index(b".49\n", len(whole) // 2)])
    assert_refused(folder, out, "being copied")

    today.write_bytes(whole[: whole.index(b"\n", len(whole) // 4) + 1])  # this one looks whole
    ingested(folder, out, append=True)
    today.write_bytes(whole)
    assert "today.csv" in assert_refused(folder, out)
    ingested(today, out, append=True, replace=True)
    export(days(lines, 11, 11), folder / "tomorrow.csv")
    assert_same_panel(ingested(folder, out, append=True), ingested(lines, tmp_path / "clean"))


def test_a_file_that_grows_while_it_is_read(tmp_path, out, monkeypatch):
    path, report = export(sales("totals")[:50], tmp_path / "a.csv"), run._report
    monkeypatch.setattr(
        run, "_report", lambda found: (report(found), export(sales("totals"), path))
    )
    with pytest.raises(RunError, match="changed while"):
        ingested(path, out)
    assert not out.exists()


@pytest.mark.parametrize("days_off", [150, 31, -60])
def test_a_mistyped_date_is_refused(out, days_off):
    lines = sales("timed lines")
    ingested(days(lines, 0, 10), out)
    today = days(lines, 11, 11).copy()
    today.iloc[3, 2] += pd.Timedelta(days=days_off)
    assert_refused(today, out, "far from all others")


def test_one_that_got_in_goes_with_its_file(tmp_path, out, caplog):
    lines = sales("timed lines")
    ingested(days(lines, 0, 10), out)
    today = days(lines, 11, 11).copy()
    today.iloc[3, 2] += pd.Timedelta(days=10)
    assert ingested(today, out, append=True).sizes["day"] == 22
    assert "Check that the date is right" in caplog.text
    panel = ingested(days(lines, 11, 11), out, append=True, replace=True)
    assert_same_panel(panel, ingested(lines, tmp_path / "clean"))


def test_a_panel_of_format_1_is_guarded_too(out):
    shutil.copytree(Path(__file__).parent / "panel-format-1", out)
    stored = opened(out).isel(day=[-1]).to_dataframe().dropna().reset_index()
    stored = stored.rename(columns={"day": "time"}).assign(quantity=lambda t: t["quantity"] + 1)
    assert_refused(stored, out, regular_price="regular_price")
    panel = ingested(stored, out, regular_price="regular_price", append=True, replace=True)
    assert panel["quantity"].sum() == 428 + len(stored)


def test_replace_needs_append(out):
    with pytest.raises(InputError, match="append=True"):
        ingested(rows(("a", "x", 1, 1, 1.0)), out, replace=True)


NIGHTS = ["plain", "rolling", "repeated", "shuffled", "corrected", "late", "interrupted"]


@settings(max_examples=20)
@given(
    kind=st.sampled_from(KINDS),
    nights=st.lists(st.sampled_from(NIGHTS), min_size=3, max_size=6),
    seed=st.integers(0, 1000),
)
def test_nights_of_exports(tmp_path_factory, kind, nights, seed):
    folder, rng = tmp_path_factory.mktemp("nights"), np.random.default_rng(seed)
    lines, out = sales(kind, seed=seed), folder / "panel"
    options = {"absent": "missing" if kind == "totals" else "zero", "append": True}
    late = days(lines, 0, 3).sample(18, random_state=seed)
    lines = lines.drop(late.index)
    truth = last = days(lines, 0, 3)
    ingested(export(truth, folder / "first.csv"), out, **options)
    today = 3
    for number, night in enumerate(nights):
        if night in ("plain", "rolling", "interrupted"):
            today += 1
            truth = pd.concat([truth, days(lines, today, today)])
            last = days(truth, today - 2 * (night == "rolling"), today)
        elif night == "corrected":
            wrong = days(truth, day := rng.integers(today + 1), day)
            last = wrong.assign(quantity=wrong["quantity"] + 1)[2:]
            truth = pd.concat([truth.drop(wrong.index), last])
        sent = last.sample(frac=1, random_state=number) if night == "shuffled" else last
        if night == "late":
            sent, late = late[:3], late[3:]
            truth = pd.concat([truth, sent])
            last = truth[truth["time"].dt.floor("D").isin(last["time"].dt.floor("D"))]
        path = export(sent, folder / f"{rng.choice(['export', number])}.csv")

        before = opened(out)
        if night == "interrupted":
            write, left = Folder.write_all, iter(range(rng.integers(1, 9), -99, -1))

            def stop(*arguments, write=write, left=left, **flags):
                if next(left) <= 0:
                    raise KeyboardInterrupt
                write(*arguments, **flags)

            with patch.object(Folder, "write_all", stop), contextlib.suppress(KeyboardInterrupt):
                scdask.ingest(path, out, **COLUMNS, **options)
        try:
            panel = ingested(path, out, **options)
        except InputError:
            assert night in ("rolling", "repeated", "shuffled", "corrected")
            xr.testing.assert_identical(opened(out), before)
            panel = ingested(path, out, **options, replace=True)
        assert_same_panel(panel, ingested(truth, folder / f"clean-{number}", **options))


def test_a_store_whose_name_is_spelt_in_two_ways_is_replaced(tmp_path, out):
    lines = sales("timed lines").assign(store=lambda t: "A\u030as\xa0" + t["store"].astype(str))
    before = ingested(lines, out)
    assert_same_panel(ingested(days(lines, 3, 4), out, append=True, replace=True), before)


def test_days_before_a_holiday_are_no_strays(out):
    lines = sales("timed lines")
    before = ingested(pd.concat([days(lines, 0, 1), days(lines, 6, 11)]), out)
    assert_same_panel(ingested(days(lines, 6, 11), out, append=True, replace=True), before)
