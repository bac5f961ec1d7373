from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import lars_path

from benchmarks.panels import count_panel
from scdask import InputError
from scdask.methods._shared import penalised
from scdask.methods.lasso import Lasso
from scdask.methods.registry import parse
from tests.methods.cohorts import (
    factor_sample,
    factor_series,
    fit_all,
    fit_directly,
    pool_of,
    rearranged,
    regression_of,
    sample_of,
)
from tests.methods.penalised import (
    KINDS,
    assert_matches_scikit_learn,
    assert_optimal,
    awkward_sample,
)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("shape", [(9, 40), (30, 12)])
@pytest.mark.parametrize("kind", ["plain", "duplicated", "collinear"])
def test_a_fixed_penalty_matches_scikit_learn(kind, shape, standardize):
    method = Lasso(penalty=0.05, standardize=standardize)
    assert_matches_scikit_learn(method, awkward_sample(kind, *shape), unique=kind == "plain")


@pytest.mark.parametrize("shape", [(6, 43), (18, 13)])
@pytest.mark.parametrize("kind", ["plain", "duplicated", "collinear"])
def test_the_whole_search_matches_scikit_learn(kind, shape):
    method = Lasso(standardize=False, patience=None)
    sample, every = awkward_sample(kind, *shape), 1 if shape[0] < 10 else 7  # the oracle is slow
    assert_matches_scikit_learn(method, sample, unique=kind == "plain", every=every)


@pytest.mark.parametrize("option", ["folds=3", "folds=loo", "split=random", "split=rolling"])
def test_other_folds_match_scikit_learn_on_standardised_donors(option):
    method = parse(f"lasso:patience=none,{option}")
    assert_matches_scikit_learn(method, factor_sample(4, 26), every=3)


def exact_path(past, outcome, alphas):
    """Weights (penalties, donors) and intercepts, read off the homotopy's straight pieces."""
    means = past.mean(axis=0)
    knots, _, corners = lars_path(past - means, outcome - outcome.mean(), method="lasso")
    weights = np.array([np.interp(alphas, knots[::-1], row[::-1]) for row in corners]).T
    return weights, outcome.mean() - weights @ means


@pytest.mark.parametrize("patience", [1, 3, 10, None])
def test_every_search_stops_by_the_stated_rule(patience):
    method, sample = Lasso(standardize=False, patience=patience), factor_sample(30, 45, seed=3)
    for target, found in enumerate(fit_all(method, sample).weights):
        past, outcome = regression_of(sample, target)
        largest = np.abs((outcome - outcome.mean()) @ past).max() / 45
        alphas, errors, sizes = largest * np.geomspace(1, 1e-3, 100), 0, 0
        for fold in method.make_folds(45, 0):
            weights, intercepts = exact_path(past[fold.train], outcome[fold.train], alphas)
            gaps = outcome[fold.test, None] - past[fold.test] @ weights.T - intercepts
            errors += np.mean(gaps**2, axis=0)
            sizes += np.sum(np.abs(weights) > 1e-12, axis=1)
        for last in range(100):
            best = np.argmin(errors[: last + 1])
            tired = patience and last >= best + patience and sizes[last] >= 2 * patience * 5
            if tired and errors[last] >= errors[last - 1]:
                break
        expected = exact_path(past, outcome, alphas)[0][best]
        np.testing.assert_allclose(found[pool_of(sample, target)], expected, atol=1e-9)


def test_the_early_stop_costs_under_half_a_percent_of_held_out_error():
    series = count_panel(151, 200).values
    sample = sample_of(series, 100)
    early, whole = (
        np.mean((fit_all(method, sample).counterfactual - series)[:, 100:] ** 2)
        for method in (Lasso(), Lasso(patience=None))
    )
    assert early < 1.005 * whole
    assert whole < 0.95 * np.mean((series[:, 100:] - series[:, :100].mean(axis=1)[:, None]) ** 2)


def test_the_search_outlasts_the_hump_that_holidays_put_in_the_error(public_data):
    table = pd.read_csv(public_data / "walmart_weekly.csv")
    sales = table.pivot(index="Store", columns="Date", values="Weekly_Sales").to_numpy()
    windows = [sales[:, start : start + 68] for start in range(0, 76, 5)]

    def error(method):
        gaps = [fit_all(method, sample_of(y, 60)).counterfactual - y for y in windows]
        return np.sqrt(np.mean(np.array(gaps)[..., 60:] ** 2, axis=2)).mean()

    early = error(Lasso())
    assert early < 1.005 * error(Lasso(patience=None))
    assert early < 0.8 * error(Lasso(penalty=1e12))  # each store's own mean


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("penalty", [0.1, 1e-3, 1e-7])
@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_optimal_on_awkward_donors(kind, penalty, standardize):
    for shape in [(3, 2), (12, 60), (60, 25), (400, 6)]:
        method = Lasso(penalty=penalty, standardize=standardize)
        assert_optimal(method, awkward_sample(kind, *shape), np.linspace(0, shape[0], 4, dtype=int))


@pytest.mark.parametrize("spec", ["lasso", "lasso:standardize=false,patience=none,split=rolling"])
@pytest.mark.parametrize("kind", KINDS)
def test_ties_are_not_broken_by_order_scale_or_company(kind, spec):
    method, sample = parse(spec), awkward_sample(kind, 36, 10)
    fits = fit_all(method, sample)
    assert not fits.failures
    order = np.random.default_rng(0).permutation(36)
    shuffled = rearranged(sample, order, [36])
    shuffled = replace(shuffled, history=shuffled.history * 1e9, future=shuffled.future * 1e9)
    moved = fit_all(method, shuffled).counterfactual / 1e9
    for row, target in enumerate([*order, 36]):
        direct = fit_directly(method, sample, target).counterfactual[0]
        for path in (direct, moved[row]):
            assert np.abs(path - fits.counterfactual[target]).max() < 1e-7 * np.abs(path).max()


def test_twins_share_their_weight_equally():
    series = factor_series(6, 34)
    series[1], series[2] = series[0], 5 - 2 * series[0]
    series[5] += 3 * series[0]
    weights = fit_all(Lasso(), sample_of(series, 30)).weights
    assert weights[5, 0] > 0.5
    np.testing.assert_allclose(weights[5, :3], weights[5, 0] * np.array([1, 1, -0.5]))
    np.testing.assert_allclose(weights[0, :3], [0, 0.5, -0.25], atol=1e-3)


@pytest.mark.parametrize("budget", ["_EXACT_GRAM_BYTES", "_ROUGH_GRAM_BYTES"])
@pytest.mark.parametrize("spec", ["lasso", "lasso:patience=none,split=rolling", "enet"])
def test_fits_are_the_same_without_room_for_gram_matrices(monkeypatch, budget, spec):
    sample = factor_sample(50, 35, n_treated=3)
    expected = fit_all(parse(spec), sample).weights
    monkeypatch.setattr(penalised, budget, 0)
    np.testing.assert_allclose(fit_all(parse(spec), sample).weights, expected, atol=1e-8)


def test_a_single_target_forms_no_gram_matrix(monkeypatch):
    sample = factor_sample(160, 40)
    expected = Lasso().fit(sample, np.arange(150, 161))
    monkeypatch.delattr("scdask.kernels.lasso.moments._store_grams")
    fits = Lasso().fit(sample, np.array([160]))
    np.testing.assert_allclose(fits.weights[0], expected.weights[-1], atol=1e-10)
    np.testing.assert_allclose(fits.held_out[0], expected.held_out[-1], rtol=1e-10)


def test_a_single_target_breaks_ties_as_many_do():
    method, sample = Lasso(standardize=False), awkward_sample("sparse", 160, 10)
    for target, expected in enumerate(method.fit(sample, np.arange(20)).weights):
        weights = method.fit(sample, np.array([target])).weights[0]
        np.testing.assert_allclose(weights, expected, atol=1e-9)


def test_a_fit_does_not_remember_the_one_before():
    sample = awkward_sample("nearly duplicated", 45, 20)
    forwards = fit_all(Lasso(), sample)
    backwards = Lasso().fit(sample, np.arange(46)[::-1])
    np.testing.assert_array_equal(backwards.weights[::-1], forwards.weights)


def test_very_many_donors_need_little_memory():
    assert Lasso().cost(100_000, 20).shared_bytes < 3e8
    assert_optimal(Lasso(penalty=0.01), factor_sample(100_000, 20), np.array([7, 100_000]))


def test_more_weights_than_the_first_workspace_holds():
    method, sample = Lasso(penalty=1e-4), factor_sample(230, 300)
    assert np.count_nonzero(method.fit(sample, np.array([0])).weights) > 210
    assert_optimal(method, sample, np.array([0, 230]))


def test_the_mean_is_the_fit_of_a_constant_target_or_a_huge_penalty():
    series = factor_series(5, 24)
    series[4] = 0.1
    for method, target in [(Lasso(), 4), (Lasso(penalty=1e6), 0)]:
        fits = method.fit(sample_of(series, 20), np.array([target]))
        assert not fits.weights.any()
        np.testing.assert_allclose(fits.counterfactual, series[target, :20].mean())


def test_at_the_limit_of_precision_a_fit_is_optimal_or_a_failure():
    rates = np.random.default_rng(0).normal(size=61)
    sample = sample_of(np.exp(np.outer(rates, np.linspace(0, 2, 28))), 25)
    method = Lasso(penalty=1e-14)
    failures = fit_all(method, sample).failures
    assert all("did not converge" in reason for reason in failures.values())
    assert len(failures) < 45  # or little would be left to check
    assert_optimal(method, sample, np.setdiff1d(np.arange(60), list(failures)))


def test_only_tuning_needs_a_third_period():
    assert "needs 3 fitted periods" in Lasso().refusal(5, 2)
    assert Lasso(penalty=1).refusal(5, 2) is None


@pytest.mark.parametrize("option", ["penalty=0", "penalty=-1", "patience=0", "folds=1"])
def test_bad_options_are_refused(option):
    with pytest.raises(InputError, match=f"{option.partition('=')[0]} must be"):
        parse(f"lasso:{option}")
