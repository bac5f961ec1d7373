"""Sharing a Gram matrix or a decomposition must leave no trace in the answers."""

import numpy as np
import pytest

from scdask.methods.registry import parse
from tests.methods.pools import PANELS, fit_all, sample_of

SPECS = ["adh", "adh:intercept=true", "pcr", "mdd:matches=cv,distance=mahalanobis", "sdid", "ascm"]

pytestmark = [pytest.mark.parametrize("spec", SPECS), pytest.mark.parametrize("name", PANELS)]


def test_a_placebo_equals_the_same_unit_treated(name, spec):
    panel, method = PANELS[name][:-2], parse(spec)
    placebos = fit_all(method, sample_of(PANELS[name])).counterfactual
    for unit in range(min(len(panel), 6)):
        alone = sample_of(np.roll(panel, -unit - 1, axis=0), 1)
        direct = method.fit(alone, np.array([len(panel) - 1])).counterfactual[0]
        np.testing.assert_allclose(placebos[unit], direct, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_order_and_scale_change_nothing(name, spec, scale):
    panel, method = PANELS[name], parse(spec)
    order = np.append(np.random.default_rng(0).permutation(len(panel) - 2), [-2, -1])
    expected = fit_all(method, sample_of(panel)).counterfactual[order]
    found = fit_all(method, sample_of(scale * panel[order])).counterfactual
    np.testing.assert_allclose(found / scale, expected, rtol=1e-6, atol=1e-7)
