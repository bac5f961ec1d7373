import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from scdask._errors import InputError
from scdask.methods._solvers.components import component_paths
from scdask.methods.pcr import PCR
from tests.methods.pools import N_LATER, PANELS, each_fit, factor_panel, fit_all, sample_of


def direct_path(donors, target, train, count, intercept):
    """The counterfactual from an SVD of this pool in the training periods."""
    if intercept:
        donors = donors - donors[:, train].mean(axis=1, keepdims=True)
    level = target[train].mean() if intercept else 0.0
    left, singular, right = np.linalg.svd(donors[:, train], full_matrices=False)
    padded = np.append(singular, np.zeros(count + 1))
    while count and padded[count - 1] - padded[count] <= 1e-12 * padded[0]:
        count -= 1
    weights = left[:, :count] @ (right[:count] @ (target[train] - level) / singular[:count])
    return level + weights @ donors


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("count", [1, 3, 9, 12])
@pytest.mark.parametrize("name", PANELS)
def test_every_placebo_equals_an_svd_of_its_pool(name, count, intercept):
    method = PCR(components=count, intercept=intercept)
    for target, donors, _, path in each_fit(method, PANELS[name]):
        expected = direct_path(donors, target, np.arange(len(target)), count, intercept)
        np.testing.assert_allclose(path, expected, atol=1e-7 * target.std(), rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"intercept": False, "split": "random"}, {"split": "rolling", "max_components": 3}],
    ids=str,
)
@pytest.mark.parametrize("name", PANELS)
def test_cross_validation_equals_a_loop_of_svds(name, options):
    method = PCR(**options)
    for target, donors, _, path in each_fit(method, PANELS[name]):
        folds = method.make_folds(len(target), 0)
        shortest = min(len(fold.train) for fold in folds) - method.intercept
        errors = np.zeros(min(method.max_components, len(donors), shortest))
        for fold in folds:
            for k in range(len(errors)):
                predicted = direct_path(donors, target, fold.train, k + 1, method.intercept)
                errors[k] += np.mean((predicted[fold.test] - target[fold.test]) ** 2)
        count = 1 + np.argmax(errors <= errors.min() * (1 + 1e-9) + 1e-18)
        expected = direct_path(donors, target, np.arange(len(target)), count, method.intercept)
        np.testing.assert_allclose(path, expected, atol=1e-7 * target.std(), rtol=1e-7)


@pytest.mark.parametrize("shape", [(60, 25), (25, 60)])
def test_agrees_with_scikit_learn(shape):
    for target, donors, _, path in each_fit(PCR(components=5), factor_panel(*shape)):
        model = make_pipeline(PCA(5, svd_solver="full"), LinearRegression())
        model.fit(donors[:, : len(target)].T, target)
        np.testing.assert_allclose(path, model.predict(donors.T), rtol=1e-9)


@pytest.mark.parametrize("shape", [(90, 70), (70, 90)])
def test_proxies_for_the_small_eigenvalues_change_no_weight_and_no_error(shape):
    panel, most = factor_panel(*shape), 5
    rows, later, n_donors = panel[:, :-N_LATER], panel[:, -N_LATER:], len(panel) - 1
    (path,) = component_paths(rows, n_donors, np.arange(6), most, later)
    assert path.basis.poles.shares.size
    errors, weights = path.errors(later[:6]), path.weights(np.full(6, most))
    for target in range(6):
        pool, train = np.delete(panel[:-1], target, axis=0), np.arange(shape[1])
        for count in range(1, most + 1):
            expected = direct_path(pool, panel[target], train, count, intercept=False)
            error = np.mean((expected - panel[target])[-N_LATER:] ** 2)
            assert errors[target, count - 1] == pytest.approx(error, rel=1e-9)
        np.testing.assert_allclose(weights[target] @ panel[:-1], expected, rtol=1e-10)


def test_missing_components_are_noted():
    panel = factor_panel(8, 20)
    panel[:6] = np.arange(1, 7)[:, None] * panel[0]
    notes = fit_all(PCR(components=3), sample_of(panel)).notes
    texts = {target: note.text for target, note in notes.items()}
    assert texts == dict.fromkeys(range(8), "the donors give only 1 distinct component")


def test_too_many_components_are_refused():
    assert "needs 5 donors and has 4" in PCR(components=5).refusal(4, 50)
    assert "needs 6 fitted periods" in PCR(components=5).refusal(50, 5)
    assert PCR(components=5, intercept=False).refusal(5, 5) is None


@pytest.mark.parametrize("option", ["components", "max_components", "folds"])
def test_counts_must_be_positive(option):
    with pytest.raises(InputError, match=f"pcr: {option} must be at least"):
        PCR(**{option: 0})
