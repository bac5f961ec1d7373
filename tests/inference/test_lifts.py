"""Lifts and their intervals, logs, and outcomes that cannot be negative."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import scdask
from scdask.inference.lifts import lift_interval
from tests.samples import factor_array

INF = np.inf


@pytest.mark.parametrize(
    ("observed", "effects", "lifts"),
    [
        (30, (15, 25), (1, 5)),
        (30, (15, 30), (1, INF)),
        (30, (15, 40), (1, INF)),
        (30, (15, INF), (1, INF)),
        (30, (-INF, 25), (-1, 5)),
        (30, (-INF, INF), (-1, INF)),
        (0, (-3, -1), (-1, -1)),
        (-30, (-25, -15), (-5, -1)),
        (-30, (-40, -15), (-INF, -1)),
    ],
)
def test_each_end_has_its_own_counterfactual(observed, effects, lifts):
    assert_allclose(lift_interval(observed, *effects), lifts)


def test_a_large_lift_is_covered_exactly_when_no_effect_would_be():
    array = factor_array(40, 50, n_products=30)
    options = {"treated": "s000", "start": 46, "method": "did", "level": 0.7}
    untouched = scdask.placebo(array, **options).summary
    array.loc["s000", :, 46:] *= 3
    rows = scdask.placebo(array, **options).summary
    covered = (rows["relative_lower"] <= 2) & (rows["relative_upper"] >= 2)
    assert covered.tolist() == (untouched["p_value"] > 0.3).tolist()
    assert 0.4 < covered.mean() < 1


def counts(mean, shape=(60, 8, 60)):
    rng = np.random.default_rng(0)
    sold = rng.poisson(mean * rng.uniform(0.5, 1.5, (*shape[:2], 1)), shape)
    coords = dict(zip(("store", "product", "day"), map(np.arange, shape), strict=True))
    return xr.DataArray(sold.astype(float), coords, name="quantity")


@pytest.mark.parametrize("mean", [0.2, 1, 20])
@pytest.mark.parametrize("method", ["lasso", "adh"])
def test_logs_invent_no_lift(mean, method):
    options = {"length": 15, "history": 45, "windows": 1, "transform": "log1p", "method": method}
    tests = scdask.power(counts(mean), **options).windows
    assert abs(tests["effect"].sum() / tests["observed"].sum()) < 0.06


def test_logs_keep_the_total_of_the_history_and_their_own_weights():
    array = counts(20, (12, 1, 40)).isel(product=0, drop=True)
    methods = ["ridge", "bsts:draws=200"]
    result = scdask.placebo(array, treated=0, start=30, transform="log1p", method=methods)
    assert_allclose(result.series.query("time < 30").groupby("method")["gap"].sum(), 0, atol=1e-8)
    ridge = result.select(method="ridge")
    logs = ridge.weights["weight"] @ np.log1p(array.values[ridge.weights["donor"].astype(int)])
    assert_allclose(np.expm1(ridge.summary["intercept"][0] + logs), ridge.series["counterfactual"])


@pytest.fixture
def falling():
    """s000 has the donors' swings at a far lower level, and then they all collapse."""
    array = factor_array(25, 50)
    array.loc["s000"] = array.mean("store") - 20
    array.loc["s001":, 45:] *= 0.2
    return array


def test_sales_have_no_negative_counterfactual_or_band(falling):
    result = scdask.placebo(falling, treated="s000", start=45, method=["did", "bsts:draws=100"])
    series = result.series
    assert (series[["counterfactual", "counterfactual_lower"]].fillna(0) >= 0).all(axis=None)
    assert (series["gap_upper"] <= series["observed"]).all()
    assert (result.summary["counterfactual"] == 0).all()
    assert result.summary["relative"].isna().all()
    assert result.summary["flags"].str.contains("zero_counterfactual").all()
    [band] = result.plot("series").collections
    assert min(path.vertices[:, 1].min() for path in band.get_paths()) >= 0


def test_the_floor_leaves_a_windows_total_alone(falling):
    falling.loc["s001":, 46:] *= 5
    floored, shifted = (
        scdask.placebo(array, treated="s000", start=45, method="did")
        for array in (falling, falling + 100)
    )
    assert floored.series["counterfactual"][45] == 0
    assert floored.summary["effect"][0] == pytest.approx(shifted.summary["effect"][0])
    assert "raised_to_zero" in set(floored.notes["code"])


def test_an_outcome_that_can_be_negative_has_no_floor(falling):
    falling.loc["s007", 3] = -1
    summary = scdask.placebo(falling, treated="s000", start=45, method="did").summary
    assert summary["counterfactual"][0] < -10


def test_the_effects_plot_draws_the_interval_of_the_lift():
    array = factor_array(30, 50)
    array.loc[["s000", "s001"], 45:] *= 3
    result = scdask.placebo(array, treated=["s000", "s001"], start=45, method="did")
    drawn = [line.get_xdata() for line in result.plot("effects").lines]
    whiskers = pd.DataFrame([ends for ends in drawn if len(ends) == 2 and ends[0] != ends[1]])
    assert_allclose(whiskers, result.summary[["relative_lower", "relative_upper"]])
