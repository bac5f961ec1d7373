import numpy as np
import pandas as pd
import pytest

import scdask
from scdask.inference.placebo_groups import StandIns
from tests.samples import assert_same_tables, factor_array, long_frame


def staggered(n_treated, *, products=("p000",)):
    rows = [
        (product, f"s{unit:03}", 50 + 2 * (unit % 3), 55 + 2 * (unit % 3))
        for product in products
        for unit in range(n_treated)
    ]
    return pd.DataFrame(rows, columns=["product", "store", "start", "end"])


def test_a_pool_of_one_is_the_study_itself():
    result = scdask.placebo(factor_array(30), treated="s000", start=30, pool="all", level=0.8)
    columns = ["effect", "p_value", "lower", "upper"]
    np.testing.assert_allclose(result.pooled[columns], result.summary[columns])
    by_period = result.pooled_series.set_index("since_start")
    np.testing.assert_allclose(by_period.loc[0:, "lower"], result.series["gap_lower"][30:])
    np.testing.assert_allclose(by_period.loc[:-1, "effect"], result.series["gap"][20:30])


def sharing_with_holes(n_units):
    """Three treated units that share placebos, of which two lack some of the window."""
    array = factor_array(n_units, 60)
    array.loc["s001", [7, 51, 52]] = array.loc["s002", [50, 52, 59]] = np.nan
    return array, {"treated": ["s000", "s001", "s002"], "start": 50, "method": "did", "level": 0.8}


def test_a_member_is_compared_with_shared_placebos_in_its_own_periods():
    array, options = sharing_with_holes(30)
    result = scdask.placebo(array, **options, pool="unit")
    assert result.summary["n_post"].tolist() == [10, 8, 7]
    assert result.placebos.groupby("placebo")["scale"].nunique().max() == 1
    columns = ["effect", "cumulative", "p_value", "lower", "upper"]
    np.testing.assert_allclose(result.pooled[columns], result.summary[columns])
    by_period, series = result.pooled_series.query("since_start >= 0"), result.series
    np.testing.assert_allclose(by_period["lower"], series.query("time >= 50")["gap_lower"])


def test_a_pool_counts_only_the_periods_that_its_members_have():
    array, options = sharing_with_holes(60)
    shared, apart = (
        scdask.placebo(array, **options, pool="all", own_placebos=own) for own in (False, True)
    )
    counts = shared.pooled_series.query("since_start >= 0")["n_studies"]
    assert counts.tolist() == [2, 2, 1, 3, 3, 3, 3, 3, 3, 2]
    assert shared.pooled["cumulative"][0] == pytest.approx(shared.summary["cumulative"].sum())
    np.testing.assert_allclose(shared.pooled_series["effect"], apart.pooled_series["effect"])
    np.testing.assert_allclose(shared.pooled["effect_se"], apart.pooled["effect_se"], rtol=0.1)


def test_a_staggered_effect_is_found_by_time_since_the_start():
    array, episodes = factor_array(60, 60, n_products=1), staggered(12)
    for _, store, start, end in episodes.itertuples(index=False):
        array.loc[store, :, start:end] += np.arange(6)
    result = scdask.placebo(array, episodes=episodes, method="adh", pool="all")
    [pooled] = result.pooled.itertuples()
    assert (pooled.n_studies, pooled.n_units, pooled.n_groups) == (12, 12, 1999)
    assert pooled.effect == pytest.approx(result.summary["effect"].mean())
    assert pooled.p_value == 1 / 2000
    assert 0 < pooled.lower < 2.5 < pooled.upper
    by_period = result.pooled_series.set_index("since_start").loc[0:]
    np.testing.assert_allclose(by_period["effect"], np.arange(6), atol=1.5)


def test_few_groups_are_enumerated():
    result = scdask.placebo(
        factor_array(7), treated=["s000", "s001"], start=30, method="did", pool="all"
    )
    [pooled] = result.pooled.itertuples()
    assert pooled.n_groups == 10
    assert pooled.p_value >= 1 / 11
    assert "10 distinct groups" in pooled.warnings


def test_no_test_with_fewer_placebos_than_treated_units():
    treated = ["s000", "s001", "s002"]
    pooled = scdask.placebo(factor_array(5), treated=treated, start=30, pool="all").pooled
    assert pooled[["effect", "p_value"]].isna().to_numpy().tolist() == [[False, True]]


def test_a_group_never_holds_a_placebo_twice():
    stand_ins = StandIns(12, 15, one_cohort=False, seed=0)
    for units, placebos in (([0, 1, 2], range(12)), ([1, 13, 5, 7], [11, 3, 4, 8, 9])):
        chosen = stand_ins.choose(np.array(units), np.array(placebos))
        assert all(len(set(group)) == len(units) for group in chosen.tolist())
        assert set(chosen.ravel()) == set(range(len(placebos)))


def test_pools_by_product_and_by_any_column(tmp_path):
    array = factor_array(30, 60, n_products=2)
    episodes = staggered(4, products=["p001", "p000"]).assign(flyer=list("abababab"))
    source = long_frame(array).assign(size=lambda t: np.where(t["store"] < "s001", "big", "small"))
    expected = {"product": [4, 4], "flyer": [4, 4], "size": [2, 6], "start": [4, 2, 2]}
    for pool, counts in expected.items():
        result = scdask.placebo(source, episodes=episodes, method="did", pool=pool)
        assert result.pooled["n_studies"].tolist() == counts
    flyers = result.summary.merge(episodes.rename(columns={"store": "unit"})).groupby("flyer")
    options = {"episodes": episodes, "method": "did", "pool": "flyer"}
    stored = scdask.placebo(source, **options, out=tmp_path)
    np.testing.assert_allclose(stored.pooled["effect"], flyers["effect"].mean())
    assert_same_tables(stored, scdask.placebo(source, **options), ["pooled", "pooled_series"])
    with pytest.raises(scdask.InputError, match="colour"):
        scdask.placebo(source, episodes=episodes, pool="colour")


@pytest.mark.parametrize(("n_treated", "n_products"), [(4, 1), (24, 1), (6, 3)])
def test_false_alarms_stay_near_the_level(n_treated, n_products):
    """Many treated units share few donors, and a store's products share its shocks."""
    p_values = []
    for seed in range(100):
        array = factor_array(48, 60, n_products=n_products, seed=seed)
        array += np.random.default_rng(seed + 1000).normal(0, 2, (48, 1, 60))
        episodes = staggered(n_treated, products=array["product"].values)
        result = scdask.placebo(array, episodes=episodes, method="did", pool="all")
        p_values.append(result.pooled["p_value"][0])
    assert 0.10 <= np.mean(np.array(p_values) <= 0.2) <= 0.30
