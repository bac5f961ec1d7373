"""Days summed to weeks. In totals, a week that lacks days is missing."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scdask
from scdask.panel.store.ledger import Ledger
from scdask.panel.store.reader import describe, verify
from tests.panel.tills import COLUMNS, assert_same_panel, ingested, opened

MONDAY = pd.Timestamp("2024-01-01")


def totals(weeks=6):
    """Every store sells 10 of every product a day. `n` counts days from a Monday."""
    cells = pd.MultiIndex.from_product([list("abc"), list("xy"), range(7 * weeks)])
    rows = cells.to_frame(index=False, name=["store", "product", "n"])
    return rows.assign(time=MONDAY + pd.to_timedelta(rows["n"], "D"), quantity=10, price=2.5)


def growing():
    """The stores grow alike, and one is larger."""
    return totals().eval("quantity = n + 20 * (store == 'a')")


def without(absent, rows=None):
    return (totals() if rows is None else rows).query(f"not ({absent})")


def missing(panel):
    """As (store, product, week), with the ids as one word."""
    stores, products = panel["store"].values, panel["product"].values
    cells = np.argwhere(np.isnan(panel["quantity"].values))
    return {(stores[store] + products[product], int(week)) for store, product, week in cells}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel"


def test_a_week_that_lacks_days_is_missing_and_counted(out, caplog):
    rows = without("store == 'a' and n == 16 or store == 'b' and product == 'y' and n in (29, 30)")
    assert missing(ingested(rows, out, freq="W")) == {("ax", 2), ("ay", 2), ("by", 4)}
    assert "3 weekly sums for lack of days, such as that of store 'b' at 2024-01-29" in caplog.text
    assert describe(str(out))["short weeks"].startswith("3 cells")
    assert verify(str(out)) == []


def test_so_absent_days_are_no_effect(out):
    ingested(without("store == 'a' and n in (30, 31, 32)", growing()), out, freq="W")
    result = scdask.placebo(out, treated="a", start="2024-01-29", only="x", method="did")
    assert result.summary["effect"][0] == pytest.approx(0)


@pytest.mark.parametrize(
    "closed",
    [
        "store == 'a' and n % 7 == 6",
        "store == 'a' and n % 7 == 6 and n != 20",
        "n in (10, 11)",
        "product == 'y' and n % 7 != 6",
    ],
    ids=["on Sundays", "on all Sundays but one", "the whole chain", "a Sunday paper"],
)
def test_usual_closed_days_and_the_chains_leave_a_week_whole(closed, out):
    panel = ingested(rows := without(closed), out, freq="W")
    assert not missing(panel)
    assert panel["quantity"].sum() == rows["quantity"].sum()


def test_a_store_that_begins_to_open_on_sundays(out):
    rows = without("store == 'a' and (n % 7 == 6 and n < 7 * 14 or n == 7 * 20 + 6)", totals(30))
    assert missing(ingested(rows, out, freq="W")) == {("ax", 20), ("ay", 20)}


def test_weekly_totals_on_shifting_dates_lack_nothing(out):
    rows = totals().query("n % 7 == (store == 'a') + (n > 20)")
    assert (ingested(rows, out, freq="W")["quantity"] == 10).all()


def test_in_till_lines_such_a_week_is_only_warned_of(out, caplog):
    panel = ingested(without("store == 'a' and n == 16"), out, freq="W", absent="zero")
    assert panel["quantity"].sel(store="a", product="x")[2] == 60
    assert "In 1 store-week, such as 'a' at 2024-01-15" in caplog.text


def test_late_days_complete_a_week(tmp_path, out):
    rows = totals().assign(price=lambda t: 1 + t["n"] % 3)
    ingested(without("store == 'a' and n in (16, 17)", rows), out, freq="W")
    panel = ingested(rows.query("store == 'a' and n == 16"), out, append=True)
    assert missing(panel) == {("ax", 2), ("ay", 2)}
    panel = ingested(rows.query("store == 'a' and n == 17"), out, append=True)
    assert_same_panel(panel, ingested(rows, tmp_path / "clean", freq="W"))
    assert "short weeks" not in describe(str(out))


def test_the_other_reading_gives_the_hidden_sums_back(out):
    ingested(rows := without("store == 'a' and n == 16"), out, freq="W")
    panel = ingested(rows, out, append=True, absent="zero")
    assert panel["quantity"].sel(store="a", product="x")[2] == 60
    assert missing(ingested(rows, out, append=True, absent="missing")) == {("ax", 2), ("ay", 2)}


@pytest.mark.parametrize("source", [str, scdask.open_panel])
def test_studies_wait_for_the_last_week_to_end(source, out):
    rows = growing()
    study = {"treated": "a", "start": "2024-01-29", "only": "x", "method": "did"}
    ingested(rows.query("n < 38"), out, freq="W")
    result = scdask.placebo(source(out), **study)
    assert result.summary["effect"][0] == pytest.approx(0)
    assert "partial_periods" in set(result.notes["code"])
    ingested(rows.query("n >= 38"), out, append=True)
    assert "partial_periods" not in set(scdask.placebo(source(out), **study).notes["code"])


def test_weeks_that_were_summed_without_their_days_make_no_habit(out):
    """Release 0.1 kept no days, so its ledger is read as if it had none."""
    ingested(totals().query("n < 28"), out, freq="W")
    week, read = without("n // 7 != 4 or store == 'a' and n == 30"), Ledger.from_bytes
    with patch.object(Ledger, "from_bytes", lambda content: replace(read(content), open_days=None)):
        scdask.ingest(week, out, **COLUMNS, append=True)
    assert missing(opened(out)) == {("ax", 4), ("ay", 4)}


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), cuts=st.sets(st.integers(1, 41), min_size=1, max_size=3))
def test_rolling_appends_give_the_weeks_of_one_ingest(tmp_path_factory, seed, cuts):
    folder, rng = tmp_path_factory.mktemp("weeks"), np.random.default_rng(seed)
    rows = without("store == 'c' and n % 7 == 6").sample(frac=0.97, random_state=seed)
    rows = rows.assign(quantity=rng.integers(9, size=len(rows)), price=1 + rng.random(len(rows)))
    ends = [0, *sorted(cuts), 42]
    for k in rng.permutation(len(ends) - 1):
        part = rows[rows["n"].between(ends[k] - 2, ends[k + 1] - 1)]
        panel = ingested(part, folder / "panel", freq="W", append=True)

    sums = rows.groupby(["store", "product", rows["n"] // 7])["quantity"]
    needed = np.where(sums.size().index.get_level_values("store") == "c", 6, 7)
    expected = sums.sum().where(sums.size() == needed)
    np.testing.assert_array_equal(panel["quantity"].values.ravel(), expected)
    xr.testing.assert_allclose(panel, ingested(rows, folder / "clean", freq="W"))
