from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from scdask import InputError
from scdask.kernels.shifted import solve_shifted
from scdask.methods import Lasso, Recent, recent
from scdask.methods.registry import parse
from tests.methods.cohorts import (
    factor_sample,
    factor_series,
    fit_all,
    fit_directly,
    sample_of,
    with_holes,
)


def ridge_path(history, donors, half_life, penalty):
    """scikit-learn's prediction of one history from some donors' whole series."""
    n_fitted = len(history)
    ages = np.arange(n_fitted)[::-1]
    weights = 0.5 ** (ages / half_life) * (ages <= 6 * half_life)
    features = (donors / donors[:, :n_fitted].std(axis=1, keepdims=True)).T
    model = Ridge(alpha=penalty).fit(features[:n_fitted], history, weights / weights.sum())
    return model.predict(features)


@pytest.mark.parametrize("n_donors", [5, 40])
@pytest.mark.parametrize("half_life", [3.0, 50.0, None])
def test_fixed_settings_are_a_weighted_ridge(n_donors, half_life):
    series = factor_series(n_donors + 1, 34)
    fits = fit_all(Recent(half_life=half_life, penalty=0.2), sample_of(series, 30))
    for target in (0, n_donors):
        donors = np.delete(series[:-1], [target] * (target < n_donors), axis=0)
        expected = ridge_path(series[target, :30], donors, half_life or np.inf, 0.2)
        assert_allclose(fits.counterfactual[target], expected, rtol=1e-9)


def test_the_tuning_is_that_of_refitting_every_judge():
    series, n_fitted = factor_series(7, 28), 24
    donors, paths, losses = series[:-1], [], []
    for setting in [(share * n_fitted, p) for share in recent.HALF_LIVES for p in recent.PENALTIES]:
        paths.append(ridge_path(series[-1, :n_fitted], donors, *setting))
        errors = []
        for judge, own in enumerate(donors):
            gaps = own - ridge_path(own[:n_fitted], np.delete(donors, judge, axis=0), *setting)
            errors.append(np.mean(gaps[n_fitted:] ** 2) / np.mean(np.diff(own[:n_fitted]) ** 2))
        losses.append(np.sqrt(errors).mean())
    shares = np.exp((1 - losses / np.min(losses)) / recent.TOLERANCE)
    found = fit_all(Recent(), sample_of(series, n_fitted)).counterfactual[-1]
    assert_allclose(found, np.average(paths, axis=0, weights=shares), rtol=1e-6)


def test_placebos_are_direct_fits_with_more_donors_than_judges():
    sample = factor_sample(recent.MOST_JUDGES + 12, 20)
    sample.future[5] += 50  # must reach neither its own fit, nor its own choice of judges
    together = fit_all(Recent(), sample)
    for target in range(sample.n_donors):
        direct = fit_directly(Recent(), sample, target)
        assert_allclose(direct.counterfactual[0], together.counterfactual[target], rtol=1e-7)


@pytest.mark.parametrize("n_donors", [5, 25, 40])
@pytest.mark.parametrize("half_life", [0.1, 3.0, None])
def test_a_unit_with_holes_ages_by_its_own_periods(n_donors, half_life):
    series, holes = factor_series(n_donors + 1, 34), [0, 12, 13, 29]
    sample = with_holes(sample_of(series, 30), [holes])
    fits = Recent(half_life=half_life, penalty=0.2).fit(sample, np.array([n_donors]))
    own = np.delete(series, holes, axis=1)
    expected = ridge_path(own[-1, :26], own[:-1], half_life or np.inf, 0.2)
    assert_allclose(np.delete(fits.counterfactual[0], holes), expected, rtol=1e-9)


@pytest.mark.parametrize("n_later", [0, 4])
@pytest.mark.parametrize("n_treated", [1, 20])
def test_treated_units_are_fitted_alike_with_and_without_placebos(n_later, n_treated):
    series = factor_series(30 + n_treated, 36 + n_later)
    series[1], series[2], series[3, 10:] = series[0], 5.0, series[3, 10:] + 1e4
    sample = sample_of(series, 36, n_treated)
    apart = Recent().fit(sample, 30 + np.arange(n_treated))
    assert_allclose(apart.counterfactual, fit_all(Recent(), sample).counterfactual[30:], rtol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 17])
def test_shifted_systems_against_a_dense_solve(size):
    rng = np.random.default_rng(size)
    diagonal, beside = rng.uniform(2, 3, size), rng.uniform(-1, 1, size - 1)
    matrix = np.diag(diagonal + 0.3) + np.diag(beside, 1) + np.diag(beside, -1)
    sides = rng.normal(size=(size, 5))
    assert_allclose(solve_shifted(diagonal, beside, 0.3, sides), np.linalg.solve(matrix, sides))


def test_it_follows_levels_that_drift():
    rng = np.random.default_rng(0)
    series = factor_series(30, 84) + 0.25 * rng.normal(size=(30, 84)).cumsum(axis=1)
    ours, lasso = (
        np.abs(fit_all(method, sample_of(series, 80)).counterfactual - series)[:, 80:].mean()
        for method in (Recent(), Lasso())
    )
    assert ours < 0.95 * lasso


def test_periods_that_are_not_scored_have_no_say():
    sample = replace(factor_sample(8, 30), scored=np.array([True, True, False, False]))
    moved = replace(sample, future=sample.future * [1, 1, 3, -2])
    assert_allclose(fit_all(Recent(), moved).weights, fit_all(Recent(), sample).weights)


def test_a_lone_donor_is_followed_in_full():
    donor = factor_series(1, 34)[0]
    fits = Recent().fit(sample_of(np.array([donor, 2 * donor + 1]), 30), np.array([1]))
    assert fits.weights[0, 0] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("option", ["half_life=0", "half_life=-1", "penalty=0"])
def test_senseless_options_are_refused(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        parse(f"recent:{option}")
