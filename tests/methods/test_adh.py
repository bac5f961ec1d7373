import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scdask.methods._solvers import simplex
from scdask.methods._solvers.simplex import simplex_weights
from scdask.methods.adh import ADH
from tests.methods.pools import (
    PANELS,
    centred,
    convex_weights,
    each_fit,
    factor_panel,
    fit_all,
    sample_of,
)


def assert_optimal(rows, n_donors, weights, ridge=0.0):
    """The duality gap bounds each target's excess loss."""
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    for target, own in enumerate(weights):
        offsets = rows[:n_donors] - rows[target]
        slopes = offsets @ (own @ offsets) + ridge * own
        loss, steepest = own @ slopes, slopes[np.arange(n_donors) != target].min()
        assert min(loss, 2 * (loss - steepest)) <= 1e-8 * (centred(rows[target]) ** 2).sum() + 1e-18


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", PANELS)
def test_every_placebo_reaches_cvxpys_objective(name, intercept):
    for target, donors, weights, path in each_fit(ADH(intercept=intercept), PANELS[name]):
        past, wanted = donors[:, : len(target)], target
        if intercept:
            past, wanted = centred(past), centred(target)
        best = ((convex_weights(past, wanted) @ past - wanted) ** 2).sum()
        found = ((path[: len(target)] - target) ** 2).sum()
        assert abs(found - best) <= 1e-8 * (centred(target) ** 2).sum()
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["perfect", "duplicated", "collinear", "spikes"])
def test_ties_go_to_the_smallest_norm(name):
    for target, donors, weights, _ in each_fit(ADH(), PANELS[name]):
        offsets = donors[:, : len(target)] - target
        other = cp.Variable(len(donors), nonneg=True)
        same_fit = [offsets.T @ other == weights @ offsets, cp.sum(other) == 1]
        smallest = cp.Problem(cp.Minimize(cp.sum_squares(other)), same_fit).solve(cp.CLARABEL)
        assert weights @ weights == pytest.approx(smallest, abs=1e-6)


def test_donors_that_differ_by_a_constant_share_equally_given_an_intercept():
    panel = factor_panel(9, 20)
    panel[:3] = panel[-1] + np.array([[0.1], [7.3], [-2.9]])
    weights = fit_all(ADH(intercept=True), sample_of(panel)).weights
    np.testing.assert_allclose(weights[-1, :3], 1 / 3)


@given(
    n_donors=st.integers(2, 90),
    n_fitted=st.integers(2, 30),
    level=st.sampled_from([0.2, 3, 1000]),
    ridge=st.sampled_from([0.0, 0.5, 100.0]),
)
def test_counts_of_any_shape_are_solved(n_donors, n_fitted, level, ridge):
    rows = np.random.default_rng(n_donors).poisson(level, (n_donors + 1, n_fitted)).astype(float)
    rows[:, 0] += rows.var(axis=1) == 0
    ridges = np.full(len(rows), ridge)
    weights, failures = simplex_weights(rows, n_donors, np.arange(len(rows)), ridges)
    assert not failures
    assert_optimal(rows, n_donors, weights, ridge)


@pytest.mark.parametrize("noise", [1e-3, 1e-6, 1e-9, 1e-13])
def test_nearly_equal_donors_are_solved(noise):
    rows = np.tile(factor_panel(15, 20), (3, 1))
    rows += noise * np.random.default_rng(1).normal(size=rows.shape)
    rows = np.vstack([rows, factor_panel(20, 20, seed=1)])
    weights, failures = simplex_weights(rows, 45, np.arange(65))
    assert not failures
    assert_optimal(rows, 45, weights)


def test_very_many_donors_are_fitted_without_their_gram_matrix():
    rows = np.random.default_rng(0).normal(size=(100_000, 8))
    weights, failures = simplex_weights(rows, len(rows), np.arange(2))
    assert not failures
    assert_optimal(rows, len(rows), weights)


def test_a_constant_target_is_fitted():
    panel = PANELS["long"].copy()
    panel[-1] = 12
    weights = fit_all(ADH(), sample_of(panel)).weights[-1]
    np.testing.assert_allclose(weights, convex_weights(panel[:10, :40], panel[-1, :40]), atol=1e-6)


@pytest.mark.parametrize("name", ["long", "perfect", "duplicated"])
def test_cvxpy_takes_over_when_the_active_set_method_gives_up(name, monkeypatch):
    sample = sample_of(PANELS[name])
    expected = fit_all(ADH(), sample).weights
    monkeypatch.setattr(simplex, "solve_block", lambda *_: None)
    np.testing.assert_allclose(fit_all(ADH(), sample).weights, expected, atol=1e-5)


def test_weights_that_pass_no_check_are_a_failure(monkeypatch):
    monkeypatch.setattr(simplex, "solve_block", lambda *_: None)
    monkeypatch.setattr(simplex, "_GAP", -1.0)
    fits = ADH().fit(sample_of(PANELS["long"]), np.array([3]))
    assert "did not converge" in fits.failures[0]


def test_large_blocks_rebuild_their_counterfactuals_from_sparse_weights():
    panel = factor_panel(250, 60)
    fits = fit_all(ADH(intercept=True), sample_of(panel))
    expected = fits.intercept[:, None] + fits.weights @ panel[:-2]
    np.testing.assert_allclose(fits.counterfactual, expected)
