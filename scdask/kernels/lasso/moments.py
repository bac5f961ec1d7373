"""What a lasso needs from the data of one fold: covariances, gradients and held-out errors.

Each comes from a Gram matrix that all targets share or, where none is stored, from the series.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scdask._arrays import Floats, Ints
from scdask.kernels._compile.lanes import (
    DOUBLES,
    SINGLES,
    load,
    padded_zeros,
    prefetch,
    store,
    total,
    zeros,
)
from scdask.kernels._compile.steps import inlined, step
from scdask.kernels._compile.vectors import dot
from scdask.kernels.lasso.active_set import ActiveSet

Singles = NDArray[np.float32]

_TICKS = 1e4 * math.pi  # in the largest covariance; irrational, so that no fraction rounds two ways
_BLOCK = 256  # rows of a Gram matrix that are formed at a time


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
    rough: NDArray[np.int16]
    """The same as whole multiples of `tick`, or an empty array."""
    tick: Floats
    """(F + 1,)"""
    by_period: Singles
    """(T, J) the donors' series, where `rough` is empty."""
    periods: NDArray[np.uint32]
    """0 to T - 1."""
    residual: Floats
    """(T,) scratch: the current fit's residual, `_weigh`ed."""
    spare: Floats
    """(T,) scratch."""


def moments(
    series: Floats, n_donors: int, folds: Sequence[tuple[Ints, Ints]], *, exact: bool, rough: bool
) -> Moments:
    """From series and (train, test) periods. The flags say which Gram matrices to store."""
    n_rows, n_periods = series.shape
    trains = [train for train, _ in folds] + [np.arange(n_periods)]
    padded = padded_zeros(n_rows, n_periods)
    padded[:, :n_periods] = series
    width = padded.shape[1]
    data = Moments(
        series=padded,
        share=padded_zeros(len(trains), width),
        held_out=padded_zeros(len(folds), n_rows, max((len(test) for _, test in folds), default=0)),
        exact=padded_zeros(len(trains) if exact else 0, n_rows, n_donors),
        rough=padded_zeros(len(trains) if rough else 0, n_rows, n_donors, dtype=np.int16),
        # A standardised series' squares sum to T, which bounds every covariance.
        tick=np.array([n_periods / len(train) / _TICKS for train in trains]),
        by_period=padded_zeros(0 if rough else width, n_donors, dtype=np.float32),
        periods=np.arange(width, dtype=np.uint32),
        residual=padded_zeros(width),
        spare=padded_zeros(width),
    )
    if not rough:
        data.by_period[:n_periods, :n_donors] = series[:n_donors].T
    for fold, train in enumerate(trains):
        data.share[fold, train] = 1 / len(train)
        means = (padded @ data.share[fold])[:, None]
        if fold < len(folds):
            test = folds[fold][1]
            data.held_out[fold, :, : len(test)] = (series[:, test] - means) * len(test) ** -0.5
        if rough:
            centred = (np.take(series, train, axis=1) - means) * len(train) ** -0.5
            _store_gram(data, fold, centred, n_donors)
    return data


def _store_gram(data: Moments, fold: int, centred: Floats, n_donors: int) -> None:
    for start in range(0, len(centred), _BLOCK):
        rows = slice(start, start + _BLOCK)
        gram = centred[rows] @ centred[:n_donors].T
        if data.exact.size:
            data.exact[fold, rows, :n_donors] = gram
        gram *= 1 / data.tick[fold]
        data.rough[fold, rows, :n_donors] = np.rint(gram, out=gram)


@inlined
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


@step
def _subtract_fit(out: Floats, rows: Floats, active: ActiveSet) -> None:
    target, count = rows[active.state.target], active.state.count
    _subtract_rows(out, target, rows, active.members, active.weight, count, DOUBLES)


@step
def _update_residual(data: Moments, active: ActiveSet) -> None:
    if active.state.moved:
        _subtract_fit(data.residual, data.series, active)
        _weigh(data.residual, data.residual, data.share[active.state.fold])
        active.state.moved = False


@step
def fill_column(data: Moments, active: ActiveSet, donor: int) -> tuple[float, float]:
    """Put the donor's covariances with the members in ``active.column``.

    Returns its variance, and its covariance with the target.
    """
    state, series, column, members = active.state, data.series, active.column, active.members
    if data.exact.size:
        row = data.exact[state.fold, donor]
        for member in range(state.count):
            column[member] = row[members[member]]
        return row[donor], data.exact[state.fold, state.target, donor]
    weighed, width = data.spare, len(data.spare)
    _weigh(weighed, series[donor], data.share[state.fold])
    for member in range(state.count):
        column[member] = dot(series[members[member]], weighed, width)
    return dot(series[donor], weighed, width), dot(series[state.target], weighed, width)


@step
def exact_gradient(data: Moments, active: ActiveSet, donor: int) -> float:
    """The donor's covariance with the residual."""
    state = active.state
    if data.exact.size:
        row, members, w = data.exact[state.fold, donor], active.members, active.weight
        even, odd = data.exact[state.fold, state.target, donor], 0.0
        for i in range(0, state.count, 4):
            even -= row[members[i]] * w[i] + row[members[i + 2]] * w[i + 2]
            odd -= row[members[i + 1]] * w[i + 1] + row[members[i + 3]] * w[i + 3]
        return float(even + odd)
    _update_residual(data, active)
    return dot(data.series[donor], data.residual, len(data.residual))


@inlined
def _absolute_sum(vector: Floats, count: int) -> float:
    sums = zeros()
    for at in range(0, count, DOUBLES):
        sums = sums + abs(load(vector, at))
    return total(sums)


@step
def rough_gradients(data: Moments, active: ActiveSet, out: Singles) -> float:
    """Every donor's gradient in float32, up to a common sign. Returns a bound on the error."""
    state, width = active.state, len(data.residual)
    if data.rough.size:
        rows, count, tick = data.rough[state.fold], state.count, data.tick[state.fold]
        _subtract_rows(out, rows[state.target], rows, active.members, active.weight, count, SINGLES)
        ticks = 0.5 + 2**15 * _single_rounding(count)
        error = ticks * tick * (1 + _absolute_sum(active.weight, count))
    else:
        _update_residual(data, active)
        for at in range(0, len(out), SINGLES):
            store(out, at, 0.0)
        _subtract_rows(out, out, data.by_period, data.periods, data.residual, width, SINGLES)
        size = math.sqrt(width * dot(data.residual, data.residual, width))  # Cauchy-Schwarz
        tick, error = 1.0, size * _single_rounding(width)
    for at in range(0, len(out), SINGLES):
        store(out, at, load(out, at) * tick)
    return float(error)


@inlined
def _single_rounding(terms: int) -> float:
    """The most that `_subtract_rows` and a few more float32 steps lose, of the terms' sizes."""
    return (terms / 4 + 12) * 2.0**-24


@inlined
def expect(data: Moments, active: ActiveSet, donor: int) -> None:
    """Start to fetch the Gram rows of a donor that may join: they are rarely in cache."""
    if data.exact.size:
        fold, members = active.state.fold, active.members
        exact, rough = data.exact[fold, donor], data.rough[fold, donor]
        for member in range(active.state.count):
            prefetch(exact, members[member])
        prefetch(exact, donor)
        for at in range(0, len(rough), 2 * SINGLES):
            prefetch(rough, at)


@inlined
def held_out_error(data: Moments, active: ActiveSet) -> float:
    """The mean squared error over the fold's test periods."""
    rows = data.held_out[active.state.fold]
    _subtract_fit(data.spare, rows, active)
    return dot(data.spare, data.spare, rows.shape[1])
