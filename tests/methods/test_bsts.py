from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scdask
from scdask.inference.convergence import effective_size
from scdask.methods._structural import sampler
from scdask.methods.bsts import BSTS
from scdask.methods.registry import parse
from scdask.simulation.scenarios import draw_scenario
from tests.methods.cohorts import factor_sample, fit_all, fit_directly, rearranged, sample_of

WEEK = np.array([5.0, 1, -2, -4, 0, 3, -3])


def fit_last(method, series, n_fitted, times=None):
    """The fit of the last row, on the periods in `times`."""
    series = np.atleast_2d(series)
    times = np.arange(series.shape[1]) if times is None else times
    sample = replace(sample_of(series[:, times], n_fitted), times=times)
    return method.fit(sample, np.array([len(series) - 1]))


def normals(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("priors", ["default", "causalimpact"])
def test_planted_donors_among_150_are_found(priors):
    donors = normals(150, 110) + normals(110, seed=1)
    target = np.array([1.0, -0.8, 0.6]) @ donors[[7, 70, 140]] + 0.5 * normals(110, seed=2)
    fits = fit_last(BSTS(priors=priors), np.vstack([donors, target]), 100)
    assert_array_equal(np.flatnonzero(fits.posteriors[0].inclusion > 0.5), [7, 70, 140])
    assert_allclose(fits.weights[0, [7, 70, 140]], [1.0, -0.8, 0.6], atol=0.15)


@pytest.mark.parametrize("name", "ABCDE")
def test_scenarios_are_forecast_well_by_a_chain_that_mixes(name):
    errors, sizes = [], []
    for seed in range(6):
        scenario = draw_scenario(name, seed)
        fits = fit_last(BSTS(), scenario.outcomes[::-1], scenario.n_pre)
        errors.append((fits.counterfactual[0] - scenario.counterfactual)[scenario.n_pre :])
        sizes.append(min(map(effective_size, fits.posteriors[0].traces.values())))
    assert np.mean(np.square(errors)) < 3
    assert np.median(sizes) > 80


def dense_posterior(target, donors):
    """Means of the next value and of the noise's deviation under Kinn's priors, in raw units.

    Sums over all subsets and a grid of log variances. Second differences remove the first state.
    """
    n = len(target)
    second, first = np.diff(np.eye(n + 1), 2, axis=0), np.diff(np.eye(n), axis=0)
    seen, gram = np.diff(target, 2), donors[:, :n] @ donors[:, :n].T
    slab = (gram + np.diag(np.diag(gram))) / (2 * n)
    axes = np.geomspace(0.1, 1e3, 24), *2 * [np.geomspace(3e-3, 1e3, 12)]
    noise, level, slope = (axis.ravel() for axis in np.meshgrid(*axes))
    prior = -0.1 * np.log(noise) - 0.05 * target.var(ddof=1) / noise
    prior -= 0.01 * np.log(level * slope) + 0.1 / level + 0.1 / slope
    state = np.multiply.outer(level, first @ first.T) + np.multiply.outer(slope, np.eye(n - 1))
    densities, forecasts = [], []
    for chosen in map(np.array, product([False, True], repeat=len(donors))):
        design = second @ donors[chosen].T
        tied = second @ second.T + design @ np.linalg.solve(slab[chosen][:, chosen], design.T)
        covariance = state + np.multiply.outer(noise, tied)
        past = covariance[:, :-1, :-1]
        solved = np.linalg.solve(past, seen[None, :, None])[..., 0]
        densities.append(prior - (np.linalg.slogdet(past)[1] + solved @ seen) / 2)
        forecasts.append(2 * target[-1] - target[-2] + np.sum(covariance[:, -1, :-1] * solved, 1))
    mass = np.exp(densities - np.max(densities))
    return np.sum(mass * forecasts) / mass.sum(), np.sum(mass * np.sqrt(noise)) / mass.sum()


@pytest.mark.parametrize("name", "BC")
def test_the_papers_priors_give_the_posterior_of_a_dense_calculation(name):
    series = draw_scenario(name, 0).outcomes[[1, 2, 0], :31]
    forecast, noise_sd = dense_posterior(series[-1, :30], series[:-1])
    fits = fit_last(BSTS(priors="paper", draws=10_000), series, 30)
    assert fits.counterfactual[0, 30] == pytest.approx(forecast, abs=0.1)
    assert fits.posteriors[0].traces["noise_sd"].mean() == pytest.approx(noise_sd, rel=0.03)


@pytest.mark.parametrize("spec", ["bsts", "bsts:priors=paper", "bsts:priors=causalimpact,season=3"])
def test_a_placebo_is_a_direct_fit_draw_for_draw(spec):
    method, sample = parse(spec), factor_sample(12, 30)
    together = fit_all(method, sample)
    assert list(together.posteriors) == [12]
    for target in (0, 7):
        alone = fit_directly(method, sample, target)
        assert_allclose(alone.counterfactual[0], together.counterfactual[target], rtol=1e-7)
        assert_allclose(alone.weights[0], together.weights[target], atol=1e-7)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_neither_scale_nor_order_changes_a_draw(factor):
    sample, last = factor_sample(12, 30), np.array([12])
    other = rearranged(sample, range(11, -1, -1), [12])
    other = replace(other, history=factor * other.history, future=factor * other.future)
    expected, fits = BSTS().fit(sample, last), BSTS().fit(other, last)
    assert_allclose(fits.posteriors[0].paths / factor, expected.posteriors[0].paths, rtol=1e-6)
    assert_allclose(fits.weights[:, ::-1], expected.weights, atol=1e-7)


def test_rows_on_demand_give_the_draws_of_the_gram_matrix(monkeypatch):
    sample = factor_sample(30, 25)
    expected = BSTS().fit(sample, np.array([3, 30])).counterfactual
    monkeypatch.setattr(sampler, "_GRAM_BYTES", 0)
    assert_allclose(BSTS().fit(sample, np.array([3, 30])).counterfactual, expected, rtol=1e-7)


def test_twins_share_their_weight_whatever_their_futures():
    series = normals(6, 44)
    series[1, :40] = series[0, :40]
    series[5] = series[0] + 0.1 * series[5]
    fits = fit_last(BSTS(), series, 40)
    assert fits.weights[0, 0] == pytest.approx(fits.weights[0, 1])
    assert_allclose(fits.counterfactual[0, 40:], series[:2, 40:].mean(axis=0), atol=0.15)
    assert_allclose(fits.posteriors[0].paths.mean(axis=0), fits.counterfactual[0], atol=0.03)


def test_season_and_trend_run_through_holes_and_a_gap():
    truth = 50 + 0.3 * np.arange(100) + np.resize(WEEK, 100)
    times = np.r_[0:20, 23:41, 42:70, 86:100]
    fits = fit_last(BSTS(season=7), truth + 0.2 * normals(100), 66, times)
    assert_allclose(fits.counterfactual[0, 66:], truth[86:], atol=0.5)


def test_a_weekday_that_is_never_fitted_cannot_be_treated():
    series, open_days = normals(42) + np.resize(WEEK, 42), np.flatnonzero(np.arange(42) % 7 != 6)
    fits = fit_last(BSTS(season=7), series, 30, open_days)
    assert not fits.failures
    assert np.abs(fits.counterfactual[0, 30:] - WEEK[:6]).max() < 2
    assert "never occurs" in fit_last(BSTS(season=7), series, 30, np.r_[open_days, 41]).failures[0]


def test_fitted_values_do_not_hug_a_random_walk():
    walk = np.cumsum(normals(300))
    fits = fit_last(BSTS(), walk, 300)
    error = np.sqrt(np.mean((fits.counterfactual[0] - walk) ** 2))
    assert error == pytest.approx(np.std(np.diff(walk)), rel=0.05)


def test_only_a_linear_trend_extrapolates():
    line = np.arange(50.0) + 0.1 * normals(50)
    assert fit_last(BSTS(), line, 40).counterfactual[0, -1] == pytest.approx(49, abs=0.5)
    level = fit_last(BSTS(trend="level"), line, 40)
    assert level.counterfactual[0, -1] == pytest.approx(39, abs=0.5)


def test_detrending_finds_a_signal_that_a_donors_own_trend_dwarfs():
    series = normals(21, 70)
    series[-1] = series[0] + 0.1 * series[-1]
    series[0] += 300 * np.arange(70)
    fits = fit_last(BSTS(detrend=True), series, 60)
    assert fits.weights[0, 0] == pytest.approx(1, abs=0.05)
    assert_allclose(fits.counterfactual[0, 60:], series[-1, 60:], atol=0.4)


@pytest.mark.parametrize("spec", ["bsts", "bsts:detrend=true", "bsts:season=3"])
def test_exact_lines_and_exact_copies(spec):
    series = normals(6, 30)
    series[1] = np.arange(30)
    for target in (3 + 2.0 * np.arange(30), 2 * series[0] - series[2]):
        fits = fit_last(parse(spec), np.vstack([series, target]), 25)
        assert_allclose(fits.counterfactual[0], target, atol=0.01)


def test_a_constant_target_gets_a_reason():
    assert "constant" in fit_last(BSTS(), np.ones(20), 15).failures[0]


@pytest.mark.parametrize("spec", ["bsts:draws=5", "bsts:season=1", "bsts:priors=flat"])
def test_bad_options(spec):
    with pytest.raises(scdask.InputError, match="must be"):
        parse(spec)


def test_agreement_with_the_r_package(public_data):
    from benchmarks.bsts_accuracy import beside_r

    table = beside_r(public_data)
    assert len(table) == 6
    assert (table["largest difference / width"] < 0.25).all()


def test_a_study_without_donors_has_a_credible_interval():
    sales = 100 + normals(60) + 8 * (np.arange(60) >= 50)
    frame = pd.DataFrame({"store": "a", "day": np.arange(60), "quantity": sales})
    row = scdask.placebo(frame, treated="a", start=50, method="bsts").summary.iloc[0]
    assert (row["status"], row["n_donors"]) == ("ok", 0)
    assert 4 < row["credible_lower"] < row["effect"] < row["credible_upper"] < 12
    assert row["tail_area"] < 0.01
