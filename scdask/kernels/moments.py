"""What a lasso needs from the data of one fold: covariances, gradients and held-out errors.

Each comes from a Gram matrix that all targets share or, where none is stored, from the series.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scdask._arrays import Floats
from scdask.kernels.active_set import ActiveSet, dot, inlined, step
from scdask.kernels.lanes import DOUBLES, SINGLES, load, store, total, zeros

Singles = NDArray[np.float32]

_SINGLE_ROUNDING = 2.0**-24


class Moments(NamedTuple):
    """N standardised series, J donors first, in F folds. Fold F trains on all T periods."""

    series: Floats
    """(N, T)"""
    share: Floats
    """(F + 1, T) one over the number of training periods in each of them, else zero."""
    held_out: Floats
    """(F, N, n) the test periods less the training mean, over the root of their number."""
    exact: Floats
    """(F + 1, N, J) covariances over the training periods, or an empty array."""
    rough: Singles
    """The same in float32, or an empty array."""
    by_period: Singles
    """(T, J) the donors' series, where `rough` is empty."""
    periods: NDArray[np.uint32]
    """0 to T - 1."""
    residual: Floats
    """(T,) scratch: the current fit's residual, `_weigh`ed."""
    spare: Floats
    """(T,) scratch."""


@step
def _subtract_rows(
    out: Any, start: Any, rows: Any, chosen: Any, multiples: Floats, count: int, lanes: int
) -> None:
    """``out = start - multiples @ rows[chosen]``. Multiples are zero from ``count`` on."""
    width = rows.shape[1]
    for at in range(0, width, lanes):
        store(out, at, load(start, at))
    for i in range(0, count, 4):
        r0, r1 = rows[chosen[i]], rows[chosen[i + 1]]
        r2, r3 = rows[chosen[i + 2]], rows[chosen[i + 3]]
        c0, c1, c2, c3 = multiples[i], multiples[i + 1], multiples[i + 2], multiples[i + 3]
        for at in range(0, width, lanes):
            part = load(r0, at) * c0 + load(r1, at) * c1 + load(r2, at) * c2 + load(r3, at) * c3
            store(out, at, load(out, at) - part)


@step
def _weigh(out: Floats, values: Floats, share: Floats) -> None:
    """Make ``out . x`` the covariance of any x with the values over the training periods."""
    mean = dot(values, share, len(share))
    for at in range(0, len(share), DOUBLES):
        store(out, at, (load(values, at) - mean) * load(share, at))


@inlined
def _subtract_fit(out: Floats, rows: Floats, active: ActiveSet) -> None:
    target, count = rows[active.state.target], active.state.count
    _subtract_rows(out, target, rows, active.members, active.weight, count, DOUBLES)


@inlined
def _update_residual(data: Moments, active: ActiveSet) -> None:
    if active.state.moved:
        _subtract_fit(data.residual, data.series, active)
        _weigh(data.residual, data.residual, data.share[active.state.fold])
        active.state.moved = False


@inlined
def fill_column(data: Moments, active: ActiveSet, donor: int) -> tuple[float, float]:
    """Put the donor's covariances with the members in ``active.column``.

    Returns its variance, and its covariance with the target.
    """
    state, series = active.state, data.series
    if data.exact.size:
        row = data.exact[state.fold, donor]
        for member in range(state.count):
            active.column[member] = row[active.members[member]]
        return row[donor], data.exact[state.fold, state.target, donor]
    weighed, width = data.spare, len(data.spare)
    _weigh(weighed, series[donor], data.share[state.fold])
    for member in range(state.count):
        active.column[member] = dot(series[active.members[member]], weighed, width)
    return dot(series[donor], weighed, width), dot(series[state.target], weighed, width)


@inlined
def exact_gradient(data: Moments, active: ActiveSet, donor: int) -> float:
    """The donor's covariance with the residual."""
    state = active.state
    if data.exact.size:
        row, fitted = data.exact[state.fold, donor], 0.0
        for member in range(state.count):
            fitted += row[active.members[member]] * active.weight[member]
        return float(data.exact[state.fold, state.target, donor] - fitted)
    _update_residual(data, active)
    return dot(data.series[donor], data.residual, len(data.residual))


@inlined
def _absolute_sum(vector: Floats, count: int) -> float:
    sums = zeros()
    for at in range(0, count, DOUBLES):
        sums = sums + abs(load(vector, at))
    return total(sums)


@inlined
def rough_gradients(data: Moments, active: ActiveSet, out: Singles) -> float:
    """Every donor's gradient in float32, up to a common sign. Returns a bound on the error."""
    state, share, width = active.state, data.share[active.state.fold], len(data.residual)
    # Standardised series have squares that sum to at most T, which bounds every term.
    if data.rough.size:
        rows, terms = data.rough[state.fold], state.count
        _subtract_rows(out, rows[state.target], rows, active.members, active.weight, terms, SINGLES)
        size = (1 + _absolute_sum(active.weight, terms)) * width * dot(share, share, width)
    else:
        _update_residual(data, active)
        for at in range(0, len(out), SINGLES):
            store(out, at, 0.0)
        terms = width
        _subtract_rows(out, out, data.by_period, data.periods, data.residual, terms, SINGLES)
        size = math.sqrt(width * dot(data.residual, data.residual, width))
    return float((terms / 4 + 12) * _SINGLE_ROUNDING * size)


@inlined
def held_out_error(data: Moments, active: ActiveSet) -> float:
    """The mean squared error over the fold's test periods."""
    rows = data.held_out[active.state.fold]
    _subtract_fit(data.spare, rows, active)
    return dot(data.spare, data.spare, rows.shape[1])
