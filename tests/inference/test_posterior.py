import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from scdask.inference.convergence import effective_size, r_hat
from scdask.inference.posterior import summarise_posterior

SCORED = np.array([0, 0, 1, 1, 1, 1, 0], bool)
OBSERVED = np.where(SCORED, 1.0, np.nan)


def summarise(paths, traces=None, alternative="two-sided"):
    return summarise_posterior(
        paths, traces or {}, OBSERVED, SCORED, level=0.9, alternative=alternative
    )


def normals(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_independent_paths_give_the_normal_intervals():
    summary, z = summarise(normals(40_000, 7)), stats.norm.ppf(0.95)
    columns, series = summary.columns, summary.series
    assert_allclose(
        [columns["credible_lower"], columns["credible_upper"]], [1 - z / 2, 1 + z / 2], atol=0.02
    )
    assert columns["cumulative_credible_upper"] == pytest.approx(4 * columns["credible_upper"])
    assert columns["tail_area"] == pytest.approx(2 * stats.norm.sf(2), abs=0.004)
    assert_allclose(series["counterfactual_lower"], -z, atol=0.04)
    steps = np.arange(1, 5)
    assert_allclose(series["cumulative_upper"][SCORED], steps + z * np.sqrt(steps), atol=0.07)
    assert np.isnan(series["cumulative_lower"][~SCORED]).all()
    assert summary.notes == []


def test_cumulative_bands_follow_whole_paths():
    series = summarise(np.tile(normals(1000, 1), 7)).series
    width = series["counterfactual_upper"][0] - series["counterfactual_lower"][0]
    widths = (series["cumulative_upper"] - series["cumulative_lower"])[SCORED]
    assert_allclose(widths, width * np.arange(1, 5))


def test_one_sided_summaries():
    paths = normals(20_000, 7)
    greater, less = (summarise(paths, alternative=side).columns for side in ("greater", "less"))
    assert greater["credible_lower"] == pytest.approx(1 - stats.norm.ppf(0.9) / 2, abs=0.02)
    assert (greater["credible_upper"], less["credible_lower"]) == (np.inf, -np.inf)
    assert greater["tail_area"] == pytest.approx(stats.norm.sf(2), abs=0.004)
    assert less["tail_area"] == pytest.approx(stats.norm.cdf(2), abs=0.004)


def test_tail_area_is_never_zero():
    assert summarise(normals(99, 7) - 50, alternative="greater").columns["tail_area"] == 0.01


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(correlation):
    trace = signal.lfilter([1], [1, -correlation], normals(40_001))
    expected = len(trace) * (1 - correlation) / (1 + correlation)
    assert effective_size(trace) == pytest.approx(expected, rel=0.15)
    assert effective_size(np.exp(3 * trace)) == effective_size(trace)
    assert r_hat(trace) < 1.01


def test_r_hat_sees_a_change_of_location_or_of_spread():
    late = np.arange(1000) >= 500
    assert r_hat(normals(1000) + late) > 1.1
    assert r_hat(normals(1000) * (1 + 3 * late)) > 1.1
    assert r_hat(1.0 * late) > 100


def test_a_poor_trace_is_named_with_the_remedy_and_a_constant_one_is_not():
    traces = {"level_sd": np.cumsum(normals(1000)), "n_included": np.ones(1000)}
    summary = summarise(normals(1000, 7), traces)
    (note,) = map(str, summary.notes)
    assert "level_sd" in note
    assert "draws=5000" in note
    assert "n_included" not in note
    assert "the effect's own draws pass" in note
    assert summary.columns["ess"] == effective_size(traces["level_sd"])


@pytest.mark.parametrize("name", ["effect", "forecast"])
def test_a_drifting_estimate_is_reported_even_if_a_variance_is_worse(name):
    drift = normals(1000) + np.linspace(0, 3, 1000)
    paths = np.tile(drift[:, None], 7) if name == "effect" else normals(1000, 7)
    traces = {"level_sd": np.arange(1000.0)} | ({name: drift} if name == "forecast" else {})
    summary = summarise(paths, traces)
    (note,) = map(str, summary.notes)
    assert f"R-hat of {name}" in note
    assert "do not rely on the estimate" in note
    assert "draws=5000" in note
    assert summary.columns["r_hat"] == r_hat(traces["level_sd"])
