"""Inputs that break other synthetic-control tools, taken through the whole path."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.samples import factor_array, long_frame

N_PERIODS, START = 40, 34
SPELLINGS = {
    "dates": pd.date_range("2021-03-01", periods=N_PERIODS).strftime("%Y-%m-%d"),
    "timestamps": pd.date_range("2021-03-01", periods=N_PERIODS).strftime("%Y-%m-%dT00:00:00"),
    "years": np.arange(1980, 1980 + N_PERIODS),
    "quarters": pd.period_range("2005Q3", periods=N_PERIODS, freq="Q").astype(str),
    "months": pd.period_range("2013-07", periods=N_PERIODS, freq="M").astype(str),
    "fractions": 2005.25 + np.arange(N_PERIODS) / 4,
    "week numbers": np.arange(40, 40 + N_PERIODS),
}
METHODS = ["adh", "ascm", "blend", "did", "enet", "lasso", "mdd", "ols", "pcr", "ridge", "sdid"]


def study(source, **options):
    return scdask.placebo(source, **{"treated": "s000", "start": START, "method": "did", **options})


def difference_in_differences(values, window=slice(START, None)):
    gap = values[0] - values[1:].mean(axis=0)
    return gap[window].mean() - gap[:START].mean()


@pytest.mark.parametrize("times", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_time_works_in_every_command(times, tmp_path):
    array = factor_array()
    frame = long_frame(array.assign_coords(day=list(times))).assign(product="tea", price=2.0)
    frame.loc[START : START + 1, "price"] = 1.5
    frame.to_csv(table := tmp_path / "sales.csv", index=False)
    columns = {name: name for name in ("store", "product", "quantity", "price")}
    scdask.ingest(table, out=(panel := tmp_path / "sales.zarr"), time="day", **columns)
    episodes = scdask.find_episodes(panel)

    effect = difference_in_differences(array.values, slice(START, START + 2))
    rehearsal = {"length": 2, "method": "did", "level": 0.8}
    lifts = scdask.power(array, end=START - 1, **rehearsal).summary["detectable_lift"]
    for source in (table, panel):
        named = study(source, start=times[START], end=times[START + 1])
        found = scdask.placebo(source, episodes=episodes, method="did")
        power = scdask.power(source, end=times[START - 1], **rehearsal)
        assert named.summary["effect"].item() == pytest.approx(effect)
        assert found.summary["effect"].item() == pytest.approx(effect)
        np.testing.assert_allclose(power.summary["detectable_lift"], lifts)


def test_ingest_adds_up_the_rows_that_placebo_refuses(tmp_path):
    array = factor_array()
    frame = long_frame(array).assign(product="tea")
    pd.concat([frame, frame.iloc[[START]]]).to_csv(table := tmp_path / "sales.csv", index=False)
    with pytest.raises(scdask.InputError, match=rf"'s000' at {START}.*scdask ingest"):
        study(table)

    columns = {name: name for name in ("store", "product", "quantity")}
    scdask.ingest(table, out=(panel := tmp_path / "sales.zarr"), time="day", **columns)
    array[0, START] *= 2
    assert study(panel).summary["effect"].item() == pytest.approx(
        difference_in_differences(array.values)
    )


def test_a_hole_in_every_donor_loses_none_unless_filling_is_refused():
    array = factor_array()
    for donor in range(1, 12):
        array[donor, 2 * donor] = np.nan
    [row] = study(array).summary.itertuples()
    assert (row.n_donors, row.n_pre) == (11, START)
    assert "filled 11 values" in row.warnings
    with pytest.raises(scdask.InputError, match="left out 11 donors"):
        study(array, missing="drop")


def test_series_that_are_constant_but_for_one_value_are_fitted():
    array = factor_array()
    array[:2] = 7.0
    array[0, 3] = array[1, 20] = 8.0
    array[0, START:] += 5
    array[2] = 0.0
    summary = study(array, method=METHODS).summary
    assert (summary["status"] == "ok").all()
    assert (summary["n_placebos"] == 10).all()
    assert summary["warnings"].str.contains("left out 1 donor (s002)", regex=False).all()
    assert np.isfinite(summary[["effect", "cumulative_se", "p_value"]]).all(axis=None)
    effects = summary.set_index("method")["effect"]
    assert effects["did"] == pytest.approx(difference_in_differences(np.delete(array.values, 2, 0)))
    assert effects["lasso"] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("method", [*METHODS, "bsts", "constrained", "subset"])
def test_one_fitted_period_is_refused_with_the_minimum_before_any_work(method):
    with pytest.raises(scdask.InputError, match=rf"{method} needs \d+ fitted periods.* has 1"):
        study(factor_array(), start=1, method=method, dry_run=True)


def test_a_panel_without_noise_gives_the_planted_effect_and_no_other():
    array = factor_array(n_units=22)
    array[:] = 10.0 * np.arange(22)[:, None] + np.arange(N_PERIODS)
    array[0] += 55
    exact = ["adh", "did", "mdd", "pcr", "sdid"]
    assert (study(array, method=exact).summary["p_value"] > 0.05).all()
    array[0, START:] += 5
    summary = study(array, method=exact).summary
    np.testing.assert_allclose(summary[["effect", "lower", "upper"]], 5, atol=1e-3)
    np.testing.assert_allclose(summary["p_value"], 1 / 22)


def test_thousands_of_fits_leave_nothing_in_memory():
    def held_after(seeds):
        for seed in seeds:
            study(factor_array(n_units=100, seed=seed), method=["adh", "mdd"])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after([0])  # imports and compiles
    tracemalloc.start()
    try:
        early, late = held_after(range(3)), held_after(range(3, 23))
    finally:
        tracemalloc.stop()
    assert late - early < 200_000  # the twenty panels alone take 640 kB
