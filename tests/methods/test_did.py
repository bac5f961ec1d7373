import numpy as np
import pytest

from scdask.methods.did import DID
from tests.methods.pools import PANELS, each_fit, factor_panel


def assert_direct(panel):
    for target, donors, weights, path in each_fit(DID(), panel):
        mean = donors.mean(axis=0)
        expected = mean + (target - mean[: len(target)]).mean()
        np.testing.assert_allclose(path, expected, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(weights, 1 / len(donors))


@pytest.mark.parametrize("name", [name for name in PANELS if name != "giant"])
def test_every_fit_is_its_pools_mean_at_its_own_level(name):
    assert_direct(PANELS[name])


def test_a_placebos_own_spike_costs_its_forecast_no_digits():
    panel = factor_panel(8, 10)
    panel[2, -1] = 1e15
    assert_direct(panel)
