from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from scdask import InputError
from scdask.methods import subset
from scdask.methods.ols import OLS
from scdask.methods.subset import Subset, exact_size
from tests.methods.cohorts import (
    factor_sample,
    factor_series,
    fit_all,
    fit_directly,
    pool_of,
    regression_of,
    sample_of,
)


def least_squares(features, history, columns):
    """The squared error, and the weights with the intercept last."""
    design = np.column_stack([features, np.ones(len(history))])
    weights = np.zeros(design.shape[1])
    weights[[*columns, -1]] = np.linalg.lstsq(design[:, [*columns, -1]], history)[0]
    return np.sum((design @ weights - history) ** 2), weights


def brute_force(features, history, size):
    sets = combinations(range(features.shape[1]), size)
    return min((least_squares(features, history, s) for s in sets), key=lambda fit: fit[0])[1]


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("shape", [(9, 25), (12, 8)])
def test_an_exact_fit_agrees_with_brute_force(shape, size):
    sample = factor_sample(*shape, seed=size)
    fits = fit_all(Subset(size=size), sample)
    assert not fits.notes
    for target in (0, 4, sample.n_donors):
        found = [*fits.weights[target, pool_of(sample, target)], fits.intercept[target]]
        assert_allclose(found, brute_force(*regression_of(sample, target), size), atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_size_is_the_one_that_brute_force_cross_validates(seed):
    sample = factor_sample(6, 25, seed)
    fits = fit_all(Subset(), sample)
    for target in (2, 6):
        features, history = regression_of(sample, target)
        errors = np.zeros(features.shape[1])
        for train, test in KFold(5).split(features):
            for size in range(1, len(errors) + 1):
                *weights, level = brute_force(features[train], history[train], size)
                errors[size - 1] += np.mean((features[test] @ weights + level - history[test]) ** 2)
        expected = brute_force(features, history, errors.argmin() + 1)[:-1]
        assert_allclose(fits.weights[target, pool_of(sample, target)], expected, atol=1e-8)


def test_enumeration_finds_a_pair_that_is_useless_one_by_one():
    series = factor_series(30, 44)
    series[1] = series[0] + 0.01 * (series[29] - 10)
    fits = fit_all(Subset(size=2), sample_of(series, 40))
    assert_allclose(fits.weights[29, :2], [-100, 100])


@pytest.mark.parametrize("seed", range(3))
def test_beyond_enumeration_no_single_swap_helps_and_the_fit_says_so(seed):
    sample = factor_sample(50, 30, seed)
    assert exact_size(50) < 7
    fits = Subset(size=7).fit(sample, np.array([50]))
    assert "forward selection" in fits.notes[0].text
    features, history = regression_of(sample, 50)
    chosen = set(np.flatnonzero(fits.weights[0]))
    error, expected = least_squares(features, history, chosen)
    assert len(chosen) == 7
    assert_allclose(fits.weights[0], expected[:-1], atol=1e-9)
    for leaving in chosen:
        for entering in set(range(50)) - chosen:
            assert least_squares(features, history, chosen ^ {leaving, entering})[0] > error


def test_planted_donors_are_found_among_many():
    series = factor_series(151, 104)
    series[150] = series[[3, 40, 77, 120]].sum(axis=0)
    fits = Subset().fit(sample_of(series, 100), np.array([150]))
    assert list(np.flatnonzero(fits.weights[0])) == [3, 40, 77, 120]


def test_a_size_beyond_the_pool_is_least_squares_on_all_of_it():
    sample = factor_sample(20, 40)
    fits = Subset(size=25).fit(sample, np.array([0, 20]))
    assert not fits.notes
    assert_allclose(fits.weights, fit_all(OLS(), sample).weights[[0, 20]], atol=1e-9)


def test_donors_with_one_history_share_its_weight():
    series = factor_series(6, 24)
    series[1] = series[0]
    series[5] = 3 * series[0]
    fits = fit_all(Subset(size=1), sample_of(series, 20))
    assert_allclose(fits.weights[[0, 5]], [[0, 1, 0, 0, 0], [1.5, 1.5, 0, 0, 0]])


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_choose_among_perfect_fits(seed):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 15))
    first, second = (fit_all(Subset(size=3), sample_of(series * unit, 12)) for unit in (1, 1e-9))
    assert_allclose(first.weights, second.weights, atol=1e-8)


def test_a_placebo_enumerates_as_far_as_a_direct_fit_would():
    n_donors = next(count for count in range(20, 60) if exact_size(count) < exact_size(count - 1))
    sample, method = factor_sample(n_donors, 30), Subset(size=exact_size(n_donors - 1))
    fits = method.fit(sample, np.array([0, n_donors]))
    assert set(fits.notes) == {1}
    assert_allclose(fits.weights[0], fit_directly(method, sample, 0).weights[0])


def test_without_a_gram_matrix_the_fit_is_the_same(monkeypatch):
    sample, targets = factor_sample(60, 20), np.array([0, 60])
    expected = Subset().fit(sample, targets)
    monkeypatch.setattr(subset, "_LARGEST_GRAM", 0)
    assert_allclose(Subset().fit(sample, targets).weights, expected.weights)


def test_a_size_below_one_is_refused():
    with pytest.raises(InputError, match="size must be at least 1"):
        Subset(size=0)
