"""The active-set method within bounds, against SciPy's bounded least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from scdask.kernels.box import Box, Tableau, minimise, minimise_downdated


def started(matrix, target, lower, upper, point):
    hessian = matrix.T @ matrix
    box = Box(lower, upper, np.full(len(point), 1e-12), hessian.diagonal().copy())
    return box, Tableau.of(hessian, matrix.T @ (matrix @ point - target), point)


def bounded_fit(matrix, target, lower, upper):
    return lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14).x


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 33])
def test_the_minimum_is_found_from_any_start(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        matrix, target = rng.normal(0.5, 1, (n + 5, n)), rng.normal(size=n + 5)
        lower, upper = rng.choice([-np.inf, -0.1, 0, 0.05], n), rng.choice([0.1, 0.3, np.inf], n)
        point = np.clip(rng.normal(0, 0.2, n) * rng.integers(2, size=n), lower, upper)
        box, tableau = started(matrix, target, lower, upper, point)
        assert minimise(box, tableau)
        assert_allclose(tableau.point, bounded_fit(matrix, target, lower, upper), atol=1e-10)


def test_dependent_variables_are_reported():
    matrix, unbounded = np.ones((3, 2)), np.full(2, np.inf)
    assert not minimise(*started(matrix, np.ones(3), -unbounded, unbounded, np.ones(2)))


@pytest.mark.parametrize("n", [3, 8, 17])
def test_a_downdate_equals_a_fit_without_that_row(n):
    rng = np.random.default_rng(n)
    matrix, target = rng.normal(0.3, 1, (3 * n, n)), np.eye(3 * n)[-1] * 10
    matrix[-1] = 1  # the only row with a target, which a downdate leaves alone
    problem = matrix, target, np.zeros(n), np.full(n, np.inf)
    (box, solved), (_, work) = (started(*problem, np.zeros(n)) for _ in range(2))
    assert minimise(box, solved)
    points = np.full((3 * n - 1, n), np.nan)
    minimise_downdated(box, solved, matrix[:-1], work, points)
    for row, point in enumerate(points):
        shorter = np.delete(matrix, row, axis=0), np.delete(target, row)
        assert_allclose(point, bounded_fit(*shorter, *problem[2:]), atol=1e-10)


def test_a_downdate_that_leaves_no_curvature_gives_no_point():
    problem = np.eye(2), np.ones(2), np.zeros(2), np.full(2, np.inf), np.zeros(2)
    (box, solved), (_, work) = started(*problem), started(*problem)
    assert minimise(box, solved)
    points = np.full((1, 2), np.nan)
    minimise_downdated(box, solved, np.eye(2)[:1], work, points)
    assert np.isnan(points).all()
