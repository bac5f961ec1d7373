from dataclasses import replace

import numpy as np
import pytest

from scdask.methods.sdid import SDID
from tests.methods.pools import (
    N_LATER,
    PANELS,
    centred,
    convex_weights,
    each_fit,
    fit_all,
    sample_of,
)


@pytest.mark.parametrize("name", ["long", "wide", "perfect", "duplicated", "collinear"])
def test_every_placebo_solves_the_papers_two_programs(name):
    for target, donors, weights, path in each_fit(SDID(), PANELS[name]):
        past, window = donors[:, :-N_LATER], donors[:, -N_LATER:].mean(axis=1)
        noise = np.diff(past).var(ddof=1)
        units = convex_weights(centred(past), centred(target), len(target) * N_LATER**0.5 * noise)
        periods = convex_weights(centred(past.T), centred(window), 1e-7 * noise)
        np.testing.assert_allclose(weights, units, atol=1e-5)
        expected = units @ donors + periods @ (target - units @ past)
        np.testing.assert_allclose(path, expected, atol=1e-3)


def test_periods_outside_the_treated_window_move_nothing():
    sample = replace(sample_of(PANELS["long"]), scored=np.array([False, True, True]))
    changed = replace(sample, future=sample.future * [5, 1, 1])
    expected = fit_all(SDID(), sample).intercept
    np.testing.assert_allclose(fit_all(SDID(), changed).intercept, expected, equal_nan=False)
    inside = replace(sample, future=sample.future * [1, 5, 1])
    assert np.abs(fit_all(SDID(), inside).intercept - expected).max() > 0.01


def test_without_a_treated_window_all_periods_count_equally():
    sample = sample_of(PANELS["long"], n_later=0)
    gaps = sample.history - fit_all(SDID(), sample).counterfactual
    np.testing.assert_allclose(gaps.mean(axis=1), 0, atol=1e-12)
