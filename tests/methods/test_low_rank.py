"""Rounds on a few axes against an interior-point method and against the active-set route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scdask.methods._shared.linear import other_donors
from scdask.methods._solvers import simplex
from scdask.methods._solvers.low_rank import low_rank_weights
from scdask.methods.sdid import SDID
from tests.methods.pools import (
    PANELS,
    centred,
    convex_weights,
    factor_panel,
    fit_all,
    sample_of,
)


@pytest.mark.parametrize(("n_donors", "n_fitted"), [(2, 9), (40, 6), (70, 50), (130, 40)])
def test_the_weights_are_optimal(n_donors, n_fitted):
    rows = centred(factor_panel(n_donors + 1, n_fitted))
    targets, ridges = np.array([n_donors, 1]), np.array([4.0, 9.0]) * n_fitted
    weights, converged = low_rank_weights(rows, targets, other_donors(n_donors, targets), ridges)
    assert converged.all()
    for target, ridge, found in zip(targets, ridges, weights, strict=True):
        pool, expected = np.flatnonzero(np.arange(n_donors) != target), np.zeros(n_donors)
        expected[pool] = convex_weights(rows[pool], rows[target], ridge)
        assert_allclose(found, expected, atol=1e-6)


def test_a_weak_ridge_is_left_to_the_other_routes():
    rows, ridges = centred(factor_panel(61, 40)), np.array([0.0, 0.01, 400.0])
    targets = np.arange(3)
    _, converged = low_rank_weights(rows, targets, other_donors(60, targets), ridges)
    assert converged.tolist() == [False, False, True]


def large_panels():
    rng, plain = np.random.default_rng(0), factor_panel(130, 30)
    twins, giant = plain.copy(), plain.copy()
    twins[1:20], twins[20:25], twins[-1] = plain[0], 7.0, plain[0]
    giant[3] *= 1e6
    return {
        "plain": plain,
        "twins and constants": twins,
        "a giant": giant,
        "of many sizes": plain * rng.lognormal(0, 1.5, (130, 1)),
        "random walks": rng.normal(size=plain.shape).cumsum(axis=1),
        "sparse counts": rng.poisson(0.05, plain.shape).astype(float),
        "tiny": 1e-9 * plain,
        "small and collinear": PANELS["collinear"],
    }


@pytest.mark.parametrize("name", large_panels())
def test_sdid_is_the_same_by_either_route(monkeypatch, name):
    sample = sample_of(large_panels()[name])
    monkeypatch.setattr(simplex, "_LOW_RANK_DONORS", 0)
    found = fit_all(SDID(), sample)
    monkeypatch.setattr(simplex, "_LOW_RANK_DONORS", np.inf)
    assert_allclose(found.weights, fit_all(SDID(), sample).weights, rtol=0, atol=1e-8)
