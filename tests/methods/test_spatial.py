import numpy as np
import pytest
from numpy.testing import assert_allclose

from scdask import InputError
from scdask.methods._shared.places import EARTH_RADIUS_KM, Places
from scdask.methods.spatial import Spatial
from tests.methods.cohorts import factor_sample, factor_series, fit_all, sample_of


def on_a_line(*positions):
    rows = {f"u{unit}": unit for unit in range(len(positions))}
    return Places(rows, np.array(positions, dtype=float)[:, None], "plane")


def test_weights_decay_and_are_normalised_after_the_cutoff():
    method = Spatial(decay=0.5, cutoff=4, places=on_a_line(1, 3, 4, 0))
    fits = fit_all(method, factor_sample(3, 10))
    raw = np.exp(-0.5 * np.array([[np.inf, 2, 3], [1, 3, np.inf]]))
    assert_allclose(fits.weights[[0, 3]], raw / raw.sum(axis=1, keepdims=True))
    assert not fits.intercept.any()


def test_a_steep_decay_leaves_the_nearest_donors():
    fits = fit_all(Spatial(decay=1e6, places=on_a_line(-5, 5, 9, 0)), factor_sample(3, 10))
    assert_allclose(fits.weights[3], [0.5, 0.5, 0])


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
@pytest.mark.parametrize("decay", [0, 0.7, 50])
def test_the_automatic_decay_finds_a_planted_one_in_any_unit_of_distance(decay, unit):
    series, positions = factor_series(7, 30), np.arange(1.0, 7)
    planted = np.exp(-decay * positions) / np.exp(-decay * positions).sum()
    series[6] = planted @ series[:6]
    fits = fit_all(Spatial(places=on_a_line(*positions * unit, 0)), sample_of(series, 25))
    assert_allclose(fits.weights[6], planted, atol=0.04)


def test_a_unit_with_no_donor_in_reach_fails_alone():
    fits = fit_all(Spatial(cutoff=2, places=on_a_line(0, 1, 9, 0.5)), factor_sample(3, 10))
    assert fits.failures == {2: "no donor is nearer than 2; raise cutoff above 8"}


def test_great_circles():
    # From the equator at the date line to the pole, across the line, and to the antipode.
    places = Places({}, np.array([[0.0, 180], [90, 12], [0, -179], [0, 0]]), "sphere")
    assert_allclose(
        places.distances(0, np.arange(1, 4)), EARTH_RADIUS_KM * np.radians([90, 1, 180])
    )


def test_without_places_nothing_is_fitted():
    assert "coordinates or distances" in Spatial().refusal(5, 10)
    fits = fit_all(Spatial(places=on_a_line(0, 1, 2)), factor_sample(3, 10))
    assert fits.failures == {3: "the coordinates or distances lack 'u3'; add it"}


@pytest.mark.parametrize("options", [{"decay": -1}, {"cutoff": 0}])
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError, match="must be"):
        Spatial(**options)
