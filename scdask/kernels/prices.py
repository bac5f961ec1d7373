"""Regular prices and the runs of periods below them. Arrays are (stores, periods)."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels.jit import kernel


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
    ordered = np.empty(window + 1)
    for store in range(price.shape[0]):
        size, middle = 0, np.nan
        for period in range(price.shape[1]):
            median[store, period] = middle
            new = price[store, period]
            old = price[store, period - window] if period >= window else np.nan
            if new == old:  # prices seldom move, so this is the usual case
                continue
            hole = size
            if np.isnan(old):
                size += 1
            else:
                hole = 0
                for index in range(size):
                    hole += ordered[index] < old
            # Slide the hole that the old price leaves to where the new one belongs.
            while hole + 1 < size and not ordered[hole + 1] >= new:
                ordered[hole] = ordered[hole + 1]
                hole += 1
            while hole > 0 and ordered[hole - 1] > new:
                ordered[hole] = ordered[hole - 1]
                hole -= 1
            ordered[hole] = new
            size -= np.isnan(new)  # a NaN has slid to the end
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
