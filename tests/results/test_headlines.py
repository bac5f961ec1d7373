"""A result opens with what was asked for."""

import numpy as np
import pandas as pd
import pytest

import scdask
from scdask.results.layout import percent
from tests.samples import factor_array


@pytest.fixture(scope="module")
def chain():
    """A lift of 10% for ten days in s000, and a fall of 30% for one day in s001."""
    array = factor_array(30, 70, n_products=20)
    array.loc["s000", :, 60:] *= 1.1
    array.loc["s001", :, 65] *= 0.7
    spans = [("s000", 60, 69), ("s001", 65, 65)]
    rows = [(product, *span) for product in array["product"].values for span in spans]
    episodes = pd.DataFrame(rows, columns=["product", "store", "start", "end"])
    return {"source": array, "episodes": episodes, "method": "did"}


def ratio_of_sums(rows, periods="n_post"):
    return rows["cumulative"].sum() / (rows["counterfactual"] * rows[periods]).sum()


def test_a_pools_total_counts_periods_where_its_mean_counts_studies(chain):
    result = scdask.placebo(**chain, pool="all")
    [pool] = result.pooled.itertuples()
    assert pool.upper < 0 < pool.cumulative_lower < pool.cumulative < pool.cumulative_upper
    assert pool.cumulative == pytest.approx(result.summary["cumulative"].sum())
    assert pool.cumulative_relative == pytest.approx(ratio_of_sums(result.summary))
    assert pool.cumulative_relative_lower < 0.7 / 11 < pool.cumulative_relative_upper + 0.01


def test_with_equal_windows_the_total_is_the_mean_times_the_cells():
    options = {"treated": ["s000", "s001", "s002"], "start": 32, "pool": "all", "method": "adh"}
    pool = scdask.placebo(factor_array(30), **options).pooled.iloc[0]
    for mean, total in {"effect": "", "lower": "_lower", "upper": "_upper"}.items():
        assert pool[f"cumulative{total}"] == pytest.approx(24 * pool[mean])
    assert pool["p_cumulative"] == pool["p_value"]
    assert pool["cumulative_relative_upper"] == pytest.approx(pool["relative_upper"])


def test_a_pooled_run_opens_with_its_pool(chain, tmp_path):
    result = scdask.placebo(**chain, pool="all")
    lift = percent(result.pooled["cumulative_relative"][0])
    text = repr(result)
    assert text.index("Pooled effects") < text.index(lift) < text.index("estimated")
    result.report(tmp_path / "report.html")
    for page in (result._repr_html_(), (tmp_path / "report.html").read_text()):
        finding = page.partition('class="finding">')[2].partition("<")[0]
        assert f"({lift[1:]}) higher" in finding
        assert finding.endswith("Chance is an unlikely explanation.")


def test_a_sweep_opens_with_its_ratio_of_sums_and_the_backdated_one(chain):
    result = scdask.placebo(**chain, check="time")
    real, earlier = ratio_of_sums(result.summary), ratio_of_sums(result.checks, "n_scored")
    assert abs(earlier) < 0.01 < real
    totals = repr(result).partition("Totals over")[2].splitlines()[3]
    assert totals.split()[-2:] == [percent(real), percent(earlier)]
    assert f"({percent(real)[1:]}) higher" in result._repr_html_()
    assert "In earlier windows" in result._repr_html_()


def test_totals_of_unequal_windows_cover_at_their_level():
    covered = []
    for seed in range(80):
        rows = [(f"s{unit:03}", 50, 50 + 3 * unit) for unit in range(4)]
        episodes = pd.DataFrame(rows, columns=["store", "start", "end"])
        options = {"episodes": episodes, "method": "did", "pool": "all", "level": 0.8}
        pool = scdask.placebo(factor_array(40, 60, seed=seed), **options).pooled.iloc[0]
        covered.append(pool["cumulative_lower"] <= 0 <= pool["cumulative_upper"])
    assert 0.7 <= np.mean(covered) <= 0.92
