import numpy as np
import pytest
from numpy.testing import assert_allclose

import scdask
from benchmarks.bsts_accuracy import growing_season
from scdask.inference.convergence import effective_size
from scdask.methods.bsts import BSTS
from scdask.methods.nbsts import NBSTS
from tests.methods.cohorts import factor_sample, fit_all, fit_directly, sample_of


@pytest.mark.parametrize("beta", [0.12, -0.1])
def test_beta_is_recovered_and_the_forecast_beats_the_linear_model(beta):
    series = growing_season(beta, seed=0)[::-1]
    sample, last = sample_of(series, 140), np.array([len(series) - 1])
    curved, linear = NBSTS().fit(sample, last), BSTS(season=7).fit(sample, last)
    trace = curved.posteriors[0].traces["beta"]
    assert trace.std() < 0.015
    assert trace.mean() == pytest.approx(beta, abs=3 * trace.std())
    assert effective_size(trace) > 100
    assert curved.weights[0, -1] == pytest.approx(1, abs=0.1)
    errors = [(fits.counterfactual[0] - series[-1])[140:] for fits in (curved, linear)]
    assert np.mean(errors[0] ** 2) < np.mean(errors[1] ** 2)


def test_a_steady_season_gives_no_beta():
    series = growing_season(0.0, seed=1)[::-1]
    fits = NBSTS(draws=400).fit(sample_of(series, 140), np.array([len(series) - 1]))
    lower, upper = np.quantile(fits.posteriors[0].traces["beta"], [0.01, 0.99])
    assert -0.03 < lower < 0 < upper < 0.03


def test_a_placebo_is_a_direct_fit_after_other_targets():
    method, sample = NBSTS(season=4, draws=100, trend="level"), factor_sample(5, 30)
    together, alone = fit_all(method, sample), fit_directly(method, sample, 3)
    assert_allclose(alone.counterfactual[0], together.counterfactual[3], rtol=1e-6)


def test_limits():
    assert NBSTS(season=12).min_history == 24
    with pytest.raises(scdask.InputError, match="particles must be at least 2"):
        NBSTS(particles=1)
    with pytest.raises(scdask.InputError, match="season must be a whole number"):
        NBSTS(season=None)
