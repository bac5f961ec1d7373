"""Files of totals that overlap: equal rows count once, and unequal ones are refused."""

import numpy as np
import pandas as pd
import pytest

import scdask
from scdask import InputError
from scdask.ingestion import run
from tests.panel.tills import COLUMNS, assert_same_panel, ingested, opened

FIRST = pd.Timestamp("2024-01-01")


@pytest.fixture(scope="module")
def totals():
    """Three weeks, whose days `n` counts. With returns, zeros and prices of many digits."""
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([list("abcd"), list("xyz"), range(21)])
    rows = cells.to_frame(index=False, name=["store", "product", "n"])
    return rows.assign(
        time=FIRST + pd.to_timedelta(rows["n"], "D"),
        quantity=rng.integers(-1, 30, len(rows)),
        price=1 + rng.random(len(rows)),
        feature=rng.integers(2, size=len(rows)),
    )


@pytest.fixture(params=["one spill", "two spills", "appended"])
def ingest_both(request, tmp_path, monkeypatch):
    """Ingests an old and a new file into `tmp_path / "panel"`, and gives the last counts."""
    if request.param == "two spills":
        monkeypatch.setattr(run, "_LEAST_ROWS", 1)

    def ingest(old, new, **options):
        old.to_parquet(tmp_path / "1.parquet")
        new.sample(frac=1, random_state=0).to_csv(tmp_path / "2.csv", index=False)
        files, out = [tmp_path / "1.parquet", tmp_path / "2.csv"], tmp_path / "panel"
        if request.param == "appended":
            scdask.ingest(files[0], out, **COLUMNS, **options)
        return scdask.ingest(files, out, **COLUMNS, **options, append=True)

    return ingest


@pytest.mark.parametrize("freq", [None, "W"])
@pytest.mark.parametrize("again", ["n == 9", "n < 10", "n == 9 and store == 'b' and product > 'y'"])
def test_equal_rows_count_once(again, freq, totals, ingest_both, tmp_path, caplog):
    options = {"freq": freq, "promoted": "feature"}
    counts = ingest_both(totals.query("n < 10"), totals.query(f"n >= 10 or {again}"), **options)
    assert counts["copies"] == len(totals.query(again))
    assert "2.csv with the same totals" in caplog.text
    panel = opened(tmp_path / "panel")
    assert panel.attrs["absent"] == "missing"
    assert_same_panel(panel, ingested(totals, tmp_path / "clean", **options))


@pytest.mark.parametrize("freq", [None, "W"])
@pytest.mark.parametrize("column", ["quantity", "price", "feature"])
def test_one_unequal_row_is_refused(column, freq, totals, ingest_both):
    cell = totals.eval("store == 'b' and product == 'y' and n == 9")
    totals = totals.assign(quantity=totals["quantity"].mask(cell, 5), feature=0)
    corrected = totals.assign(**{column: totals[column] + cell})
    message = "different totals for store 'b' at 2024-01-10 for product 'y' .1 such row"
    with pytest.raises(InputError, match=message):
        ingest_both(totals.query("n < 10"), corrected.query("n > 7"), freq=freq, promoted="feature")


def test_totals_that_leave_out_zeros_count_once_too(totals, ingest_both, tmp_path):
    sold = totals.query("quantity > 5")
    ingest_both(sold.query("n < 10"), sold.query("n > 8"), absent="zero")
    assert_same_panel(opened(tmp_path / "panel"), ingested(sold, tmp_path / "clean", absent="zero"))


def test_separate_sales_are_added_as_the_refusal_advises(totals, tmp_path):
    channels = [totals, totals.assign(quantity=totals["quantity"] + 1)]
    with pytest.raises(InputError, match="If the rows are separate sales, give absent="):
        ingested(channels, tmp_path / "panel")
    panel = ingested(channels, tmp_path / "panel", absent="zero")
    assert panel["quantity"].sum() == 2 * totals["quantity"].sum() + len(totals)


def test_files_for_each_store(totals, tmp_path):
    files = [rows.assign(quantity=1) for _, rows in totals.groupby("store")]
    paths = [tmp_path / f"{store}.csv" for store in "abcd"]
    for rows, path in zip(files, paths, strict=True):
        rows.query("n < 10").to_csv(path)
    ingested(paths, tmp_path / "panel")
    for rows, path in zip(files, paths, strict=True):
        rows.query("n > 8").assign(quantity=1 + (path.stem == "c")).to_csv(path)
    with pytest.raises(InputError, match=r"c\.csv and the panel overlap"):
        ingested(paths, tmp_path / "panel", append=True)
    assert (ingested(files, tmp_path / "panel", append=True)["quantity"] == 1).all()
