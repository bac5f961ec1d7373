"""Awkward samples and independent answers for the lasso and the elastic net."""

import numpy as np
from sklearn.linear_model import ElasticNet, ElasticNetCV

from tests.methods.cohorts import factor_series, fit_all, pool_of, regression_of, sample_of

_CONVERGED = {"tol": 1e-12, "max_iter": 10**6}
KINDS = ["plain", "duplicated", "collinear", "nearly duplicated", "low rank", "sparse", "uneven"]


def awkward_sample(kind, n_donors, n_fitted, seed=0):
    rng = np.random.default_rng(seed)
    series = factor_series(n_donors + 1, n_fitted + 4, seed)
    third = n_donors // 3
    first, second, last = series[:third], series[third : 2 * third], series[2 * third : 3 * third]
    if kind == "duplicated":
        last[:, :n_fitted] = first[:, :n_fitted]
    elif kind == "collinear":
        last[:] = (first + second) / 2
    elif kind == "nearly duplicated":
        last[:] = first + np.geomspace(1e-9, 1e-2, third)[:, None] * rng.normal(size=first.shape)
    elif kind == "low rank":
        series = rng.normal(size=(len(series), 3)) @ series[:3]
    elif kind == "sparse":
        series = rng.poisson(0.1, series.shape)
        series[np.arange(len(series)), rng.integers(n_fitted, size=len(series))] += 3
    elif kind == "uneven":
        series *= 10 ** rng.uniform(-3, 3, (len(series), 1))
    return sample_of(series, n_fitted)


def reference(method, sample, target):
    """scikit-learn's fitted values, then its predictions."""
    past, outcome = regression_of(sample, target)
    donors = np.vstack([past, sample.future[pool_of(sample, target)].T])
    if method.standardize:
        donors = donors / past.std(axis=0)
    l1_ratio, unit = getattr(method, "l1_ratio", 1.0), 1.0
    if method.penalty == "cv":
        unit = outcome.std() if method.standardize else 1.0
        folds = [(f.train, f.test) for f in method.make_folds(sample.n_fitted, sample.seed)]
        l1_ratio = [1.0, 0.9, 0.5, 0.1] if l1_ratio == "cv" else l1_ratio
        model = ElasticNetCV(l1_ratio=l1_ratio, cv=folds, eps=1e-3, **_CONVERGED)
    else:
        model = ElasticNet(alpha=method.penalty, l1_ratio=l1_ratio, **_CONVERGED)
    return unit * model.fit(donors[: sample.n_fitted], outcome / unit).predict(donors)


def assert_matches_scikit_learn(method, sample, *, unique=True, every=1):
    """Where several sets of weights are optimal, they agree only on the fitted periods."""
    fits = fit_all(method, sample)
    assert not fits.failures
    periods = slice(None if unique else sample.n_fitted)
    for target in range(sample.n_donors, -1, -every):
        path, expected = fits.counterfactual[target], reference(method, sample, target)
        np.testing.assert_allclose(path[periods], expected[periods], atol=1e-6, rtol=0)


def assert_optimal(method, sample, targets):
    """Check the Karush-Kuhn-Tucker conditions of a fixed penalty, from the data."""
    fits = method.fit(sample, targets)
    assert not fits.failures
    l1_ratio = getattr(method, "l1_ratio", 1.0)
    for row, target in enumerate(targets):
        past, outcome = regression_of(sample, target)
        spreads = past.std(axis=0)
        seen = spreads if method.standardize else 1.0
        weights = fits.weights[row, pool_of(sample, target)]
        residual = outcome - fits.intercept[row] - past @ weights
        pull = (past - past.mean(axis=0)).T @ residual / len(past)
        pull -= method.penalty * (1 - l1_ratio) * seen**2 * weights
        bar = method.penalty * l1_ratio * seen
        excess = np.where(weights, np.abs(pull - bar * np.sign(weights)), np.abs(pull) - bar)
        assert (excess / spreads).max() < 1e-9 * outcome.std()
        assert abs(residual.mean()) < 1e-9 * outcome.std()
