import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scdask
from scdask import InputError
from tests.panel.tills import COLUMNS, assert_same_panel, ingested, opened, rows, till_lines


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel.zarr"


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    by=st.sampled_from(["time", "store", "product", "regular"]),
    backwards=st.booleans(),
    absent=st.sampled_from(["zero", "missing"]),
    freq=st.sampled_from(["D", "W"]),
)
def test_appends_equal_one_ingest(tmp_path_factory, seed, by, backwards, absent, freq):
    folder = tmp_path_factory.mktemp("appends")
    lines = till_lines(600, days=40, seed=seed).sort_values(by, ascending=not backwards)
    options = {"regular_price": "regular", "absent": absent, "freq": freq}
    for start in (0, 200, 400):
        panel = ingested(lines[start : start + 200], folder / "parts", append=True, **options)
    assert_same_panel(panel, ingested(lines, folder / "whole", **options))
    xr.testing.assert_identical(opened(folder / "parts", consolidated=False), panel)


def test_late_rows_are_counted_and_weighted(out):
    ingested(rows(("a", "x", 1, 3, 2.0), ("a", "x", 1, -1, 2.0), ("a", "x", 2, 1, 2.0)), out)
    late = rows(("a", "x", 1, 1, 6.0), ("a", "x", 3, 1, 2.0))
    assert scdask.ingest(late, out, **COLUMNS, append=True)["late rows"] == 1
    np.testing.assert_array_equal(opened(out).to_array().squeeze()[:, 0], [3.0, 3.0])


def test_a_file_counts_once(tmp_path, out):
    lines = till_lines()
    first, copy, second = (tmp_path / f"{name}.csv" for name in ("first", "copy", "second"))
    lines[:2000].to_csv(first, index=False)
    lines[2000:].to_csv(second, index=False)
    shutil.copy(first, copy)
    once = ingested([first, first, copy], out)
    assert once["quantity"].sum() == lines["quantity"][:2000].sum()
    xr.testing.assert_identical(ingested(first, out), once)
    xr.testing.assert_identical(ingested(copy, out, append=True), once)
    both = ingested(tmp_path / "*.csv", out, append=True)
    assert both["quantity"].sum() == lines["quantity"].sum()


def test_a_name_may_be_reused_for_later_days_but_not_for_a_new_edition(tmp_path, out):
    lines, today = till_lines().sort_values("time"), tmp_path / "today.csv"
    lines[:1000].to_csv(today, index=False)
    before = ingested(today, out)
    lines[:2000].to_csv(today, index=False)
    with pytest.raises(InputError, match="count twice"):
        ingested(today, out, append=True)
    xr.testing.assert_identical(opened(out), before)
    lines[1000:].to_csv(today, index=False)
    assert ingested(today, out, append=True)["quantity"].sum() == lines["quantity"].sum()


def test_a_reused_name_may_bring_late_rows(tmp_path, out):
    for day in range(1, 4):
        lines = rows(*[("a", "x", day, 1, 1.0)] * 5, ("a", "x", 1, 1, 1.0))
        lines.to_csv(tmp_path / "today.csv", index=False)
        panel = ingested(tmp_path / "today.csv", out, append=True)
    assert panel["quantity"].values.ravel().tolist() == [8, 5, 5]


def test_a_second_row_for_a_cell_in_one_file_of_totals_is_warned_of(out, caplog):
    totals = [(store, "x", day, 1, 1.0) for day in range(50) for store in "abc"]
    ingested(rows(*totals, totals[3]), out)
    assert "1 row repeated" in caplog.text


@pytest.mark.parametrize(("first", "then"), [("zero", "missing"), ("missing", "zero")])
def test_an_append_can_change_the_reading(tmp_path, out, first, then):
    lines = till_lines(500)
    ingested(lines, out, absent=first)
    changed = ingested(lines, out, absent=then, append=True)
    xr.testing.assert_identical(changed, ingested(lines, tmp_path / "direct", absent=then))


def test_weekly_files_one_by_one(out):
    weeks = pd.date_range("2024-01-03", periods=4, freq="7D")
    for week in weeks:
        panel = ingested(rows(("a", "x", week, 1, 1.0)), out, append=True)
    np.testing.assert_array_equal(panel["day"], weeks)
    with pytest.raises(InputError, match='freq="W"'):
        ingested(rows(("a", "x", "2024-01-26", 1, 1.0)), out, append=True)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"append": False}, "append=True"),
        ({}, {"price": None}, "as before"),
        ({}, {"regular_price": "regular"}, "as before"),
        ({}, {"freq": "W"}, "value per day"),
        ({}, {"timezone": "UTC"}, "Europe/Oslo"),
        ({"time": 5}, {}, "times are dates"),
        ({"time": "2042-01-31"}, {}, "far from all others"),
        ({"quantity": "many"}, {}, "not a number"),
    ],
)
def test_a_refused_append_changes_no_file(out, change, options, message):
    def contents():
        return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    ingested(till_lines(500), out, timezone="Europe/Oslo")
    before = contents()
    with pytest.raises(InputError, match=message):
        ingested(till_lines(500, seed=1).assign(**change), out, **({"append": True} | options))
    assert contents() == before


def test_a_simulated_panel_takes_appends(tmp_path):
    scdask.simulate(tmp_path, stores=12, products=2, days=120, format="zarr")
    tomorrow = opened(panel := tmp_path / "panel.zarr")["day"].values[-1] + np.timedelta64(1, "D")
    assert ingested(rows(("1", "1", tomorrow, 5, 1.0)), panel, append=True).sizes["day"] == 121
