import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import KFold, LeaveOneOut, PredefinedSplit, TimeSeriesSplit

from scdask import InputError
from scdask.methods import ridge
from scdask.methods._solvers.factorised import Factorised
from scdask.methods.base import Sample
from scdask.methods.registry import parse
from scdask.methods.ridge import GRID, Ridge
from tests.methods.cohorts import (
    factor_sample,
    factor_series,
    fit_all,
    fit_directly,
    pool_of,
    regression_of,
    sample_of,
    with_holes,
)
from tests.methods.penalised import KINDS, awkward_sample

SHAPES = [(5, 24), (23, 24), (24, 24), (40, 12)]


def reference(features, history, penalty):
    return linear_model.Ridge(penalty * len(history), solver="svd").fit(features, history)


def held_out_errors(features, history, penalties, splitter):
    """One multi-output fit a fold: each column has its own penalty."""
    copies = np.tile(history[:, None], len(penalties))
    errors = [
        (
            reference(features[train], copies[train], penalties).predict(features[test])
            - copies[test]
        )
        ** 2
        for train, test in splitter.split(features)
    ]
    return np.mean([fold.mean(axis=0) for fold in errors], axis=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("standardize", [True, False])
def test_a_fixed_penalty_agrees_with_scikit_learn(shape, standardize):
    sample = factor_sample(*shape)
    fits = fit_all(Ridge(penalty=0.3, standardize=standardize), sample)
    for target in (0, 3, sample.n_donors):
        features, history = regression_of(sample, target)
        spreads = features.std(axis=0) if standardize else 1
        model = reference(features / spreads, history, 0.3)
        assert_allclose(fits.weights[target, pool_of(sample, target)], model.coef_ / spreads, 1e-8)
        assert_allclose(fits.intercept[target], model.intercept_, 1e-8)


@pytest.mark.filterwarnings("ignore")
def test_the_penalty_is_on_the_elastic_nets_scale():
    sample = factor_sample(5, 24)
    model = linear_model.ElasticNet(0.3, l1_ratio=0, tol=1e-14).fit(*regression_of(sample, 5))
    fits = fit_all(Ridge(penalty=0.3, standardize=False), sample)
    assert_allclose(fits.weights[5], model.coef_, 1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("options", "splitter"),
    [
        ("", KFold(5)),
        ("standardize=false", KFold(5)),
        ("folds=loo", LeaveOneOut()),
        ("folds=3,split=rolling", TimeSeriesSplit(3)),
    ],
)
def test_tuning_agrees_with_a_search_in_scikit_learn(shape, options, splitter):
    method, sample = parse(f"ridge:{options}"), factor_sample(*shape, seed=1)
    fits = fit_all(method, sample)
    for target in (1, sample.n_donors):
        features, history = regression_of(sample, target)
        spreads = features.std(axis=0) if method.standardize else 1
        features = features / spreads
        penalties = GRID * features.var(axis=0).sum()
        best = penalties[held_out_errors(features, history, penalties, splitter).argmin()]
        expected = reference(features, history, best).coef_ / spreads
        assert_allclose(fits.weights[target, pool_of(sample, target)], expected, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_leave_one_out_errors_equal_those_of_refits_over_the_whole_grid(shape):
    sample = factor_sample(*shape)
    targets, penalties = np.array([2, sample.n_donors]), GRID * sample.n_donors
    grid = np.tile(penalties * (sample.n_fitted - 1), (2, 1))
    errors = Factorised(sample.history, sample.n_donors, targets).leave_one_out_errors(grid)
    for target, found in zip(targets, errors, strict=True):
        expected = held_out_errors(*regression_of(sample, target), penalties, LeaveOneOut())
        assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize("shape", [(20, 40), (32, 40), (60, 25)])
def test_placebos_that_share_a_grid_have_the_errors_of_refits_all_along_it(shape):
    sample = factor_sample(*shape)
    last = PredefinedSplit(np.where(np.arange(sample.n_fitted) < sample.n_fitted - 8, -1, 0))
    ((train, test),) = last.split()
    targets, penalties = np.arange(sample.n_donors + 1), GRID * sample.n_donors
    trained = Factorised(sample.history[:, train], sample.n_donors, targets)
    grid = np.tile(penalties * len(train), (len(targets), 1))
    errors = trained.squared_errors(sample.history[:, test], grid)
    for target in (0, 7, sample.n_donors):
        expected = held_out_errors(*regression_of(sample, target), penalties, last)
        assert_allclose(errors[target], expected, 1e-7)


@pytest.mark.parametrize("options", ["", "standardize=false,split=rolling", "penalty=1e-6"])
def test_a_few_treated_units_get_the_same_fits_without_eigenvectors(options, monkeypatch):
    method, sample = parse(f"ridge:{options}"), factor_sample(70, 30, n_treated=3)
    expected, treated = fit_all(method, sample), np.arange(70, 73)
    monkeypatch.delattr(ridge, "Factorised")
    fits = method.fit(sample, treated)
    assert_allclose(fits.weights, expected.weights[treated], atol=1e-10)
    if method.measures_held_out:
        assert_allclose(fits.held_out, expected.held_out[treated], 1e-9)


HOLES = [[0], [39], [23, 24], [3, 30, 31, 37], [*range(5, 40, 9)], [*range(4)], [8], []]
AMENDED = ["", ",split=rolling,folds=3", ",penalty=0.01"]


def assert_fitted_as_alone(method, sample, fits):
    for target in range(sample.n_donors, len(sample.history)):
        alone = method.fit(sample.alone(target), np.array([sample.n_donors]))
        path = np.delete(fits.counterfactual[target], HOLES[target - sample.n_donors])
        assert_allclose(path, alone.counterfactual[0], 0, 1e-7 * np.abs(path).max())
        if method.measures_held_out:
            assert_allclose(fits.held_out[target], alone.held_out[0], 1e-6, 1e-9)


@pytest.mark.parametrize("options", AMENDED)
@pytest.mark.parametrize("n_donors", [1, 4, 70])
def test_units_with_holes_get_their_own_fits_from_shared_factors(n_donors, options, monkeypatch):
    method = parse(f"ridge:standardize=false{options}")
    sample = with_holes(factor_sample(n_donors, 40, n_treated=len(HOLES)), HOLES)
    assert method.takes_holes
    with monkeypatch.context() as patch:
        patch.delattr(Sample, "alone")
        fits = fit_all(method, sample)
    assert_fitted_as_alone(method, sample, fits)


@pytest.mark.parametrize("options", AMENDED)
@pytest.mark.parametrize("kind", [*KINDS, "spike"])
def test_holes_among_awkward_donors(kind, options):
    method = parse(f"ridge:standardize=false{options}")
    for n_donors in (9, 30, 38, 60):
        series = awkward_sample(kind, n_donors + len(HOLES), 44).history[:-1]
        if kind == "spike":
            series[0], series[:2, 24] = 3.0, (5, 1e8 if n_donors > 30 else 1e3)
        sample = with_holes(sample_of(series, 40, len(HOLES)), HOLES)
        assert_fitted_as_alone(method, sample, fit_all(method, sample))


@pytest.mark.parametrize("shape", [(6, 30), (30, 12)])
@pytest.mark.parametrize("penalty", ["cv", 1e-14])
def test_a_placebo_that_dwarfs_its_pool_equals_a_direct_fit(shape, penalty):
    series = factor_series(shape[0] + 1, shape[1] + 2)
    series[0] *= 1e9
    method, sample = Ridge(penalty=penalty, standardize=False), sample_of(series, shape[1])
    expected = fit_directly(method, sample, 0).counterfactual[0]
    assert_allclose(fit_all(method, sample).counterfactual[0], expected, 1e-9)


def test_the_grid_reaches_far_enough_for_a_nearly_noiseless_target():
    rng = np.random.default_rng(0)
    series = np.arange(60.0) * rng.uniform(50, 100, (6, 1)) + rng.normal(size=(6, 60))
    series[5] = 2 * series[0] - series[1] + 0.01 * rng.normal(size=60)
    fits = fit_all(Ridge(), sample_of(series, 50))
    assert_allclose(fits.weights[5], [2, -1, 0, 0, 0], atol=0.05)


def test_very_many_donors_need_no_square_matrix():
    sample = factor_sample(20_000, 10)
    tracemalloc.start()
    Ridge().fit(sample, np.array([0, 20_000]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * Ridge().cost(20_000, 10).shared_bytes < 20_000**2


@pytest.mark.parametrize("spec", ["ridge:penalty=0", "ridge:penalty=-1", "ridge:folds=1"])
def test_senseless_options_are_refused(spec):
    with pytest.raises(InputError, match="must be"):
        parse(spec)
