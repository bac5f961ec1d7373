"""Choose each target's penalty by cross-validation, and fit it."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from scdask._arrays import Floats, Ints
from scdask.kernels.active_set import STATE, ActiveSet, clear, forget_factor, step
from scdask.kernels.jit import kernel
from scdask.kernels.lanes import padded_zeros
from scdask.kernels.lasso_step import SOLVED, SPARE_SLOTS, Screen, solve
from scdask.kernels.moments import (
    Moments,
    Singles,
    exact_gradient,
    held_out_error,
    rough_gradients,
)

_STRIDE = 0.75  # from one penalty to the next, where only the last one matters
_NEGLIGIBLE = 1e-12  # a correlation, or a relative gain in error, that is only rounding


class Search(NamedTuple):
    """What to try for each target."""

    grid: Floats
    """Falling penalties, as multiples of the largest useful one unless `fixed`."""
    fixed: bool
    """Whether the grid is scikit-learn's ``alpha``."""
    l1_ratios: Floats
    patience: int
    spread: Floats
    """(N,) the standard deviation that was divided out of each series."""
    penalised_spread: Floats
    """(J,) that of each donor as the penalty sees it."""
    target_spread: Floats
    """(N,) that of each target as the penalty sees it."""


class Workspace(NamedTuple):
    """The memory of one `ActiveSet` and one `Screen` for each fold."""

    states: NDArray[Any]
    members: NDArray[np.uint32]
    vectors: Floats
    triangles: Floats
    screens: Singles
    score: Singles
    nominees: NDArray[np.uint32]
    factors: Floats
    errors: Floats


def workspace(n_paths: int, n_donors: int, capacity: int, n_penalties: int) -> Workspace:
    """Room for active sets of at least ``capacity`` members."""
    vectors = padded_zeros(n_paths, 6, capacity + SPARE_SLOTS)
    slots = vectors.shape[-1]
    return Workspace(
        states=np.zeros(n_paths, STATE),
        members=np.zeros((n_paths, slots), np.uint32),
        vectors=vectors,
        triangles=padded_zeros(n_paths, slots, slots),
        screens=padded_zeros(n_paths, 3, n_donors, dtype=np.float32),
        score=padded_zeros(n_donors, dtype=np.float32),
        nominees=np.zeros(n_donors, np.uint32),
        factors=np.zeros(n_donors),
        errors=np.zeros(n_penalties),
    )


@numba.njit(inline="always")  # a call cannot return a reference to a record
def _path(work: Workspace, fold: int) -> tuple[ActiveSet, Screen]:
    v, s = work.vectors[fold], work.screens[fold]
    state, members, factor = work.states[fold], work.members[fold], work.triangles[fold]
    state.moved = True  # the folds share one residual
    return (
        ActiveSet(state, members, v[0], v[1], v[2], v[3], v[4], v[5], factor, s[0]),
        Screen(s[1], s[2], work.score, work.nominees, work.factors),
    )


@step
def _restart(data: Moments, work: Workspace, fold: int, target: int) -> None:
    """Put a fold's path where all weights are zero."""
    active, screen = _path(work, fold)
    forget_factor(active)
    clear(active.weight, len(active.weight))
    clear(active.toll, len(active.toll))
    state = active.state
    state.fold, state.target, state.frail = fold, target, False
    state.penalty = state.ridge = state.last_step = 0.0
    for donor in range(len(screen.factors)):
        active.reach[donor] = 0.0 if donor == target else 1 / screen.factors[donor]
    rough_gradients(data, active, screen.gradient)


@step
def _largest_useful_penalty(data: Moments, work: Workspace, target: int) -> float:
    whole = len(work.states) - 1
    _restart(data, work, whole, target)
    active, _ = _path(work, whole)
    largest = 0.0
    for donor in range(len(work.factors)):
        correlation = abs(exact_gradient(data, active, donor))
        if donor != target and correlation > _NEGLIGIBLE:
            largest = max(largest, correlation / work.factors[donor])
    return largest


@step
def _descend(
    data: Moments, work: Workspace, fold: int, largest: float, penalty: float, ridge_ratio: float
) -> int:
    """Solve for a penalty, in strides from where the path stands if that is far above."""
    active, screen = _path(work, fold)
    current = active.state.penalty if active.state.penalty else largest
    while True:
        current *= _STRIDE
        arrived = current <= max(penalty, _NEGLIGIBLE * largest)
        if arrived:
            current = penalty
        final = arrived and fold == len(work.states) - 1
        status = solve(data, active, screen, current, ridge_ratio * current, final)
        if arrived or status != SOLVED:
            return status


@step
def _cross_validate(
    data: Moments, work: Workspace, search: Search, largest: float, unit: float, ridge_ratio: float
) -> int:
    """The best position in the grid, or a failure. Errors are left in ``work.errors``."""
    errors, best, done = work.errors, 0, 0
    while True:
        # The search cannot stop before here, so each fold runs on while its rows are in cache.
        stop = min(best + search.patience + 1, len(search.grid))
        if stop == done:
            return best
        for position in range(done, stop):
            errors[position] = 0.0
        for fold in range(len(work.states) - 1):
            for position in range(done, stop):
                penalty = unit * search.grid[position]
                status = _descend(data, work, fold, largest, penalty, ridge_ratio)
                if status != SOLVED:
                    return status
                errors[position] += held_out_error(data, _path(work, fold)[0])
        for position in range(done, stop):
            if errors[position] < errors[best] * (1 - _NEGLIGIBLE):
                best = position
        done = stop


@step
def _fit(data: Moments, work: Workspace, search: Search, target: int, weights: Floats) -> int:
    for donor in range(len(work.factors)):
        work.factors[donor] = search.target_spread[target] / search.penalised_spread[donor]
    largest = _largest_useful_penalty(data, work, target)
    if largest == 0:
        return SOLVED
    n_folds = len(work.states) - 1
    least, penalty, ridge_ratio = math.inf, largest, 0.0
    for l1_ratio in search.l1_ratios:
        unit = l1_ratio / search.spread[target] ** 2 if search.fixed else largest
        for fold in range(n_folds):
            _restart(data, work, fold, target)
        best = _cross_validate(data, work, search, largest, unit, 1 / l1_ratio - 1)
        if best < 0:
            return best
        if work.errors[best] < least * (1 - _NEGLIGIBLE):
            least = work.errors[best]
            penalty, ridge_ratio = unit * search.grid[best], 1 / l1_ratio - 1
    status = _descend(data, work, n_folds, largest, penalty, ridge_ratio)
    if status == SOLVED:
        active, _ = _path(work, n_folds)
        for member in range(active.state.count):
            weights[active.members[member]] = active.weight[member]
    return status


@kernel
def fit_targets(
    data: Moments, work: Workspace, search: Search, targets: Ints, weights: Floats, status: Ints
) -> None:
    """Fill in the weights (B, J) on the standardised series, and each target's status."""
    for row in range(len(targets)):
        status[row] = _fit(data, work, search, targets[row], weights[row])
