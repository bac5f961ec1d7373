import numpy as np
import pytest

import scdask
from tests.samples import factor_array


def study(lift, seed=0, **options):
    array = factor_array(4, 60, seed=seed)
    array.loc["s000", 55:] += lift
    options = {"method": "did", "conformal": True, "level": 0.9} | options
    return array, scdask.placebo(array, treated="s000", start=55, **options).summary.iloc[0]


def test_the_p_value_is_the_rank_among_cyclic_shifts():
    array, row = study(1.5)
    residuals = array.values[0] - array.values[1:].mean(axis=0)
    sizes = np.abs(residuals - residuals.mean())
    shifted = np.array([np.roll(sizes, shift)[55:].sum() for shift in range(60)])
    assert row.p_conformal == pytest.approx((shifted >= shifted[0]).mean())


@pytest.mark.parametrize("permutations", ["blocks", "iid"])
def test_three_donors_suffice_to_bound_an_effect(permutations):
    options = {"conformal": permutations, "method": "adh:intercept=true"}
    rows = [study(20, seed, **options)[1] for seed in range(30)]
    assert all(row.p_conformal < 0.1 < row.p_value for row in rows)
    assert sum(10 < row.conformal_lower < 20 < row.conformal_upper < 30 for row in rows) >= 23


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_interval_and_p_value_agree(alternative):
    for seed, lift in enumerate(np.linspace(-5, 5, 15)):
        _, row = study(lift, seed, alternative=alternative)
        assert (row.conformal_lower <= 0 <= row.conformal_upper) == (row.p_conformal > 0.1)


def test_an_effect_that_is_far_from_constant_has_no_interval():
    _, row = study(np.array([50, -50, 50, -50, 50]), method="adh")
    assert np.isnan(row.conformal_lower)
    assert "rejects every constant effect" in row.warnings
