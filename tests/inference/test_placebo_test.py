import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

import scdask
from scdask.inference.discovery import fewest_discoveries, q_values
from scdask.inference.placebo_test import Gaps, RankTest, count_larger, ratio_p_values
from tests.samples import CALIFORNIA, PROP99, factor_array

ALTERNATIVES = ["two-sided", "greater", "less"]
with_ties = st.integers(-6, 6).map(lambda n: n / 3) | st.floats(-3, 3)


@settings(max_examples=400)
@given(
    null=st.lists(with_ties, min_size=1, max_size=45),
    statistic=with_ties,
    scale=st.sampled_from([1e-9, 0.1, 1, 7, 1e9]),
    alternative=st.sampled_from(ALTERNATIVES),
    percent=st.sampled_from([50, 75, 80, 90, 95, 99]),
)
def test_the_interval_excludes_zero_exactly_when_the_test_rejects(
    null, statistic, scale, alternative, percent
):
    test = RankTest(alternative, percent / 100)
    verdict = test.judge(statistic * scale, scale, np.array(null))
    rank = round(verdict.p_value * (len(null) + 1))
    assert rank >= 1
    assert (not verdict.lower <= 0 <= verdict.upper) == (
        100 * rank <= (100 - percent) * (len(null) + 1)
    )


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_the_summary_follows_from_the_placebos(alternative):
    options = {"start": 30, "method": "adh", "alternative": alternative, "level": 0.8}
    result = scdask.placebo(factor_array(30), treated="s000", **options)
    row, placebos, gaps = result.summary.iloc[0], result.placebos, result.series["gap"]
    turn = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    null = placebos["effect"] / placebos["scale"]
    ratio = np.sqrt((gaps[30:] ** 2).mean() / (gaps[:30] ** 2).mean())
    assert row.p_value == (1 + (turn(null) >= turn(row.effect / row.scale)).sum()) / 30
    assert row.p_ratio == (1 + (placebos["post_rmspe"] / placebos["pre_rmspe"] >= ratio).sum()) / 30
    assert row.n_larger == (placebos["cumulative"] > row.cumulative).sum()
    assert row.cumulative == pytest.approx(gaps[30:].sum())
    assert row.cumulative_se == pytest.approx(10 * row.scale * null.std())
    assert row.relative == pytest.approx(row.effect / row.counterfactual)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_ends_of_the_interval_are_where_the_test_turns(side):
    def summary(shift):
        array = factor_array(30)
        array.loc["s000", 30:] -= shift
        return scdask.placebo(array, treated="s000", start=30, method="did", level=0.8).summary

    end, outwards = summary(0)[side][0], 1e-4 if side == "upper" else -1e-4
    assert summary(end - outwards)["p_value"][0] > 0.2 >= summary(end + outwards)["p_value"][0]


def test_a_band_is_the_interval_of_one_period():
    options = {"treated": "s000", "fit_end": 29, "method": "adh", "level": 0.8}
    band = scdask.placebo(factor_array(30), start=30, **options).series.iloc[33]
    alone = scdask.placebo(factor_array(30), start=33, end=33, **options).summary.iloc[0]
    assert (band.gap_lower, band.gap_upper) == pytest.approx((alone.lower, alone.upper))


def test_too_few_placebos_give_an_unbounded_interval_and_say_so():
    [row] = scdask.placebo(factor_array(10), treated="s000", start=30).summary.itertuples()
    assert (row.lower, row.upper) == (-np.inf, np.inf)
    assert "smallest reachable p is 0.1" in row.warnings


@pytest.mark.parametrize("method", ["adh", "lasso:penalty=1e-7", "pcr:components=5"])
def test_a_perfect_fit_is_scaled_by_a_held_out_error(method):
    array = factor_array(300, 8)
    array.loc["s000"] = array.mean("store") + np.random.default_rng(0).normal(size=8)
    result = scdask.placebo(array, treated="s000", start=6, method=method)
    row = result.summary.iloc[0]
    assert row.pre_rmspe < 1e-3 < 0.3 < row.scale
    assert "near-perfect" in row.warnings
    assert np.isfinite([row.lower, row.upper, row.cumulative_se]).all()
    assert abs(row.effect) < row.scale * 5
    assert row.upper - row.lower > row.scale


def test_a_duplicate_of_the_treated_unit_shows_no_effect():
    array = factor_array(30)
    array.loc["s001"] = array.loc["s000"].values
    row = scdask.placebo(array, treated="s000", start=30, method="adh").summary.iloc[0]
    assert row.p_value > 0.9


def test_relative_is_empty_for_a_counterfactual_near_zero():
    array = factor_array()
    array -= array[:, :30].mean("day")
    array[:, 30:] = 0
    assert np.isnan(scdask.placebo(array, treated="s000", start=30).summary["relative"][0])


def test_the_cut_off_reports_counts_before_and_after():
    options = {"treated": "s000", "start": 30, "method": "adh"}
    result = scdask.placebo(factor_array(30), max_rmspe_ratio=1, **options)
    row = result.summary.iloc[0]
    kept = (result.placebos["pre_rmspe"] <= row.pre_rmspe).sum()
    assert 0 < row.n_placebos == kept < row.n_placebos_uncut == 29
    assert f"kept {kept} of 29" in row.warnings


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=30))
def test_q_values_agree_with_scipy(p_values):
    found = q_values(np.array([np.nan, *p_values]))
    np.testing.assert_allclose(found, [np.nan, *false_discovery_control(p_values)])


def test_a_warning_when_false_discovery_control_is_powerless(caplog):
    assert fewest_discoveries(np.full(100, 99), 0.95) == 20
    assert fewest_discoveries(np.full(100, 9), 0.95) is None
    array = factor_array(10, n_products=5)
    summary = scdask.placebo(array, treated="s000", start=30, method=["did", "mdd"]).summary
    assert "false-discovery control at 0.05 cannot find anything" in caplog.text
    for _, rows in summary.groupby("method"):
        np.testing.assert_allclose(rows["q_value"], false_discovery_control(rows["p_value"]))


def test_where_many_fits_are_near_perfect_all_get_a_held_out_scale():
    result = scdask.placebo(PROP99, **CALIFORNIA, method="lasso")
    [row] = result.summary.itertuples()
    assert "held-out errors are the scale of all" in row.warnings
    assert (result.placebos["scale"] > result.placebos["pre_rmspe"]).all()
    assert -50 < row.lower < row.effect < row.upper < 20


def test_many_fits_are_ranked_as_each_is_by_hand():
    rng = np.random.default_rng(0)
    own, placebos = (Gaps(*rng.integers(1, 5, (5, n)).astype(float)) for n in (7, 40))
    for at in range(len(own)):
        ratio = own.post_rmspe[at] / own.fit_scale[at]
        as_large = sum(placebos.post_rmspe / placebos.fit_scale >= ratio)
        assert ratio_p_values(own, placebos)[at] == (1 + as_large) / 41
        assert count_larger(own, placebos)[at] == sum(placebos.effect > own.effect[at])
