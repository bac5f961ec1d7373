"""The lasso and the elastic net of treated units that lack some fitted periods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scdask.methods._shared import penalised
from scdask.methods.base import Sample
from scdask.methods.registry import parse
from tests.methods.cohorts import factor_sample, factor_series, fit_all, sample_of, with_holes
from tests.methods.penalised import KINDS, awkward_sample

HOLES = [[], [0], [59], [23, 24], [3, 30, 31, 47], [*range(5, 60, 5)], [*range(12)]]


def assert_fitted_as_alone(method, sample, fits, tolerance=1e-9):
    for target in range(sample.n_donors, len(sample.history)):
        alone = method.fit(sample.alone(target), np.array([sample.n_donors]))
        assert fits.failures.get(target) == alone.failures.get(0)
        if alone.failures:
            continue
        holes = np.flatnonzero(sample.holes[target - sample.n_donors])
        path = np.delete(fits.counterfactual[target], holes)
        assert_allclose(path, alone.counterfactual[0], 0, tolerance * np.abs(path).max())
        assert ((fits.weights[target] != 0) == (alone.weights[0] != 0)).all()
        if method.measures_held_out:
            assert_allclose(fits.held_out[target], alone.held_out[0], rtol=tolerance)


def fit_without_refits(method, sample, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(Sample, "alone")
        return fit_all(method, sample)


@pytest.mark.parametrize(
    "spec",
    [
        "lasso",
        "lasso:standardize=false,patience=none",
        "lasso:split=rolling,folds=3",
        "lasso:split=random,folds=10",
        "lasso:penalty=0.02",
        "lasso:penalty=0.02,standardize=false",
        "enet",
        "enet:l1_ratio=cv,standardize=false",
        "enet:l1_ratio=cv,penalty=0.05",
    ],
)
def test_the_shared_moments_give_each_unit_its_own_fit(spec, monkeypatch):
    method, sample = parse(spec), with_holes(factor_sample(40, 60, n_treated=7), HOLES)
    assert_fitted_as_alone(method, sample, fit_without_refits(method, sample, monkeypatch))


@pytest.mark.parametrize("budget", ["_EXACT_GRAM_BYTES", "_ROUGH_GRAM_BYTES"])
def test_they_do_without_room_for_gram_matrices(budget, monkeypatch):
    monkeypatch.setattr(penalised, budget, 0)
    method, sample = parse("lasso"), with_holes(factor_sample(70, 60, n_treated=7), HOLES)
    assert_fitted_as_alone(method, sample, fit_without_refits(method, sample, monkeypatch))


def test_they_do_for_a_single_target_among_many_donors():
    method, sample = parse("lasso"), with_holes(factor_sample(160, 60), [[3, 30, 31]])
    fits, together = method.fit(sample, np.array([160])), fit_all(method, sample)
    assert_fitted_as_alone(method, sample, together)
    assert_allclose(fits.counterfactual[0], together.counterfactual[160], rtol=1e-9)


def test_they_do_with_series_that_vary_only_in_a_hole(monkeypatch):
    series = factor_series(22, 64)
    series[0], series[1], series[21] = 0.3, 0.1, 0.7
    series[1, 24] = 5
    method, sample = parse("lasso"), with_holes(sample_of(series, 60, 2), [[23, 24], [8]])
    fits = fit_without_refits(method, sample, monkeypatch)
    assert_fitted_as_alone(method, sample, fits)
    assert_allclose(fits.counterfactual[21], 0.7)


@pytest.mark.parametrize("spec", ["lasso:folds=loo", "lasso:folds=2,split=random", "enet:folds=9"])
def test_folds_that_are_unlike_the_shared_ones(spec):
    method, sample = parse(spec), with_holes(factor_sample(6, 10, n_treated=2), [[4], [0, 9]])
    assert_fitted_as_alone(method, sample, fit_all(method, sample))


@pytest.mark.parametrize("spec", ["lasso", "lasso:standardize=false,patience=none", "enet"])
@pytest.mark.parametrize("kind", KINDS)
def test_ties_are_broken_as_on_the_units_own_periods(kind, spec):
    for seed, shape in enumerate([(12, 40), (36, 15), (90, 30)]):
        sample = with_holes(awkward_sample(kind, *shape, seed), [[2, 11]])
        assert_fitted_as_alone(parse(spec), sample, fit_all(parse(spec), sample), 1e-7)


def test_donors_that_differ_only_in_a_hole_share_their_weight():
    series = factor_series(7, 34)
    series[1] = series[0]
    series[1, 9] += 2
    series[6] += 3 * series[0]
    weights = fit_all(parse("lasso"), with_holes(sample_of(series, 30), [[9]])).weights[6]
    assert weights[0] > 0.5
    assert_allclose(weights[1], weights[0])


def test_a_failure_is_the_units_own(monkeypatch):
    monkeypatch.setattr(penalised, "_MOST_WEIGHTS", 8)
    method = parse("enet:penalty=0.1,l1_ratio=0.01")
    sample = with_holes(factor_sample(40, 20), [[7]])
    assert "would weight over 8 donors" in method.fit(sample, np.array([40])).failures[0]
