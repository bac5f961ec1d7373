"""Treated units with holes share a campaign's placebos, and keep the fits of their own periods."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scdask
from scdask.methods.registry import CLASS_NAMES

TREATED, START, END = ["0", "1", "2", "3", "4"], 60, 66
OWN = ["n_pre", "n_post", "n_donors", "observed", "effect", "pre_rmspe", "scale", "intercept"]


def shops(n_units=30, n_periods=72, seed=0):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(20, 60, (n_units, 1)) * (1 + 0.3 * np.sin(np.arange(n_periods)))
    sales = rng.poisson(mean).astype(float)
    sales[1, [3, 40]] = sales[2, [17, 62]] = sales[3, [3, 40]] = sales[4, 64] = np.nan
    coords = {"store": [str(unit) for unit in range(n_units)], "day": np.arange(n_periods)}
    return xr.DataArray(sales, coords, ("store", "day"), name="quantity")


def both(data, **options):
    options = {"treated": TREATED, "start": START, "end": END} | options
    return (scdask.placebo(data, own_placebos=own, **options) for own in (False, True))


def n_cohorts(data, **options):
    return scdask.placebo(data, treated=TREATED, start=START, end=END, dry_run=True, **options)[
        "cohorts"
    ]


def assert_same_fits(shared, own, columns=OWN):
    pd.testing.assert_frame_equal(shared.summary[columns], own.summary[columns], rtol=1e-6)
    wanted = ["unit", "time", "observed", "counterfactual"]
    ours, theirs = (one.series.sort_values(wanted[:2], ignore_index=True) for one in (shared, own))
    pd.testing.assert_frame_equal(ours[wanted], theirs[wanted], rtol=1e-6)


@pytest.mark.parametrize("name", sorted(CLASS_NAMES.keys() - {"spatial"}))
def test_every_method_fits_a_unit_on_its_own_periods(name):
    options = {"bsts": ":draws=40", "nbsts": ":draws=20", "subset": ":size=2"}.get(name, "")
    assert_same_fits(*both(shops(), method=name + options, max_placebos=3, scale="fit"))


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log1p"},
        {"scale": "holdout"},
        {"fit_start": 30},
        {"max_donors": 5},
        {"groups": {str(unit): unit // 2 for unit in range(30)}},
        {"conformal": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_so_does_every_option(options):
    shared, own = both(shops(), method="adh", **options)
    assert_same_fits(shared, own, OWN + ["p_conformal"] * ("conformal" in options))


def test_units_with_a_few_holes_are_one_cohort():
    assert (n_cohorts(shops()), n_cohorts(shops(), own_placebos=True)) == (1, 4)


@pytest.mark.parametrize("absent", [slice(10, 30), slice(54, 60)], ids=["much", "the last"])
def test_a_unit_that_lacks_much_stays_apart(absent):
    data = shops()
    data[0, absent] = np.nan
    assert n_cohorts(data) == 2
    shared, own = (one.select(unit="0") for one in both(data, method="adh"))
    pd.testing.assert_frame_equal(shared.placebos, own.placebos)


def test_late_openers_share_with_each_other():
    data = shops()
    data[:3, :16] = np.nan
    assert n_cohorts(data) == 2


def test_a_unit_is_compared_with_the_placebos_in_its_own_treated_periods():
    shared, own = (one.summary.set_index("unit") for one in both(shops(), method="adh"))
    # Unit 4 lacks only a treated period, so its own placebos have the same fits.
    tested = ["p_value", "lower", "upper", "p_ratio", "n_larger", "cumulative", "cumulative_se"]
    pd.testing.assert_frame_equal(shared.loc[["0", "4"], tested], own.loc[["0", "4"], tested])


@pytest.mark.parametrize("missing", ["auto", "drop"])
def test_a_donor_that_lacks_the_same_period_still_serves_the_unit(missing):
    data = shops()
    data[7] = data[4] + np.arange(72) % 2
    shared, own = both(data, method="adh", missing=missing, check="donors")
    assert n_cohorts(data, missing=missing) == 1
    assert_same_fits(shared, own)
    assert shared.summary["n_donors"].tolist() == [24, 24, 24, 24, 25]
    assert shared.select(unit="4").weights["donor"].iloc[0] == "7"
    assert shared.select(unit="4").checks["left_out"].iloc[0] == "7"


def test_a_unit_whose_neighbours_were_closed_with_it_has_placebos_among_them():
    data = shops()
    data[5:13, 64] = np.nan
    shared, _ = both(data, method="adh")
    assert shared.summary["n_placebos"].tolist() == [17, 17, 17, 17, 25]


def test_a_donor_that_varies_only_in_a_hole_is_constant_for_that_unit():
    data = shops()
    data[9] = 0
    data[9, 17] = 5
    shared, own = both(data, method="adh")
    assert_same_fits(shared, own)
    assert shared.summary["n_donors"].tolist() == [25, 25, 24, 25, 25]


def test_each_study_names_the_periods_that_it_skipped():
    shared, own = (
        one.notes.query("code == 'periods_skipped'") for one in both(shops(), method="did")
    )
    assert shared["subjects"].tolist() == own["subjects"].tolist()
    assert shared["unit"].tolist() == ["1", "2", "3", "4"]


def test_earlier_episodes_are_holes_like_any_other():
    rows = [(unit, START, END) for unit in TREATED] + [("0", 20, 22)]
    episodes = pd.DataFrame(rows, columns=["store", "start", "end"])
    options = {"treated": None, "start": None, "end": None, "episodes": episodes}
    assert_same_fits(*both(shops(), method="adh", skip_earlier=True, **options))


def test_checks_in_time_score_a_units_own_periods():
    data = shops()
    data[0, 59] = np.nan
    found = scdask.placebo(data, treated=TREATED, start=60, end=60, method="adh", check="time")
    last = found.checks.query("check_end == 59").set_index("unit")
    assert last.loc["0", "status"] == "the unit has no value in these periods"
    assert (last.loc["1":, "status"] == "ok").all()


def test_one_negative_value_costs_log1p_only_its_own_unit():
    data = shops()
    data[0, 5] = data[11, 8] = data[12, 70] = -2
    found = scdask.placebo(
        data, treated=TREATED, start=START, end=END, method="did", transform="log1p"
    )
    assert "1 value (0 at 5)" in found.summary["status"][0]
    assert (found.summary["status"][1:] == "ok").all()
    assert "left out 1 donor (11): log1p" in found.summary["warnings"][1]
    assert "(11 at 8)" in found.summary["warnings"][1]


def test_log1p_refuses_an_outcome_that_is_often_negative():
    with pytest.raises(scdask.InputError, match=r"zero or more, unlike .* \(1 at "):
        scdask.placebo(shops() - 30, treated="0", start=START, transform="log1p")
