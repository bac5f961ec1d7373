import numpy as np
import pytest

import scdask
from scdask.design.missing import fill
from tests.samples import factor_array, long_frame


def study(array, **options):
    options = {"treated": "s000", "start": 30, "end": 34, "method": "did"} | options
    return scdask.placebo(long_frame(array), **options)


def row(array, **options):
    return study(array, **options).summary.iloc[0]


def with_holes(**holes):
    array = factor_array()
    for store, days in holes.items():
        array.loc[store, days] = np.nan
    return array


def test_periods_that_the_treated_unit_lacks_are_skipped_and_named():
    found = row(with_holes(s000=[3, 31]))
    assert (found.n_pre, found.n_post, found.n_donors) == (29, 4, 11)
    assert "skipped 2 periods (3, 31): the treated unit has no value" in found.warnings
    values = np.delete(factor_array().values, [3, 31], axis=1)
    gap = values[0] - values[1:].mean(axis=0)
    assert found.effect == pytest.approx(gap[29:33].mean() - gap[:29].mean())


def test_periods_that_most_donors_lack_are_skipped():
    found = row(with_holes(**{f"s{unit:03}": [7] for unit in range(1, 8)}))
    assert (found.n_pre, found.n_donors) == (29, 11)
    assert "skipped 1 period (7): most donors have no value" in found.warnings


def test_a_wholly_absent_date_is_named():
    assert "skipped 1 period (5)" in row(factor_array().drop_sel(day=5)).warnings


def test_auto_fills_small_holes_and_leaves_out_the_rest():
    found = row(with_holes(s001=[1, 2, 3, 4, 5, 6], s002=[1, 2, 3, 4, 5, 6, 7], s003=[32]))
    assert found.n_donors == 9
    assert "left out 1 donor (s002): over a fifth" in found.warnings
    assert "left out 1 donor (s003): a treated period absent" in found.warnings
    assert "filled 6 values (s001 at 1," in found.warnings


def test_drop_never_fills():
    found = study(with_holes(s001=[1], s002=[38]), missing="drop")
    assert found.summary["effect"][0] == pytest.approx(row(factor_array(), exclude="s001").effect)
    assert "filled" not in found.summary["warnings"][0]
    assert 38 not in found.series["time"].tolist()


def test_zero_reads_absence_as_no_sale():
    holed = with_holes(s000=[31], s004=[2])
    found = row(holed, missing="zero")
    assert found.effect == row(holed.fillna(0)).effect
    assert "read 2 values (s004 at 2, s000 at 31) as zero" in found.warnings


def test_error_names_the_holes_and_leaves_no_run(tmp_path):
    with pytest.raises(scdask.InputError, match="s004 at 2"):
        study(with_holes(s004=[2]), missing="error", out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_treated_values_fill_nothing():
    holed = with_holes(s001=[1, 2])
    changed = holed.copy()
    changed.loc[:, 30:] *= np.linspace(1, 3, 12)[:, None]
    changed.loc["s000"] *= 2
    before, after = (study(a, method="did").series["counterfactual"][:30] for a in (holed, changed))
    np.testing.assert_allclose(np.diff(before), np.diff(after))


@pytest.mark.parametrize("combine", [np.multiply, np.subtract])
def test_fill_recovers_level_and_movement(combine):
    rng = np.random.default_rng(0)
    whole = combine(rng.uniform(1, 9, (20, 1)), rng.uniform(1, 9, 30))
    holed = np.where(rng.random(whole.shape) < 0.1, np.nan, whole)
    fill(holed, np.flatnonzero(np.isnan(holed)), 25)
    np.testing.assert_allclose(holed, whole, atol=1e-4)


def test_useless_donors_are_listed_and_a_useless_target_has_a_status():
    array = factor_array()
    array.loc["s001"], array.loc["s002", :29], array.loc["s003"] = 0, 7, 5
    array.loc["s004"], array.loc["s004", 11] = 1, 2
    good, flat = study(array, treated=["s000", "s003"], method="lasso").summary.itertuples()
    assert (good.status, good.n_donors) == ("ok", 8)
    assert "left out 2 donors (s001, s002): constant" in good.warnings
    assert "constant" in flat.status
    assert np.isnan(flat.effect)


def test_too_few_donors_stop_the_run_with_the_reasons():
    holes = {f"s{unit:03}": [unit] for unit in range(1, 12)}
    with pytest.raises(scdask.InputError, match=r"needs donors.*left out 11 donors"):
        study(with_holes(**holes), missing="drop")


def test_treated_units_with_other_holes_can_have_their_own_placebos():
    holed = with_holes(s000=[3])
    both = study(holed, treated=["s000", "s001"], own_placebos=True).summary.set_index("unit")
    for unit, other in (("s000", "s001"), ("s001", "s000")):
        alone = row(holed, treated=unit, exclude=other)
        assert (both.effect[unit], both.p_value[unit]) == (alone.effect, alone.p_value)
