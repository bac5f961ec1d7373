"""Standardised one-step errors of many series under one filter, a series in each SIMD lane.

Their inner products are those of the series in the inverse covariance of the observations.
"""

import numpy as np
from numpy.typing import NDArray

from scdask._arrays import Floats, Ints
from scdask.kernels._compile.jit import kernel
from scdask.kernels._compile.lanes import DOUBLES, gather, load, store, zeros
from scdask.kernels._compile.routines import leaf, routine
from scdask.kernels.structural.kalman import (
    LEVEL,
    SLOPE,
    Filtered,
    StateSpace,
    new_record,
    run_filter,
    steady_precision,
)

_Starts = NDArray[np.uint64]  # where each lane's series begins in the flattened rows


@kernel
def filter_rows(
    model: StateSpace, variances: Floats, series: Floats, rows: Ints
) -> tuple[Floats, float]:
    """The errors (len(rows), G) of some rows of `series`, and the filter's steady precision."""
    record = new_record(model)
    run_filter(model, variances, series[0], record)
    white, out = _whiten(model, record, series, rows), np.zeros((len(rows), series.shape[1]))
    for n in range(len(rows)):
        for t in range(white.shape[1] // DOUBLES):
            out[n, t] = white[n // DOUBLES, t * DOUBLES + n % DOUBLES]
    return out, steady_precision(record)


@routine
def white_products(model: StateSpace, record: Filtered, series: Floats, rows: Ints) -> Floats:
    """The inner products of these rows' errors, in the first rows and columns of a square."""
    white = _whiten(model, record, series, rows)
    products = np.empty((len(white) * DOUBLES, len(white) * DOUBLES))
    for first in range(0, len(rows), 4):
        for group in range(first // DOUBLES + 1):
            _multiply_four(white, first, group, products)
    for a in range(len(rows)):
        for b in range(a):
            products[b, a] = products[a, b]
    return products


@routine
def _aligned_rows(n_rows: int, length: int) -> Floats:
    """Uninitialised rows of `length` whole lanes, which start on a cache line."""
    count = n_rows * length * DOUBLES
    memory = np.empty(count + DOUBLES)
    start = -np.int64(memory.ctypes.data // 8) % DOUBLES
    return memory[start : start + count].reshape(n_rows, length * DOUBLES)


@routine
def _whiten(model: StateSpace, record: Filtered, series: Floats, rows: Ints) -> Floats:
    """A row for each group of `DOUBLES` series: their errors, up to the last observed period."""
    length = len(model.observed)
    while length and not model.observed[length - 1]:
        length -= 1
    roots, starts, flat = np.empty(length), np.empty(DOUBLES, np.uint64), series.ravel()
    for t in range(length):
        roots[t] = np.sqrt(record.precision[t])
    white = _aligned_rows((len(rows) + DOUBLES - 1) // DOUBLES, length)
    for group in range(len(white)):
        for lane in range(DOUBLES):  # spare lanes repeat the last row
            starts[lane] = rows[min(group * DOUBLES + lane, len(rows) - 1)] * series.shape[1]
        if model.season:
            ring = np.zeros((model.season, DOUBLES))
            _whiten_seasonal(model.loadings, record.gain, roots, flat, starts, ring, white[group])
        else:
            _whiten_trend(record.gain, roots, flat, starts, white[group])
    return white


@leaf
def _whiten_trend(gain: Floats, roots: Floats, flat: Floats, starts: _Starts, out: Floats) -> None:
    level = slope = zeros()
    for t in range(len(roots)):
        errors = gather(flat[t:], starts, 0) - level
        store(out, t * DOUBLES, errors * roots[t])
        level = level + slope + errors * (gain[t, LEVEL] + gain[t, SLOPE])
        slope = slope + errors * gain[t, SLOPE]


@leaf
def _whiten_seasonal(
    loadings: Floats,
    gain: Floats,
    roots: Floats,
    flat: Floats,
    starts: _Starts,
    ring: Floats,
    out: Floats,
) -> None:
    """`ring` (S, DOUBLES) is zeroed memory for the seasonal part of the state."""
    level = slope = zeros()
    now = 0
    for t in range(len(roots)):
        signal = level * loadings[0, t] + load(ring[now], 0) * loadings[1, t]
        errors = gather(flat[t:], starts, 0) - signal
        store(out, t * DOUBLES, errors * roots[t])
        slope = slope + errors * gain[t, SLOPE]
        level = level + slope + errors * gain[t, LEVEL]
        now = now + 1 if now + 1 < len(ring) else 0
        newest = zeros()
        for i in range(len(ring)):
            if i != now:
                value = load(ring[i], 0) + errors * gain[t, 2 + i]
                store(ring[i], 0, value)
                newest = newest - value
        store(ring[now], 0, newest)


@leaf
def _multiply_four(white: Floats, first: int, group: int, products: Floats) -> None:
    """Fill in the products of four series, from `first` on, with those of one group."""
    own, others, lane = white[first // DOUBLES], white[group], first % DOUBLES
    w, x, y, z = own[lane:], own[lane + 1 :], own[lane + 2 :], own[lane + 3 :]
    a = b = c = d = zeros()
    for t in range(len(others) // DOUBLES):
        values, at = load(others, t * DOUBLES), np.uint64(t * DOUBLES)
        a, b, c, d = a + values * w[at], b + values * x[at], c + values * y[at], d + values * z[at]
    store(products[first], group * DOUBLES, a)
    store(products[first + 1], group * DOUBLES, b)
    store(products[first + 2], group * DOUBLES, c)
    store(products[first + 3], group * DOUBLES, d)
