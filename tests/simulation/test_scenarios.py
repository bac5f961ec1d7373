import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scdask._errors import InputError
from scdask.simulation.scenarios import SCENARIOS, draw_scenario


@pytest.mark.parametrize("name", SCENARIOS)
def test_treatment_adds_twenty_to_the_last_ten_periods(name):
    scenario = draw_scenario(name, 0)
    assert scenario.outcomes.shape == (151, 20 if name == "F" else 110)
    effect = scenario.outcomes[0] - scenario.counterfactual
    assert_allclose(effect, [0] * scenario.n_pre + [20] * 10)


@pytest.mark.parametrize(
    ("name", "loading", "trend", "season"),
    [
        ("A", 98.65, 3, 0),
        ("B", 98.65, 3, 10),
        ("C", 98.65, 5.6, 10),
        ("D", 102.25, 5.6, 10),
        ("E", 102.25, 6.6, 10),
    ],
)
def test_signal_and_noise(name, loading, trend, season):
    scenario = draw_scenario(name, 1)
    expected = 5.6 + loading * trend + season * np.sin(2 * np.pi * 56 / 25)
    assert scenario.signal[55] == pytest.approx(expected)
    assert np.std(scenario.counterfactual - scenario.signal) == pytest.approx(1, abs=0.2)
    assert np.abs(scenario.weights @ scenario.outcomes[1:] - scenario.signal).max() < 6


def test_the_seed_decides_the_draw():
    assert_array_equal(draw_scenario("c", 3).outcomes, draw_scenario("C", 3).outcomes)
    assert not np.array_equal(draw_scenario("C", 3).outcomes, draw_scenario("C", 4).outcomes)


def test_unknown_scenario():
    with pytest.raises(InputError, match="Choose from 'A'"):
        draw_scenario("G", 0)
