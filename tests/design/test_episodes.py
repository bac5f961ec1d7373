import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scdask
from scdask import InputError
from scdask.cli import main
from scdask.io.time.calendar import Calendar
from scdask.kernels import prices as loops
from scdask.panel.model import Slab
from scdask.panel.prices import is_cut, slab_prices
from tests.panel.samples import calendar_of
from tests.panel.tills import ingested, rows

NAN = np.nan
PRICES = arrays(float, (3, 30), elements=st.sampled_from([NAN, NAN, 1.0, 1.5, 2.0, 2.5]))


@given(PRICES, st.integers(1, 12))
def test_the_loops_agree_with_pandas(price, window):
    frame = pd.DataFrame(price.T)
    median = frame.rolling(window, min_periods=1).median().shift()
    np.testing.assert_array_equal(loops.trailing_median(price, window), median.T)
    np.testing.assert_array_equal(loops.carry_forward(price, window), frame.ffill(limit=window).T)


@pytest.fixture
def panel():
    """Fourteen stores that sell one product every day at 2.00."""
    coords = {"store": list("abcdefghijklmn"), "product": ["x"], "day": np.arange(300)}
    ones = xr.DataArray(np.ones((14, 1, 300)), coords)
    return xr.Dataset({"quantity": ones, "price": 2 * ones})


def price(panel, stores, first, last, value):
    panel["price"].loc[list(stores), :, first:last] = value


def spans(panel, **limits):
    found = scdask.find_episodes(panel, **limits)
    return list(found[["store", "start", "end"]].itertuples(index=False, name=None))


def cuts(panel):
    product = panel.isel(product=0)
    regular = product["regular_price"].values if "regular_price" in panel else None
    slab = Slab(
        product["quantity"].values, {"price": product["price"].values, "regular_price": regular}
    )
    return is_cut(*slab_prices(slab, calendar_of(panel["day"].values)))


def test_the_threshold_is_inclusive(panel):
    price(panel, "a", 60, 69, 1.8)
    price(panel, "b", 80, 89, 1.81)
    assert spans(panel) == [("a", 60, 69)]
    assert spans(panel, min_discount=0.05) == [("a", 60, 69), ("b", 80, 89)]
    assert scdask.find_episodes(panel).iloc[0, 4:].tolist() == [0.1, 2.0, 13]


def test_a_cut_is_under_98_percent(panel):
    price(panel, "a", 60, 69, 1.96)
    price(panel, "b", 60, 69, 1.95)
    assert np.argwhere(cuts(panel)).tolist() == [[1, day] for day in range(60, 70)]
    assert slab_prices(Slab(np.ones((2, 2))), Calendar(np.arange(2))) is None


def test_a_long_discount_does_not_become_the_regular_price(panel):
    price(panel, "a", 60, 129, 1.5)
    assert spans(panel) == [("a", 60, 129)]
    assert np.flatnonzero(cuts(panel)[0]).tolist() == list(range(60, 130))


def test_a_lasting_change_is_no_episode_but_later_discounts_are(panel):
    price(panel, "a", 60, 299, 1.5)
    price(panel, "a", 200, 206, 1.2)
    price(panel, "b", 60, 299, 2.5)
    assert spans(panel) == [("a", 200, 206)]
    assert not cuts(panel)[0, 100:200].any()


def test_a_given_regular_price_rules(panel):
    price(panel, "ab", 60, 199, 1.5)
    panel["regular_price"] = panel["price"].where(panel["store"] != "a", 2.0)
    assert spans(panel) == [("a", 60, 199)]
    assert cuts(panel).any(axis=1).tolist() == [True] + [False] * 13


def test_history_calm_and_controls_are_required_and_counted(panel, caplog):
    caplog.set_level(logging.INFO, "scdask")
    price(panel, "a", 20, 24, 1.5)
    price(panel, "b", 60, 64, 1.5)
    price(panel, "b", 68, 70, 1.5)
    price(panel, "c", 100, 104, 1.5)
    price(panel, "def", 102, 102, 1.9)
    panel["quantity"].loc["g", :, 103] = NAN
    assert spans(panel) == [("b", 60, 64)]
    assert caplog.text.count("Left out 1 discount") == 3
    relaxed = spans(panel, min_history=20, min_controls=9)
    assert relaxed == [("a", 20, 24), ("b", 60, 64), ("c", 100, 104)]


def test_days_without_a_sale_follow_the_last_price_or_the_campaign(panel):
    price(panel, "abc", 60, 69, 1.5)
    price(panel, "d", 100, 109, 1.5)
    for store, days in {"a": [58, 59, 60, 61, 65, 69, 70, 71], "d": [99, 100, 110, 111]}.items():
        panel["quantity"].loc[store, :, days], panel["price"].loc[store, :, days] = 0, NAN
    for name in panel:
        panel[name].loc["c", :, [60, 69]] = NAN  # closed
    assert spans(panel) == [("a", 60, 69), ("b", 60, 69), ("c", 61, 68), ("d", 101, 111)]


def test_an_episode_may_run_to_the_end(panel):
    price(panel, "a", 290, 299, 1.5)
    assert spans(panel) == [("a", 290, 299)]


@pytest.mark.parametrize("name", ["episodes.csv", "episodes.csv.gz", "episodes.parquet"])
def test_the_file_goes_into_placebo_whatever_its_ids(tmp_path, name):
    rng, stores = np.random.default_rng(0), ["007", "=A1", "NA", *map(str, range(12))]
    lines = rows(
        *(
            (store, "x, y", week, rng.poisson(50), 1.5 if week == 30 and k < 3 else 2.0)
            for k, store in enumerate(stores)
            for week in range(40)
        )
    )
    path, out = str(tmp_path / "panel"), str(tmp_path / name)
    ingested(lines, path, freq="W")
    assert CliRunner().invoke(main, ["episodes", path, "--out", out]).exit_code == 0
    summary = scdask.placebo(path, episodes=out, method="did").summary
    assert sorted(summary["unit"]) == stores[:3]
    assert set(summary["n_donors"]) == {12}
    assert scdask.find_episodes(scdask.open_panel(path)).equals(scdask.find_episodes(path))


def test_no_episodes_is_an_empty_table_and_a_warning(panel, tmp_path, caplog):
    assert scdask.find_episodes(panel, out=tmp_path / "none.csv").empty
    assert (tmp_path / "none.csv").read_text().startswith("product,store,start,end,")
    assert "No episodes" in caplog.text


def test_bad_requests_are_refused(panel, tmp_path):
    for source, options, message in [
        (panel, {"min_discount": 10}, "such as 0.1"),
        (panel, {"min_history": -1}, "min_history="),
        (panel, {"min_controls": 2.5}, "min_controls="),
        (panel, {"only": "y"}, "no product 'y'"),
        (panel, {"out": tmp_path}, "is a folder"),
        (panel[["quantity"]], {}, "no prices"),
        (tmp_path / "none", {}, "no panel"),
        (pd.DataFrame(), {}, "not a panel"),
    ]:
        with pytest.raises(InputError, match=message):
            scdask.find_episodes(source, **options)
