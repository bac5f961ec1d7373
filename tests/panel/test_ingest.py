import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import scdask
from scdask import InputError
from scdask.cli import main
from scdask.ingestion import keys, merge, run, spill
from tests.panel.tills import (
    COLUMNS,
    FLAGS,
    assert_equals_group_by,
    assert_same_panel,
    ingested,
    opened,
    rows,
    till_lines,
)

NAN = np.nan


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel.zarr"


def days_of(panel):
    return panel["day"].dt.strftime("%Y-%m-%d").values.tolist()


def test_equals_a_group_by(out):
    lines = till_lines()
    panel = ingested(lines, out, regular_price="regular")
    assert_equals_group_by(panel, lines)
    assert panel["quantity"].sum() == lines["quantity"].sum()
    assert panel["store"].values.tolist() == ["3", "10", "17", "24"]


@pytest.mark.parametrize("scale", [0.37, 1e9, 1e-9])
def test_quantities_need_not_be_small_counts(out, scale):
    lines = till_lines().query("quantity >= 0")
    lines["quantity"] *= scale
    assert_equals_group_by(ingested(lines, out), lines)


def test_revenue_gives_the_same_prices(out):
    lines = till_lines()
    paid = lines.assign(paid=lines["price"] * lines["quantity"]).drop(columns="price")
    assert_equals_group_by(ingested(paid, out, price=None, revenue="paid"), lines)


def test_prices_are_optional(out):
    lines = till_lines()
    panel = ingested(lines, out, price=None)
    assert list(panel.data_vars) == ["quantity"]
    assert_equals_group_by(panel, lines)


def test_equal_prices_average_to_exactly_that_price(out):
    lines = till_lines().assign(price=1.17)
    parts = [lines[:1000], lines[1000:]]
    ingested(parts[0], out)
    assert set(np.unique(ingested(parts[1], out, append=True)["price"].fillna(1.17))) == {1.17}


def test_any_split_into_files_tasks_and_spills_gives_one_panel(tmp_path, monkeypatch):
    lines = till_lines()
    whole = ingested(lines, tmp_path / "whole")
    folder = tmp_path / "in"
    (folder / "deep").mkdir(parents=True)
    lines[:900].to_csv(folder / "d.csv", index=False)
    lines[900:1700].iloc[:, ::-1].to_csv(folder / "c.csv.gz", sep=";", decimal=",", index=False)
    lines[1700:3000].to_parquet(folder / "deep" / "b.parquet", row_group_size=100)
    lines[3000:].astype({"store": str, "product": "category"}).to_parquet(folder / "a.parquet")
    lines[:0].to_csv(folder / "header.csv", index=False)
    (folder / "_SUCCESS").write_text("done")
    assert_same_panel(ingested(folder, tmp_path / "folder"), whole)
    monkeypatch.setattr(run, "_LEAST_ROWS", 1)
    monkeypatch.setattr(spill, "MOST_ROWS", 300)
    monkeypatch.setattr(merge, "_LEAST_WORK", 1)
    assert_same_panel(ingested([folder / "*.*", folder / "deep"], tmp_path / "small"), whole)


@pytest.mark.parametrize("key", ["time", "store"])
def test_columns_in_the_names_of_folders(tmp_path, out, key):
    """All the files of a partition by time are alike, and all count."""
    days = pd.date_range("2024-01-01", periods=3)
    lines = rows(*((store, "x", day, 1, 2.0) for store in ("07", "a b") for day in days))
    lines.assign(time=lines["time"].dt.date).to_parquet(tmp_path / "in", partition_cols=[key])
    assert_equals_group_by(ingested(tmp_path / "in", out), lines)


def test_a_cluster_writes_the_same_bytes(tmp_path, client):
    till_lines(products=80).to_parquet(source := tmp_path / "lines.parquet")
    here, there = ingested(source, tmp_path / "a"), ingested(source, tmp_path / "b", client=client)
    xr.testing.assert_identical(here, there)


def test_inputs_and_panels_on_an_fsspec_store(tmp_path):
    lines, root = till_lines(), f"memory://{tmp_path.name}"
    lines[:2000].to_parquet(f"{root}/in/a.parquet")
    ingested(f"{root}/in", f"{root}/panel")
    lines[2000:].to_csv(f"{root}/in/b.csv", index=False)
    assert_equals_group_by(ingested(f"{root}/in/*", f"{root}/panel", append=True), lines)


def test_each_rule_counts_its_rows(out, caplog):
    lines = rows(
        ("a", "x", "2024-01-01", 3, 2.0),
        ("a", "x", "2024-01-01", 1, 4.0),
        ("a", "x", "2024-01-01", -1, 9.0),
        ("a", "x", "2024-01-01", 2, 0.0),
        ("a", "x", "2024-01-01", 5, NAN),
        ("a", "x", "2024-01-02", 0, 2.0),
        ("a", "x", "2024-01-03", -2, 2.0),
        ("b", "y", "2024-01-04", NAN, 2.0),
        (" ", "x", "2024-01-02", 1, 2.0),
        ("a", "x", None, 1, 2.0),
        (None, None, None, NAN, NAN),
    )
    counts = scdask.ingest(lines, out, **COLUMNS)
    assert {rule: count for rule, count in counts.items() if count} == {
        "rows": 11,
        "empty rows": 1,
        "missing key": 2,
        "missing quantity": 1,
        "returns": 2,
        "zero quantity": 1,
        "missing price": 1,
        "zero price": 1,
        "repeats": 4,
    }
    panel = opened(out).squeeze()
    np.testing.assert_array_equal(panel["quantity"], [10, 0, -2])
    np.testing.assert_array_equal(panel["price"], [2.5, NAN, NAN])
    assert "2 rows skipped for lack of a store" in caplog.text


def test_sold_none_closed_and_not_carried_differ(out):
    sold = {
        ("a", "bread"): range(40),
        ("b", "bread"): [day for day in range(40) if day not in (5, 6)],
        ("a", "slow"): [0, 12, 30],
        ("b", "slow"): [9, 20, 28],
        ("a", "only in a"): range(0, 40, 2),
        ("a", "launched"): range(3, 40),
        ("a", "delisted"): range(25),
    }
    lines = rows(*((*key, day, 1, 1.0) for key, days in sold.items() for day in days if day != 15))
    quantity = ingested(pd.concat([lines, lines]), out)["quantity"]

    def absent(store, product):
        return np.flatnonzero(quantity.sel(store=store, product=product).isnull()).tolist()

    assert absent("a", "bread") == absent("a", "slow") == absent("a", "only in a") == [15]
    assert absent("b", "bread") == absent("b", "slow") == [5, 6, 15]
    assert absent("b", "only in a") == list(range(40))
    assert absent("a", "launched") == [0, 1, 2, 15]
    assert absent("a", "delisted") == [15, *range(25, 40)]


def daily_totals():
    """Product y has no row on the second day."""
    days = pd.date_range("2024-01-01", periods=14)
    lines = rows(*(("a", product, day, 2, 1.0) for product in "xy" for day in days))
    return lines.drop(15)


@pytest.mark.parametrize(
    ("change", "options", "said", "expected"),
    [
        (lambda lines: lines, {}, "period totals", NAN),
        (lambda lines: lines, {"absent": "zero"}, "till lines", 0),
        (lambda lines: lines.assign(time=lines["time"] + pd.Timedelta("23h")), {}, "totals", NAN),
        (lambda lines: pd.concat([lines, lines.assign(price=2.0)]), {}, "till lines", 0),
        (lambda lines: pd.concat([lines, lines]), {"absent": "missing"}, "period totals", NAN),
        (
            lambda lines: lines.assign(time=lines["time"] + pd.to_timedelta(lines.index % 9, "h")),
            {},
            "till lines",
            0,
        ),
    ],
)
def test_the_reading_of_absent_rows(out, caplog, change, options, said, expected):
    caplog.set_level(logging.INFO, "scdask")
    panel = ingested(change(daily_totals()), out, **options)
    np.testing.assert_equal(panel["quantity"].sel(store="a", product="y")[1].item(), expected)
    assert said in caplog.text


def test_days_are_summed_to_weeks_from_monday(out, caplog):
    panel = ingested(daily_totals().query("time > '2024-01-02'"), out, freq="W")
    assert days_of(panel) == ["2024-01-01", "2024-01-08"]
    np.testing.assert_array_equal(panel["quantity"][0], [[10, 14], [10, 14]])
    assert panel.attrs["absent"] == "missing"
    assert "only part of the week of 2024-01-01." in caplog.text


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (["2024-01-03", "2024-01-10", "2024-01-24"], {}, ("2024-01-03", "7D", 4)),
        (["2024-01-03", "2024-01-10", "2024-01-24"], {"freq": "W"}, ("2024-01-03", "7D", 4)),
        (["2024-01-03", "2024-01-10"], {"freq": "D"}, ("2024-01-03", "D", 8)),
        (["2024-01-03", "2024-01-06"], {}, ("2024-01-03", "D", 4)),
        (["2024-01-03"], {}, ("2024-01-03", "D", 1)),
        (["13/01/2024", "02/02/2024"], {}, ("2024-01-13", "D", 21)),
        ([20240130, 20240202], {}, ("2024-01-30", "D", 4)),
        ([1704103200, 1704276000], {"time_format": "unix"}, ("2024-01-01", "D", 3)),
        (["2013-07", "2013-08", "2013-10"], {}, ("2013-07-01", "MS", 4)),
        (["2013Q3", "2013Q4", "2014Q2"], {}, ("2013-07-01", "QS", 4)),
        (["2024-01-31", "2024-02-29", "2024-03-31", "2024-05-31"], {}, ("2024-01-31", "ME", 5)),
        ([40, 42, 44], {}, [40, 41, 42, 43, 44]),
        (["2023-W51", "2023-W52", "2024-W02"], {}, [202351, 202352, 202401, 202402]),
        ([2012.25, 2012.5, 2013.0], {}, [2012.25, 2012.5, 2012.75, 2013.0]),
    ],
)
def test_the_calendar_is_full(out, times, options, expected):
    panel = ingested(rows(*(("a", "x", time, 1, 1.0) for time in times)), out, **options)
    if isinstance(expected, tuple):
        expected = pd.date_range(expected[0], freq=expected[1], periods=expected[2])
    np.testing.assert_array_equal(panel["day"], expected)
    assert panel["quantity"].count() == len(times)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize(
    ("zone", "days", "rule"),
    [
        (None, ["2024-03-30", "2024-03-31"], "own time zone"),
        ("UTC", ["2024-03-30"], "moved time zone"),
        ("Asia/Kathmandu", ["2024-03-31"], "moved time zone"),
    ],
)
def test_time_zones(out, typed, zone, days, rule):
    times = pd.Series(["2024-03-30T23:30:00+01:00", "2024-03-31T00:30:00+01:00"])
    if typed:
        times = pd.to_datetime(times).dt.tz_convert("Europe/Oslo")
    lines = rows(*(("a", "x", time, 1, 1.0) for time in times))
    assert scdask.ingest(lines, out, **COLUMNS, timezone=zone)[rule] == 2
    assert days_of(opened(out)) == days


def test_text_timestamps_may_start_with_empty_cells(out):
    lines = till_lines(200)
    gapped = lines.assign(time=lines["time"].astype(str).mask(lines.index < 20))
    assert_equals_group_by(ingested(gapped, out), lines[20:])


def test_ids_stay_the_text_that_they_were(tmp_path, out, caplog):
    ids = ["06270", "6270", "NA", "1e5", "Ålesund", "../x", "=1+1"]
    rows(*((name, name, 1, 1, 1.0) for name in ids)).to_csv(tmp_path / "a.csv", index=False)
    panel = ingested(tmp_path / "a.csv", out)
    assert panel["store"].values.tolist() == panel["product"].values.tolist() == sorted(ids)
    assert "'06270' and '6270'" in caplog.text


def test_codes_of_many_distinct_numbers():
    values = np.random.default_rng(0).integers(-(2**62), 2**62, 50_000).repeat(2)
    codes, found = keys.factorize(values)
    assert len(found) == 50_000
    np.testing.assert_array_equal(found[codes], values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"revenue": "regular"}, "not both"),
        ({"price": None, "regular_price": "regular"}, "needs the price paid"),
        ({"freq": "M"}, "D or W"),
        ({"absent": "nan"}, "zero or missing"),
        ({"product": "store"}, "both name"),
        ({"quantity": "quantiy"}, "Did you mean 'quantity'"),
        ({"quantity": "product", "product": "regular"}, "is not a number"),
        ({"timezone": "Mars"}, "time zone"),
        ({"wide": True}, "wide"),
    ],
)
def test_bad_requests_are_refused_and_leave_nothing(out, options, message):
    with pytest.raises(InputError, match=message):
        ingested(till_lines(50), out, **options)
    assert not out.exists()


def test_bad_inputs_are_refused(tmp_path, out):
    lines = till_lines()
    mistyped = lines.assign(time=lines["time"].mask(lines.index == 7, pd.Timestamp("2204-01-01")))
    for source, message in [
        (tmp_path / "none.csv", "no file"),
        (tmp_path / "*.csv", "no files"),
        ([], "no files"),
        (3, "cannot be ingested"),
        (lines[:0], "0 rows"),
        (mistyped, "dated 2204-01-01"),
        (rows(("a", "x", 1704103200, 1, 1.0)), "time_format: unix"),
        (rows(("a", "x", 1, [1], 1.0)), "'quantity'"),
        (rows(("a", "x", "03/04/2024", 1, 1.0)), "date_order="),
    ]:
        with pytest.raises(InputError, match=message):
            ingested(source, out)
        assert not out.exists()


def test_what_is_not_a_panel_is_never_overwritten(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    for place, message in ((tmp_path, "is not a panel"), (notes, "is a file")):
        with pytest.raises(InputError, match=message):
            ingested(till_lines(50), place)
    assert list(tmp_path.iterdir()) == [notes]


def test_the_command_reports_its_reading_and_rules(tmp_path, out):
    lines = till_lines()
    lines.to_csv(source := tmp_path / "lines.csv", index=False)
    result = CliRunner().invoke(main, ["ingest", str(source), f"--out={out}", *FLAGS])
    assert result.exit_code == 0, result.output
    assert "till lines" in result.stderr
    assert f"{(lines['quantity'] < 0).sum()} subtracted" in result.stdout
    assert_equals_group_by(opened(out), lines)
