import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from scdask.methods.ols import OLS
from tests.methods.cohorts import (
    factor_sample,
    factor_series,
    fit_all,
    pool_of,
    regression_of,
    sample_of,
)


def test_every_fit_agrees_with_scikit_learn():
    sample = factor_sample(10, 12, n_treated=2)
    fits = fit_all(OLS(), sample)
    assert not fits.notes
    for target in range(12):
        model = LinearRegression().fit(*regression_of(sample, target))
        assert_allclose(fits.weights[target, pool_of(sample, target)], model.coef_, 1e-8)
        assert_allclose(fits.intercept[target], model.intercept_, 1e-8)


def test_collinear_donors_get_the_smallest_weights_and_a_note():
    series = factor_series(7, 24)
    series[0] = series[1] - 2 * series[2]
    sample = sample_of(series, 20)
    fits = fit_all(OLS(), sample)
    assert set(fits.notes) == {3, 4, 5, 6}
    for target in range(7):
        features, history = regression_of(sample, target)
        spreads = features.std(axis=0)
        standardised = (features - features.mean(axis=0)) / spreads
        expected = np.linalg.pinv(standardised, 1e-10) @ history / spreads
        assert_allclose(fits.weights[target, pool_of(sample, target)], expected, atol=1e-9)


def test_too_many_donors_are_refused_with_advice():
    assert OLS().refusal(10, 12) is None
    assert "13 fitted periods for 11 donors" in OLS().refusal(11, 12)
    assert "ridge" in OLS().refusal(11, 12)
