"""Doubts that need no check."""

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.samples import factor_array


def flags(array, **options):
    options = {"treated": "s000", "start": 70, "method": "did"} | options
    return scdask.placebo(array, **options).summary["flags"]


@pytest.mark.parametrize(("factor", "code"), [(0.8, "slump"), (1.2, "surge")])
def test_a_unit_that_leaves_its_counterfactual_before_the_start(factor, code):
    array = factor_array(30, 77, n_products=60)
    array.loc["s000", "p000", 62:] *= factor
    doubted = flags(array).str.contains(code)
    assert doubted[0]
    assert doubted[1:].mean() < 0.04


def test_a_very_slow_seller():
    array = factor_array(30, 77, n_products=2)
    array[:] = np.random.default_rng(0).poisson([[0.05], [1]], array.shape)
    assert flags(array).str.contains("slow_seller").tolist() == [True, False]


def test_a_conformal_interval_that_excludes_its_estimate(public_data):
    sales = pd.read_csv(public_data / "geolift_test.csv")
    sales["location"] = sales["location"].replace({"chicago": "both", "portland": "both"})
    [row] = scdask.placebo(
        sales.groupby(["location", "date"], as_index=False)["Y"].mean(),
        **{"unit": "location", "time": "date", "outcome": "Y", "treated": "both"},
        start="2021-04-01",
        method="adh:intercept=true",
        conformal="blocks",
    ).summary.itertuples()
    assert row.effect < row.conformal_lower
    assert "conformal_conflict" in row.flags


def test_a_season_that_bsts_was_not_given():
    array = factor_array(6, 77)
    methods = ["bsts:draws=200", "bsts:draws=200,season=7"]
    assert not flags(array, method=methods).str.contains("missed_season").any()
    array.loc["s000"] += 8 * (np.arange(77) % 7 >= 5)
    result = scdask.placebo(array, treated="s000", start=70, method=methods)
    assert result.summary["flags"].str.contains("missed_season").tolist() == [True, False]
    assert "bsts:season=7)" in result.summary["warnings"][0]
