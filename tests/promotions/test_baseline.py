"""The baseline's parts against independent fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.linear_model import PoissonRegressor, Ridge

from scdask.inference.promoted.campaign_test import Forecasts
from scdask.inference.promoted.elasticity import fit_elasticity
from scdask.methods._baseline import process
from scdask.methods._baseline.controls import Controls, smoothed
from scdask.methods._baseline.two_way import fit_two_way


def test_alternating_sums_are_a_poisson_regression():
    rng = np.random.default_rng(0)
    units = rng.poisson(np.outer(rng.uniform(2, 30, 8), rng.uniform(0.5, 2, 15))) * 1.0
    clean = rng.choice([0, 0.5, 1, 1], units.shape)
    fit = fit_two_way(units, clean, np.ones(units.shape, bool))
    dummies = np.hstack(
        [
            np.eye(n)[axis.ravel()]
            for n, axis in zip(units.shape, np.indices(units.shape), strict=True)
        ]
    )
    model = PoissonRegressor(alpha=0, tol=1e-12, max_iter=5000)
    expected = model.fit(dummies, units.ravel(), clean.ravel()).predict(dummies)
    assert_allclose(np.outer(fit.size, fit.index).ravel(), expected, rtol=1e-4)
    pearson = (clean.ravel() * (units.ravel() - expected) ** 2 / expected).sum()
    assert fit.dispersion == pytest.approx(pearson / (clean.sum() - 22), rel=1e-3)


def test_smoothing_is_an_exponential_mean():
    values = np.random.default_rng(0).normal(size=30)
    values[[0, 7, 8]] = np.nan
    weights = np.exp(-np.abs(np.subtract.outer(range(30), range(30))) / 4) * ~np.isnan(values)
    assert_allclose(smoothed(values, 4), weights @ np.nan_to_num(values) / weights.sum(axis=1))


@pytest.mark.parametrize("n_products", [9, 70])
def test_the_shared_gram_matrix_less_a_category_is_that_of_the_others(n_products):
    rows = np.random.default_rng(0).normal(size=(n_products, 40))
    rows[1, :5] = rows[6, 3] = np.nan
    gram, mean = Controls.of(rows).kernels_without(Controls.of(rows[:4]))
    others = np.nan_to_num(rows[4:])
    assert_allclose(gram, others.T @ others / len(others), atol=1e-10)
    means = np.nanmean(rows[4:], axis=0)
    assert_allclose(mean, np.outer(means, means) / means.var())


@pytest.fixture
def series():
    rng = np.random.default_rng(1)
    controls = rng.normal(size=(5, 80))
    values = 0.1 * controls[0] + 0.02 * rng.normal(size=80).cumsum() + 0.05 * rng.normal(size=80)
    values[30:34] = np.nan
    return values, controls


def test_a_process_on_a_gram_matrix_is_a_ridge_regression(series, monkeypatch):
    monkeypatch.setattr(process, "_OUTLYING", np.inf)
    values, controls = series
    fitted = process.fit_process(values, np.full(80, 0.01), [controls.T @ controls])
    ridge = Ridge(alpha=0.01 / fitted.variances[0]).fit(
        controls.T[fitted.known], values[fitted.known]
    )
    assert_allclose(fitted.mean, ridge.predict(controls.T), atol=1e-4)


def test_the_variances_maximise_the_penalised_likelihood(series):
    values, controls = series
    kernels = [*process.time_kernels(80, 1), controls.T @ controls / 5]
    fitted = process.fit_process(values, np.full(80, 1e-4), kernels)
    own, spread = np.ix_(fitted.known, fitted.known), fitted.values.var()

    def loss(logs):
        covariance = (
            np.tensordot(np.exp(logs), kernels, 1)[own] + 10 * spread + np.diag(fitted.noise)
        )
        prior = np.square((logs - np.log(spread / 4 / len(kernels))) / 2.5).sum() / 2
        return prior - multivariate_normal.logpdf(fitted.values, cov=covariance)

    assert fitted.settled
    assert loss(np.log(fitted.variances)) < minimize(loss, np.full(len(kernels), -6.0)).fun + 0.1


def test_hiding_a_window_equals_fitting_without_it(series):
    fitted = process.fit_process(series[0], np.full(80, 1e-3), process.time_kernels(80, 1))
    window = np.arange(40, 44)
    kept = np.delete(np.arange(len(fitted.known)), window)
    narrowed = {
        name: getattr(fitted, name)[kept] for name in ("known", "values", "noise", "discounted")
    }
    fields = {name: getattr(fitted, name) for name in ("centre", "signal", "variances", "settled")}
    direct, periods = process.Process(**narrowed, **fields), fitted.known[window]
    [mean], [covariance] = fitted.hide(window[None])
    assert_allclose(mean, direct.mean[periods], atol=1e-10)
    assert_allclose(covariance, direct.covariance(np.eye(80)[periods]), atol=1e-10)
    assert_allclose(direct.variance(), np.diag(direct.covariance(np.eye(80))), atol=1e-10)


def test_an_interval_holds_the_sales_that_the_test_does_not_reject():
    null, sold = np.random.default_rng(0).normal(size=499), np.arange(0.0, 60, 0.25)
    forecasts = Forecasts(np.full(len(sold), 20.0), np.full(len(sold), 30.0), 0.5)
    p_values, low, high = forecasts.judge(sold, null, 0.9)
    assert ((p_values > 0.1 + 1e-12) == ((low <= sold) & (sold <= high))).all()
    assert 0 < low[0] < 20 < high[0] < 35


def test_an_elasticity_is_told_from_a_feature_unless_they_always_go_together():
    depth, baseline = np.log(np.tile([0.9, 0.8, 0.7, 0.6], 3)), np.full(12, 100.0)
    featured = 1.0 * (np.arange(12) % 3 == 0)
    units = baseline * np.exp(-2 * depth + 0.5 * featured)
    found, shares = fit_elasticity(units, baseline, np.c_[depth, featured], np.arange(12), 1.0)
    assert found == pytest.approx(-2)
    assert_allclose(shares, 0, atol=1e-6)
    assert (
        fit_elasticity(units, baseline, np.c_[-0.2 * featured, featured], np.arange(12), 1.0)
        is None
    )
