"""`episodes` and `placebo --episodes` keep promoted stores out of their controls."""

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.promotions.chains import WEEKS, chain, promote

EPISODE = pd.DataFrame({"product": ["p0"], "store": "s00", "start": WEEKS[60], "end": WEEKS[60]})


def study(data, **options):
    return scdask.placebo(data, episodes=EPISODE, method="did", **options)


def left_out(result):
    notes = result.notes.query("code == 'donors_left_out'")
    return dict(zip(notes["text"].str.rpartition(": ")[2], notes["subjects"], strict=True))


def test_a_store_that_is_often_cut_is_no_donor_at_its_low_price():
    data = chain()
    for start in (30, 44, 58, 72):
        promote(data, 0, (start, start + 5), stores=[1, 2], factor=1)
        promote(data, 0, (start + 6, start + 13), stores=[1, 2], factor=1)
    promote(data, 0, (60, 61), stores=[0, 1, 2], factor=60)
    result = study(data)
    assert left_out(result) == {"price cut in the window": ["s01", "s02"]}
    assert result.summary["relative"][0] == pytest.approx(59, rel=0.15)


def test_a_marked_store_is_neither_a_donor_nor_a_control(tmp_path):
    data = chain(n_products=1).assign(display=lambda data: 0 * data["price"])
    promote(data, 0, (60, 61), stores=[0])
    data["display"][3:6, 0, 60] = 1
    columns = {name: name for name in ("store", "product", "quantity", "price")}
    scdask.ingest(
        data.to_dataframe().reset_index(), tmp_path, time="day", promoted="display", **columns
    )
    for source in (tmp_path, scdask.open_panel(tmp_path)):
        marked = left_out(study(source))["marked as promoted in the window"]
        assert marked == ["s03", "s04", "s05"]
        assert scdask.find_episodes(source)["n_controls"].tolist() == [16]


def test_donors_later_promotions_make_no_dip():
    data = chain()
    promote(data, 0, (60, 61), stores=[0])
    untouched = study(data).series.set_index("time")["gap"]
    promote(data, 0, (61, 62), stores=slice(1, 9), factor=5)
    promote(data, 0, (64, 65), stores=slice(1, 20), factor=5)
    result = study(data)
    gaps = result.series.set_index("time")["gap"]
    assert gaps[WEEKS[61]] == pytest.approx(untouched[WEEKS[61]], abs=10)
    assert WEEKS[64] not in gaps
    assert result.notes.query("code == 'periods_skipped'")["subjects"].tolist() == [["2023-03-27"]]


def test_without_prices_a_doubt_says_that_donors_were_not_checked():
    assert "unchecked_controls" in study(chain().drop_vars("price")).summary["flags"][0]
    assert "unchecked_controls" not in study(chain()).summary["flags"][0]


def test_revenue_is_quantity_times_price(tmp_path):
    data = chain(n_products=1, sales=2)
    promote(data, 0, (60, 61), stores=[0])
    columns = {name: name for name in ("store", "product", "quantity", "price")}
    scdask.ingest(data.to_dataframe().reset_index(), tmp_path, time="day", **columns)
    expected = study(data.assign(revenue=data["quantity"] * data["price"]), outcome="revenue")
    for source in (tmp_path, scdask.open_panel(tmp_path)):
        series = study(source, outcome="revenue").series
        np.testing.assert_allclose(series["gap"], expected.series["gap"], atol=1e-9)
