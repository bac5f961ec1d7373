"""Regular prices and the runs of periods below them. Arrays are (stores, periods)."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.jit import kernel


@kernel
def carry_forward(values: Floats, most: int) -> Floats:
    """Repeat each positive value over at most `most` periods that have none."""
    carried = np.empty(values.shape)
    for store in range(values.shape[0]):
        last, age = np.nan, 0
        for period in range(values.shape[1]):
            value = values[store, period]
            seen = value > 0
            last = value if seen else last
            age = 0 if seen else age + 1
            carried[store, period] = last if age <= most else np.nan
    return carried


@kernel
def trailing_median(price: Floats, window: int) -> Floats:
    """The median of the `window` periods before each one, without their NaNs."""
    median = np.empty(price.shape)
    # The window in order, with infinity for a NaN, and the same without its oldest price.
    ordered, rest = np.empty(window + 1), np.empty(window + 1)
    rest[0] = -np.inf
    for store in range(price.shape[0]):
        ordered.fill(np.inf)
        size, middle = 0, np.nan
        for period in range(price.shape[1]):
            median[store, period] = middle
            new = price[store, period]
            old = price[store, period - window] if period >= window else np.nan
            new, old = np.inf if np.isnan(new) else new, np.inf if np.isnan(old) else old
            if new == old:  # prices seldom move, so this is the usual case
                continue
            for index in range(window):
                here, above = ordered[index], ordered[index + 1]
                rest[index + 1] = here if here < old else above
            for index in range(window):
                below, here = rest[index], rest[index + 1]
                here = here if here < new else new
                ordered[index] = here if here > below else below
            size += int(old == np.inf) - int(new == np.inf)
            middle = (ordered[(size - 1) // 2] + ordered[size // 2]) / 2 if size else np.nan
    return median


@kernel
def _run_end(price: Floats, start: int, ceiling: float) -> int:
    """The first period from `start` on whose price is not under `ceiling`."""
    stop = start
    while stop < len(price) and price[stop] < ceiling:
        stop += 1
    return stop


@kernel
def hold_through_cuts(regular: Floats, price: Floats, share: float, longest: int) -> None:
    """Keep `regular` at its value from before each cut, so that a long cut cannot drag it down.

    A cut is a run of prices under `share` of that value. One of over `longest` periods is a new
    regular price, which `regular` is left to follow.
    """
    for store in range(price.shape[0]):
        period, was_cut = 0, False
        while period < price.shape[1]:
            held = regular[store, period]
            is_cut = price[store, period] < share * held
            stop = period + 1
            if is_cut and not was_cut:
                end = _run_end(price[store], period, share * held)
                if end - period <= longest:
                    stop = min(end + 1, price.shape[1])
                    is_cut = False
                    for inside in range(period, stop):
                        regular[store, inside] = held
            period, was_cut = stop, is_cut


@kernel
def raise_to_usual_high(
    regular: Floats, price: Floats, window: int, rank: int, share: float
) -> None:
    """Put the usual high in place of a regular price that is unknown, or under `share` of it."""
    for store in range(price.shape[0]):
        own, highest, lowest = regular[store], 0.0, np.inf
        for period in range(len(own)):
            highest = price[store, period] if price[store, period] > highest else highest
            lowest = own[period] if own[period] < lowest else lowest
        if lowest >= share * highest:  # the usual case, in which all highs are about the same
            for period in range(len(own)):
                if np.isnan(own[period]) and price[store, period] > 0:
                    own[period] = min(lowest, highest)
            continue
        high = usual_high(price[store], window, rank)
        for period in range(len(own)):
            if not own[period] >= share * high[period] and not np.isnan(high[period]):
                own[period] = high[period]


@kernel
def usual_high(price: Floats, window: int, rank: int) -> Floats:
    """One store's price with every dip of under `window` periods filled; NaN with none in reach.

    That is the least, over the windows that hold a period, of the window's high, so a lasting
    change is followed at once. A high must be reached `rank` times, or it is taken for a slip.
    """
    window = min(window, len(price))
    n_windows = len(price) - window + 1
    highs, top = np.empty(n_windows), np.empty(rank)
    n_high, high, peak = 0, -np.inf, -np.inf
    for first in range(n_windows):
        new = price[first + window - 1]
        if first:
            n_high += int(new >= high) - int(price[first - 1] >= high)
        if n_high < rank or new > high:
            high, peak, n_high = _high_of(price[first : first + window], top)
        highs[first] = high if high > 0 else peak if peak > 0 else np.inf

    usual, rising = np.empty(len(price)), np.empty(n_windows, np.int64)
    head = tail = 0  # of `rising`, a queue of the windows whose high may yet be the least
    for period in range(len(price)):
        if period < n_windows:
            while tail > head and highs[rising[tail - 1]] >= highs[period]:
                tail -= 1
            rising[tail] = period
            tail += 1
        head += rising[head] + window <= period
        usual[period] = highs[rising[head]] if highs[rising[head]] < np.inf else np.nan
    return usual


@kernel
def _high_of(prices: Floats, top: Floats) -> tuple[float, float, int]:
    """The ``len(top)``-th highest, the highest, and how many reach the former."""
    top.fill(-np.inf)
    for price in prices:
        if price > top[-1]:
            place = len(top) - 1
            while place and price > top[place - 1]:
                top[place] = top[place - 1]
                place -= 1
            top[place] = price
    count = 0
    for price in prices:
        count += price >= top[-1]
    return top[-1], top[0], count if top[-1] > 0 else 0
