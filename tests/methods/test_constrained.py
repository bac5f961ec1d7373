import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, minimize

from scdask import InputError
from scdask.methods import constrained
from scdask.methods._solvers import convex
from scdask.methods.adh import ADH
from scdask.methods.constrained import Constrained
from scdask.methods.lasso import Lasso
from scdask.methods.ols import OLS
from scdask.methods.registry import parse
from scdask.methods.ridge import Ridge
from tests.methods.cohorts import factor_sample, factor_series, fit_all, regression_of, sample_of


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("shape", [(8, 30), (30, 20), (40, 4)])
def test_the_simplex_equals_adh_even_where_many_weights_fit_perfectly(shape, intercept):
    sample = factor_sample(*shape)
    fits = fit_all(Constrained(l1=1, sum=1, intercept=intercept), sample)
    expected = fit_all(ADH(intercept=intercept), sample)
    assert not fits.failures
    assert_allclose(fits.weights, expected.weights, atol=1e-8)
    assert_allclose(fits.counterfactual, expected.counterfactual, 1e-8)
    assert not fits.weights[expected.weights == 0].any()


def test_the_simplex_equals_adh_on_donors_of_very_different_sizes():
    series = factor_series(21, 34) * np.geomspace(1, 1e4, 21)[:, None]
    sample = sample_of(series, 30)
    fits = fit_all(Constrained(l1=1, sum=1), sample)
    assert not fits.failures
    assert_allclose(fits.counterfactual, fit_all(ADH(), sample).counterfactual, 1e-6)


@pytest.mark.parametrize("shape", [(8, 30), (30, 20)])
@pytest.mark.parametrize(("twin", "option", "order"), [(Lasso, "l1", 1), (Ridge, "l2", 2)])
def test_a_bound_on_a_norm_equals_the_matching_penalty(shape, twin, option, order):
    sample, target = factor_sample(*shape), np.array([shape[0]])
    expected = twin(penalty=0.05, standardize=False).fit(sample, target)
    bound = {option: np.linalg.norm(expected.weights[0], order)}
    fits = Constrained(intercept=True, **bound).fit(sample, target)
    assert_allclose(fits.weights, expected.weights, atol=1e-8)


def test_bounds_agree_with_scipy():
    sample = factor_sample(10, 30)
    expected = lsq_linear(*regression_of(sample, 10), bounds=(-0.05, 0.2), method="bvls").x
    assert_allclose(fit_all(Constrained(lower=-0.05, upper=0.2), sample).weights[10], expected)


def test_no_limits_is_least_squares():
    sample = factor_sample(6, 30)
    expected = fit_all(OLS(), sample).weights
    assert_allclose(fit_all(Constrained(intercept=True), sample).weights, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_all_limits_at_once_agree_with_another_solver(seed):
    sample = factor_sample(8, 30, seed)
    features, history = regression_of(sample, 8)

    # The weights as positive and negative parts, which makes the l1 limit smooth.
    def joined(parts):
        return parts[:8] - parts[8:]

    reference = minimize(
        lambda parts: np.mean((features @ joined(parts) - history) ** 2),
        np.repeat([0.1, 0], 8),
        method="SLSQP",
        bounds=[(0, 0.4)] * 8 + [(0, 0.1)] * 8,
        constraints=[
            {"type": "eq", "fun": lambda parts: joined(parts).sum() - 0.9},
            {"type": "ineq", "fun": lambda parts: 1.1 - parts.sum()},
            {"type": "ineq", "fun": lambda parts: 0.25 - np.sum(joined(parts) ** 2)},
        ],
        tol=1e-13,
    )
    fits = fit_all(Constrained(l1=1.1, l2=0.5, sum=0.9, lower=-0.1, upper=0.4), sample)
    assert_allclose(fits.weights[8], joined(reference.x), atol=1e-5)


@pytest.mark.parametrize(
    "options", ["sum=1,upper=0.25", "sum=1,l2=0.5", "lower=0.25,upper=0.25", "lower=0.25,l1=1"]
)
def test_limits_that_leave_one_choice(options):
    fits = parse(f"constrained:{options}").fit(factor_sample(4, 20), np.array([4]))
    assert_allclose(fits.weights, 0.25)


@pytest.mark.parametrize(
    "options",
    [
        "l1=0",
        "l2=-1",
        "lower=1,upper=0",
        "l1=1,sum=2",
        "l1=1,sum=-2",
        "sum=1,upper=0",
        "sum=-1,lower=0",
        "sum=0,lower=0.1",
        "sum=1,lower=2",
        "sum=1,lower=0.4,upper=0.45",
        "sum=1,lower=0.4,l2=0.6",
        "lower=2,l1=1",
        "upper=-2,l2=1",
    ],
)
def test_limits_that_no_pool_can_meet_are_refused_at_once(options):
    with pytest.raises(InputError, match=r"must be|No weights meet"):
        parse(f"constrained:{options}")


@pytest.mark.parametrize(
    ("options", "feasible", "infeasible", "culprit"),
    [
        ("sum=1,upper=0.1", 10, 9, "upper"),
        ("sum=1,lower=0.1", 10, 11, "lower"),
        ("sum=-1,upper=-0.1", 10, 11, "upper"),
        ("sum=1,l2=0.5", 4, 3, "l2"),
        ("lower=0.1,l1=1", 10, 11, "l1"),
    ],
)
def test_limits_that_this_pool_cannot_meet_are_refused(options, feasible, infeasible, culprit):
    method = parse(f"constrained:{options}")
    assert method.refusal(feasible, 20) is None
    assert f"loosen {culprit}" in method.refusal(infeasible, 20)


@pytest.fixture
def general_solver(monkeypatch):
    """Leaves every fit to cvxpy."""
    monkeypatch.setattr(constrained, "_exact_weights", lambda *_: None)


@pytest.mark.parametrize("shape", [(8, 30), (70, 60)])
@pytest.mark.parametrize(
    "options",
    [
        "l1=1.5,sum=1",
        "l1=0.7,intercept=true",
        "l1=1,sum=0,intercept=true",
        "sum=1,lower=0,upper=0.2",
        "sum=1,lower=-0.01,l2=0.4",
        "l1=1.2,l2=0.3,lower=0.001",
        "l2=0.2",
    ],
)
def test_unique_weights_need_no_general_solver_and_agree_with_it(options, shape, request):
    method, sample = parse(f"constrained:{options}"), factor_sample(*shape)
    targets = np.array([1, sample.n_donors])
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(convex, "Solver")
        fits = method.fit(sample, targets)
    request.getfixturevalue("general_solver")
    assert_allclose(fits.weights, method.fit(sample, targets).weights, atol=1e-7)


def test_a_ridge_that_frees_a_wide_pool_forms_no_square_matrix():
    sample = factor_sample(3000, 10)
    tracemalloc.start()
    fits = Constrained(l2=0.02, lower=-0.1).fit(sample, np.array([3000]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.linalg.norm(fits.weights) == pytest.approx(0.02)
    assert peak < 8 * 3000**2


@pytest.mark.usefixtures("general_solver")
def test_all_placebos_share_one_compilation(monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    compiled, apply = [], SolvingChain.apply

    def counting(chain, problem, *args, **kwargs):
        compiled.append(problem)
        return apply(chain, problem, *args, **kwargs)

    monkeypatch.setattr(SolvingChain, "apply", counting)
    Constrained(l1=1.2, sum=1).fit(factor_sample(8, 30), np.arange(8))
    assert [type(problem) for problem in compiled] == [cp.Problem]


@pytest.mark.usefixtures("general_solver")
def test_a_solve_that_stops_early_is_a_failure(monkeypatch):
    monkeypatch.setitem(convex._SOLVER, "max_iter", 1)
    fits = fit_all(Constrained(l1=1, sum=1), factor_sample(4, 20))
    assert set(fits.failures) == set(range(5))
    assert "did not converge" in fits.failures[0]


def test_a_shared_level_far_above_the_movements_changes_no_weight():
    sample, method = factor_sample(8, 30), Constrained(l1=1.3, sum=1)
    raised = replace(sample, history=sample.history + 1e7)
    assert_allclose(fit_all(method, raised).weights, fit_all(method, sample).weights, atol=1e-7)
