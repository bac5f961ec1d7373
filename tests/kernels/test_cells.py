"""The kernels of promotions against slow and obvious loops."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from scdask.kernels import cells, prices

SHAPE = (3, 24)
MASKS = arrays(bool, SHAPE, fill=st.nothing())
PRICES = arrays(
    float, SHAPE, elements=st.sampled_from([np.nan, 1.0, 1.5, 1.98, 2.0]), fill=st.nothing()
)


def slow_usual_high(row, window, rank):
    window, highs = min(window, len(row)), []
    for first in range(len(row) - window + 1):
        seen = sorted((price for price in row[first : first + window] if price > 0), reverse=True)
        highs.append(seen[rank - 1] if len(seen) >= rank else seen[0] if seen else np.inf)
    least = np.array([min(highs[max(0, at - window + 1) : at + 1]) for at in range(len(row))])
    return np.where(np.isinf(least), np.nan, least)


@given(PRICES, st.integers(1, 30), st.integers(1, 3))
def test_usual_high(price, window, rank):
    for row in price:
        assert_array_equal(prices.usual_high(row, window, rank), slow_usual_high(row, window, rank))


@given(PRICES, arrays(float, SHAPE, elements=st.sampled_from([1.0, 1.95, 2.0])))
def test_a_low_regular_price_is_raised(price, regular):
    high = np.array([slow_usual_high(row, 6, 2) for row in price])
    expected = np.where(regular < 0.95 * high, high, regular)
    prices.raise_to_usual_high(regular, price, 6, 2, 0.95)
    assert_array_equal(regular, expected)


@given(MASKS, MASKS, st.integers(1, 4), st.integers(1, 6))
def test_lasting_cuts(deep, seen, shortest, reach):
    expected = np.zeros(SHAPE[1], bool)
    for own, periods in zip(deep, map(np.flatnonzero, seen), strict=True):
        breaks = (np.diff(periods) > shortest) | (np.diff(own[periods]) != 0)
        for run in np.split(periods, np.flatnonzero(breaks) + 1):
            if len(run) and own[run[0]] and run[-1] - run[0] + 1 >= shortest:
                following = min([*periods[periods > run[-1]], SHAPE[1]])
                expected[run[0] : run[-1] + 1] |= following - run[-1] <= reach
    assert_array_equal(cells.lasting_cuts(deep, seen, shortest, reach), expected)


@given(MASKS, MASKS)
def test_nearest_state(on, seen):
    state = cells.nearest_state(on, seen)
    for store, period in np.ndindex(SHAPE):
        periods = np.flatnonzero(seen[store])
        sides = [*periods[periods <= period][-1:], *periods[periods >= period][:1]]
        assert_array_equal(state[store, period], on[store, sides].mean() if sides else np.nan)


@given(MASKS, st.integers(0, 4))
def test_aftermath(promoted, length):
    owner = np.where(promoted, np.arange(SHAPE[1]), -1).astype(np.int32)
    follows, after = cells.aftermath(owner, promoted.astype(float), length)
    for store, period in np.ndindex(SHAPE):
        last = owner[store, max(0, period - length) : period].max(initial=-1)
        expected = -1 if promoted[store, period] else last
        assert (follows[store, period], after[store, period]) == (expected, expected >= 0)


@given(MASKS, arrays(float, SHAPE, elements=st.floats(0, 9)))
def test_shifted_sums(chosen, values):
    stores, periods = map(np.ascontiguousarray, np.nonzero(chosen))
    weights = 1.0 + stores
    expected = [weights @ np.roll(values, -shift, axis=1)[chosen] for shift in range(SHAPE[1])]
    assert_allclose(cells.shifted_sums(stores, periods, weights, values), expected, atol=1e-9)


@given(arrays(float, SHAPE, elements=st.floats(-9, 9)), st.integers(0, 30))
def test_fading_sums(rows, gap):
    beyond = np.abs(np.subtract.outer(*2 * [np.arange(SHAPE[1])])) - gap
    weights = np.exp(-beyond / 3) * (beyond >= 0)
    assert_allclose(cells.fading_sums(rows, 3.0, gap), rows @ weights, atol=1e-9)
