import numpy as np
import pytest
from sklearn.linear_model import ElasticNetCV

from scdask import InputError
from scdask.methods._shared import penalised
from scdask.methods.enet import ElasticNet
from scdask.methods.lasso import Lasso
from scdask.methods.registry import parse
from tests.methods.cohorts import factor_sample, factor_series, fit_all, sample_of
from tests.methods.penalised import (
    KINDS,
    assert_matches_scikit_learn,
    assert_optimal,
    awkward_sample,
)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("shape", [(9, 40), (24, 12)])
@pytest.mark.parametrize("kind", ["plain", "duplicated", "collinear"])
def test_a_fixed_penalty_matches_scikit_learn(kind, shape, standardize):
    method = ElasticNet(penalty=0.1, l1_ratio=0.3, standardize=standardize)
    assert_matches_scikit_learn(method, awkward_sample(kind, *shape))


@pytest.mark.parametrize(
    ("kind", "shape", "options"),
    [
        ("plain", (15, 11), "standardize=false"),
        ("duplicated", (9, 30), "standardize=false"),
        ("collinear", (9, 30), "standardize=true"),
        ("plain", (6, 30), "l1_ratio=cv,standardize=false"),
        ("plain", (6, 30), "l1_ratio=cv,standardize=true"),
    ],
)
def test_the_whole_search_matches_scikit_learn(kind, shape, options):
    method = parse(f"enet:patience=none,{options}")
    assert_matches_scikit_learn(method, awkward_sample(kind, *shape), every=8)


def test_the_mix_can_be_tuned_at_a_fixed_penalty():
    sample = factor_sample(10, 25)
    fits = fit_all(ElasticNet(penalty=0.2, l1_ratio="cv", standardize=False), sample)
    model = ElasticNetCV(l1_ratio=[1, 0.9, 0.5, 0.1], alphas=[0.2], tol=1e-12, max_iter=10**5)
    model.fit(sample.history[:10].T, sample.history[10])
    np.testing.assert_allclose(fits.weights[10], model.coef_, atol=1e-8)


@pytest.mark.parametrize("l1_ratio", [0.01, 0.5, 0.999])
@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_optimal_on_awkward_donors(kind, l1_ratio):
    for shape in [(12, 60), (300, 8)]:
        method = ElasticNet(penalty=0.02, l1_ratio=l1_ratio)
        assert_optimal(method, awkward_sample(kind, *shape), np.array([0, shape[0]]))


def test_a_ratio_of_one_is_the_lasso():
    sample = factor_sample(20, 30)
    expected = fit_all(Lasso(), sample).weights
    np.testing.assert_array_equal(fit_all(ElasticNet(l1_ratio=1), sample).weights, expected)


def test_too_many_weights_fail_that_target_alone(monkeypatch):
    monkeypatch.setattr(penalised, "_MOST_WEIGHTS", 8)
    series = factor_series(41, 24)
    series[40] *= 1e-6  # too small for any weight to be worth its penalty
    method = ElasticNet(penalty=0.1, l1_ratio=0.01)
    fits = method.fit(sample_of(series, 20), np.array([0, 40, 1]))
    assert list(fits.failures) == [0, 2]
    assert "would weight over 8 donors" in fits.failures[0]
    assert not fits.weights[1].any()


@pytest.mark.parametrize("l1_ratio", [0, -0.1, 1.5])
def test_a_ratio_outside_its_range_is_refused(l1_ratio):
    with pytest.raises(InputError, match=r"l1_ratio must be .*ridge"):
        ElasticNet(l1_ratio=l1_ratio)
