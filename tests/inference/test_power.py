import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from scdask.inference.placebo_test import RankTest
from scdask.inference.power import PowerCurves, WindowPower, too_many_alarms

rank_tests = st.builds(
    RankTest, st.sampled_from(["two-sided", "greater", "less"]), st.sampled_from([0.8, 0.9, 0.95])
)


def window(statistics, signal, test):
    return WindowPower.of(np.arange(len(signal)), np.array(signal), statistics, test)


@given(rank_tests, st.integers(2, 60), st.floats(-1, 3), st.booleans())
def test_power_is_the_share_of_lifted_statistics_that_the_test_rejects(test, count, lift, tied):
    statistics = np.random.default_rng(count).normal(size=count).round(0 if tied else 12)
    p_values = [
        test.judge((2 + own) * (1 + lift) - 2, 1.0, np.delete(statistics, at)).p_value
        for at, own in enumerate(statistics)
    ]
    power = window(statistics, [2.0], test).power(np.array([[lift]]))
    assert power.item() == np.mean(np.array(p_values) <= 1 - test.level + 1e-12)


@given(rank_tests, st.sampled_from([0.5, 0.8, 0.99]))
def test_the_detectable_lift_is_where_power_reaches_the_target(test, target):
    rng = np.random.default_rng(0)
    prospects = PowerCurves(
        [window(rng.normal(size=40), rng.uniform(5, 50, 3), test) for _ in range(6)]
    )
    lift, lower, upper = prospects.detectable(target, test)
    (short, reached), _ = prospects.power(np.outer([1 - 1e-6, 1], lift))
    assert (short < target).all()
    assert (reached >= target - 1e-12).all()
    assert (lower <= lift).all()
    assert (lift <= upper).all()
    assert ((lift < 0) == (test.alternative == "less")).all()


def test_normal_errors_give_the_textbook_lift():
    rng, test = np.random.default_rng(0), RankTest()
    prospects = PowerCurves([window(rng.normal(size=500), [1000.0], test) for _ in range(8)])
    assert prospects.detectable(0.8, test)[0] == pytest.approx((1.96 + 0.84) / 1000, rel=0.03)


def test_a_test_that_cannot_reject_detects_nothing_and_one_window_has_no_interval():
    test = RankTest()
    lift, *ends = PowerCurves([window(np.arange(10.0), [10.0], test)]).detectable(0.8, test)
    assert np.isinf(lift).all()
    assert np.isnan(ends).all()


def test_too_many_alarms_is_a_binomial_tail():
    alarms = np.arange(21)
    expected = binom.sf(alarms - 1, 20, 0.1) < 0.05
    assert (too_many_alarms(alarms, np.full(21, 20), 0.9) == expected).all()
