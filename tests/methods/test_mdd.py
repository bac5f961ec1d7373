import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf

from scdask._errors import InputError
from scdask.methods.did import DID
from scdask.methods.mdd import MDD
from tests.methods.pools import PANELS, each_fit, factor_panel, fit_all, sample_of

DISTANCES = ["euclidean", "mahalanobis"]


def direct_distances(donors, target, train, distance):
    precision = np.eye(len(train))
    if distance == "mahalanobis":
        precision = np.linalg.pinv(ledoit_wolf(np.vstack([donors[:, train], target[train]]))[0])
    return np.array([gap @ precision @ gap for gap in donors[:, train] - target[train]])


def direct_path(donors, target, train, distances, count):
    count = min(count, len(donors))
    tied = np.isclose(distances, np.sort(distances)[count - 1], rtol=1e-10, atol=0)
    nearer = ~tied & (distances < distances[tied].min())
    mean = (nearer + tied * (count - nearer.sum()) / tied.sum()) @ donors / count
    return mean + np.mean(target[train] - mean[train])


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("name", PANELS)
def test_every_placebo_equals_a_naive_search(name, count, distance):
    for target, donors, _, path in each_fit(MDD(matches=count, distance=distance), PANELS[name]):
        train = np.arange(len(target))
        distances = direct_distances(donors, target, train, distance)
        expected = direct_path(donors, target, train, distances, count)
        np.testing.assert_allclose(path, expected, atol=1e-9)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("name", PANELS)
def test_cross_validation_equals_a_naive_loop(name, distance):
    method = MDD(matches="cv", distance=distance, max_matches=12, folds=3)
    for target, donors, _, path in each_fit(method, PANELS[name]):
        errors = np.zeros(12)
        for fold in method.make_folds(len(target), 0):
            distances = direct_distances(donors, target, fold.train, distance)
            for k in range(12):
                predicted = direct_path(donors, target, fold.train, distances, k + 1)
                errors[k] += np.mean((predicted[fold.test] - target[fold.test]) ** 2)
        count = 1 + np.argmax(errors <= errors.min() * (1 + 1e-9) + 1e-18)
        train = np.arange(len(target))
        distances = direct_distances(donors, target, train, distance)
        expected = direct_path(donors, target, train, distances, count)
        np.testing.assert_allclose(path, expected, atol=1e-9)


def test_tied_donors_share_the_last_place():
    panel = factor_panel(8, 10)
    panel[:4] = panel[-1] + np.array([[0.01], [0.02], [-0.02], [0.02]])
    weights = fit_all(MDD(matches=2), sample_of(panel)).weights[-1]
    np.testing.assert_allclose(weights, [1 / 2, 1 / 6, 1 / 6, 1 / 6, 0, 0])


def test_a_small_pool_is_used_whole_and_noted():
    sample = sample_of(factor_panel(6, 10))
    fits = fit_all(MDD(), sample)
    np.testing.assert_allclose(fits.counterfactual, fit_all(DID(), sample).counterfactual)
    assert fits.notes[5].text == "matched all of 4 donors, fewer than the 5 asked for"


def test_did_shifts_the_mean_of_the_pool():
    for target, donors, _, path in each_fit(DID(), PANELS["long"]):
        mean = donors.mean(axis=0)
        np.testing.assert_allclose(path, mean + target.mean() - mean[: len(target)].mean())


@pytest.mark.parametrize("options", [{"matches": 0}, {"max_matches": 0}, {"distance": "cosine"}])
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError, match=f"mdd: {next(iter(options))} must be"):
        MDD(**options)
