"""What compares the studies of a run: `p_run`, `q_run`, shrunk lifts and the order of clarity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scdask
from scdask.inference.placebo_test import RankTest
from scdask.inference.run_null import RunNull
from scdask.inference.shrinkage import shrunk_lifts
from tests.samples import assert_same_tables, factor_array

STUDY = {"treated": ["s000", "s001"], "start": 46, "method": ["did", "adh"]}


@pytest.fixture(scope="module")
def array():
    """Twelve placebos a cohort, and a real effect in s000 of a quarter of the products."""
    array = factor_array(14, 50, n_products=120)
    array.loc["s000", "p000":"p029", 46:] *= 1.4
    return array


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_p_run_is_the_rank_among_all_placebos(array, alternative):
    result = scdask.placebo(array[:, :30], **STUDY, alternative=alternative)
    size = np.abs if alternative == "two-sided" else np.negative
    for method, rows in result.summary.groupby("method"):
        placebos = result.placebos.query(f"method == '{method}' and unit == 's000'")
        null = size(placebos["effect"] / placebos["scale"])
        ranks = [1 + (null >= own).sum() for own in size(rows["effect"] / rows["scale"])]
        assert_allclose(rows["p_run"], np.array(ranks) / (1 + len(null)))
        assert_allclose(rows["q_run"], stats.false_discovery_control(rows["p_run"]))


def test_it_finds_what_small_cohorts_cannot(array, tmp_path):
    result = scdask.placebo(array, **STUDY, out=tmp_path)
    assert_same_tables(result, scdask.placebo(array, **STUDY), ["summary"])
    rows = result.summary.query("method == 'did'")
    is_real = (rows["unit"] == "s000") & (rows["product"] < "p030")
    assert (rows["q_value"] > 0.05).all()
    assert (rows["q_run"][is_real] <= 0.05).all()
    assert (rows["q_run"][~is_real] <= 0.05).sum() <= 4
    assert rows["relative_shrunk"][~is_real].abs().median() < 0.005
    assert_allclose(rows["relative_shrunk"][is_real], rows["relative"][is_real].mean(), atol=0.02)


def test_one_study_has_no_such_columns_and_a_few_are_not_shrunk(array):
    assert "p_run" not in scdask.placebo(array[:, 0], treated="s000", start=46).summary
    assert scdask.placebo(array[:, :3], **STUDY).summary["relative_shrunk"].isna().all()


def test_a_large_effect_in_a_small_cohort_is_the_clearest():
    array = factor_array(80, 50, n_products=40)
    array.loc["s012":, "p007"] = np.nan
    array.loc["s000", :, 46:] *= 1.25
    array.loc["s000", "p007", 46:] *= 3
    result = scdask.placebo(array, treated="s000", start=46, method="did")
    assert result.summary["p_value"].idxmax() == 7
    assert repr(result).partition("The clearest")[2].splitlines()[3].startswith("p007")


def test_parts_may_arrive_in_any_order_and_size():
    rng = np.random.default_rng(0)
    placebos, cohorts = rng.standard_t(4, 60_000), np.repeat(np.arange(600), 100)
    whole, parted = (RunNull(np.linspace(-5, 5, 600), np.arange(600), RankTest()) for _ in "ab")
    whole.add(placebos, cohorts)
    for rows in rng.permutation(np.split(np.arange(60_000), 30)):
        parted.add(placebos[rows], cohorts[rows])
    assert_allclose(whole.p_values(), parted.p_values())
    assert_allclose(whole.clarity(), parted.clarity())
    freedom, width = parted.student()
    assert freedom == pytest.approx(4, rel=0.2)
    assert width * parted.spreads().mean() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("count", [3000, 25_000])
def test_shrunk_lifts_are_those_of_the_true_prior(count):
    rng = np.random.default_rng(0)
    truth, errors = rng.normal(-0.4, 0.05, count), rng.uniform(0.02, 0.1, count)
    lifts = rng.normal(truth, errors)
    exact = -0.4 + (lifts + 0.4) * 0.05**2 / (0.05**2 + errors**2)
    assert np.abs(shrunk_lifts(lifts, errors, 100) - exact).mean() < 0.004


def test_the_luckiest_lose_their_luck_and_the_precise_keep_their_size():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"truth": 0.5 * (rng.random(2000) < 0.3), "error": 0.25})
    rows.loc[0] = 12, 0.001
    rows["lift"] = rows["truth"] + rows.eval("error * (1 + truth)") * rng.standard_t(5, 2000)
    rows["shrunk"] = shrunk_lifts(rows["lift"].to_numpy(), rows["error"].to_numpy(), 5)
    top = rows[1:].nlargest(50, "lift").mean()
    assert top["lift"] > 3 * top["truth"]
    assert abs(top["shrunk"] - top["truth"]) < (top["lift"] - top["truth"]) / 4
    assert rows["shrunk"][0] == pytest.approx(12, rel=0.03)
