"""The filter and the simulation smoother against a dense Gaussian solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scdask.kernels._compile.jit import kernel
from scdask.kernels.structural.branches import filter_branches, new_branches
from scdask.kernels.structural.kalman import (
    DIFFUSE,
    StateSpace,
    new_record,
    run_filter,
)
from scdask.kernels.structural.smoother import draw_states
from scdask.kernels.structural.whiten import filter_rows, white_products
from tests.kernels.state_space import component_maps, log_density, observed_covariance, signal_map

LENGTH = 24


@pytest.fixture(params=[(0, False), (0, True), (2, True), (4, False), (7, True)], ids=str)
def case(request):
    """A model with holes, a gap and a forecast; its variances; and six series."""
    season, slope = request.param
    rng = np.random.default_rng(season)
    observed = np.ones(LENGTH, bool)
    observed[[2, 9, 10, 11, 20, 21, 22, 23]] = False
    present = np.array([True, slope, season > 0, True])
    loadings = rng.uniform(0.5, 1.5, (2, LENGTH)) if season else np.ones((2, LENGTH))
    model = StateSpace(observed, season, loadings, np.array([4, 0.5, 2]) * present[:3], 0)
    return model, np.array([0.3, 0.02, 0.1, 0.7]) * present, rng.normal(size=(6, LENGTH))


class Scripted:
    """Stands in for a generator: all its normals are zero but for one."""

    def __init__(self, one_at):
        self.one_at, self.calls = one_at, 0

    def standard_normal(self):
        self.calls += 1
        return float(self.calls == self.one_at)


def test_likelihood_and_forecast(case):
    model, variances, (series, *_) = case
    record, covariance = new_record(model), observed_covariance(model, variances)
    likelihood = run_filter(model, variances, series, record)
    assert likelihood == pytest.approx(log_density(series[model.observed], covariance))

    signal = signal_map(model, component_maps(model, variances))
    expected = (
        signal @ signal[model.observed].T @ np.linalg.solve(covariance, series[model.observed])
    )
    assert_allclose((series - record.errors)[20:], expected[20:], atol=1e-10)


def test_whitened_rows_have_the_inverse_covariance_as_their_metric(case):
    model, variances, series = case
    rows = np.array([5, 0, 3, 1, 2])
    white, _ = filter_rows(model, variances, series, rows)
    seen = series[rows][:, model.observed]
    expected = seen @ np.linalg.solve(observed_covariance(model, variances), seen.T)
    assert_allclose(white @ white.T, expected, atol=1e-10)


@kernel
def products_of(model, variances, series, rows):
    record = new_record(model)
    run_filter(model, variances, series[0], record)
    return white_products(model, record, series, rows)


@pytest.mark.parametrize("count", [1, 4, 8, 9, 21])
def test_products_of_rows_in_several_groups_of_lanes(case, count):
    model, variances, _ = case
    rng = np.random.default_rng(count)
    series, rows = rng.normal(size=(30, LENGTH)), rng.permutation(30)[:count]
    seen = series[rows][:, model.observed]
    expected = seen @ np.linalg.solve(observed_covariance(model, variances), seen.T)
    found = products_of(model, variances, series, rows)
    assert_allclose(found[:count, :count], expected, atol=1e-10)


@kernel
def branch_likelihoods(model, variances, series):
    branches = new_branches()
    for which, branch in np.ndindex(variances.shape):
        branches.variances[which, branch] = variances[which, branch]
    filter_branches(model, series, branches)
    return branches.likelihoods


@pytest.mark.parametrize("n_diffuse", [0, 2])
@pytest.mark.parametrize("slope", [False, True])
def test_each_branch_has_the_likelihood_of_its_own_filter(slope, n_diffuse):
    """Over variances far enough apart that only some branches need rescaling."""
    rng, length = np.random.default_rng(0), 90
    present = np.array([1, slope, 0, 1])
    start = (DIFFUSE if n_diffuse else 3.0) * present[:3]
    model = StateSpace(rng.random(length) < 0.8, 0, np.ones((2, length)), start, n_diffuse)
    variances, series = 10 ** rng.uniform(-6, 2, (4, 8)) * present[:, None], rng.normal(size=length)
    expected = [run_filter(model, each, series, new_record(model)) for each in variances.T]
    assert_allclose(branch_likelihoods(model, variances, series), expected, rtol=1e-9)


def test_smoother_has_the_exact_mean_and_covariance(case):
    """A draw is linear in its normals, so scripting them reads off its whole distribution."""
    model, variances, (series, *_) = case
    zeros = Scripted(one_at=0)
    mean = draw_states(model, variances, series, zeros).ravel()
    draws = [draw_states(model, variances, series, Scripted(n + 1)) for n in range(zeros.calls)]
    factor = np.reshape(draws, (zeros.calls, -1)) - mean

    maps = component_maps(model, variances)
    states = maps.reshape(3 * LENGTH, -1)
    cross = states @ signal_map(model, maps)[model.observed].T
    gain = np.linalg.solve(observed_covariance(model, variances), cross.T).T
    assert_allclose(mean, gain @ series[model.observed], atol=1e-9)
    assert_allclose(factor.T @ factor, states @ states.T - gain @ cross.T, atol=1e-9)


@pytest.mark.parametrize("season", [0, 3])
def test_diffuse_likelihood_is_that_of_the_differences(season):
    """Up to a constant, over variances far enough apart to need the filter's rescaling."""
    rng, length = np.random.default_rng(0), 60
    series, loadings = rng.normal(size=length), np.ones((2, length))
    present = np.array([1, 1, season > 0, 1])
    n_diffuse = 1 + max(season, 1)
    model = StateSpace(np.ones(length, bool), season, loadings, DIFFUSE * present[:3], n_diffuse)
    steps = np.diff(np.eye(length), axis=0)
    differences = steps[n_diffuse - 1 :] - steps[: 1 - n_diffuse]

    constants = []
    for values in ([0.1, 0.01, 0.2, 1], [30, 2, 1, 1e-4], [1e-6, 1e-9, 1e-6, 5]):
        variances = np.array(values) * present
        covariance = observed_covariance(model._replace(start=np.zeros(3)), variances)
        expected = log_density(differences @ series, differences @ covariance @ differences.T)
        constants.append(run_filter(model, variances, series, new_record(model)) - expected)
    assert np.ptp(constants) < 1e-4
