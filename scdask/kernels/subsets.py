"""The best subsets of donors for one target: by enumeration, then forward selection with swaps.

Both searches keep a stack of chosen donors, orthogonalised in order (a Cholesky factorisation
that carries every candidate along), so that the gain from one more donor is read in O(1).

Series are standardised, so tolerances are absolute. A candidate must beat the best so far by
more than rounding: among ties, the first in the donors' order wins.
"""

from typing import NamedTuple, cast

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels._compile.jit import kernel

# Per period: the smallest fall in the squared error that counts, and the smallest squared norm
# that a donor must have outside the span of the chosen ones.
_TIE = 1e-11
_COLLINEAR = 1e-10

# Per period, added to the Gram matrix's diagonal. Rounding flatters nearly collinear sets in
# proportion to their squared weights; this costs them more, so that they never win by luck.
_RIDGE = 1e-13

# Each swap lowers the error, so none can recur; the bound guards against rounding alone.
_MOST_SWAPS = 1000

# The first candidate, typed: a literal 0 would make numba compile its callee a second time.
_ALL = cast(int, np.int64(0))


class Stack(NamedTuple):
    """Up to K chosen donors out of P. Row d describes the state with the first d chosen."""

    donors: Floats
    """(P, T) centred series."""
    gram: Floats
    """(P, P) their inner products, or (0, 0) to compute rows when they are needed."""
    chosen: Ints
    """(K,)"""
    coordinates: Floats
    """(K, P) each donor along the d-th orthogonal direction."""
    along: Floats
    """(K,) the target along it."""
    left: Floats
    """(K + 1, P) squared norm of each donor's residual."""
    cross: Floats
    """(K + 1, P) inner product of each donor's residual with the target's."""
    explained: Floats
    """(K + 1,) fall in the target's sum of squares."""


def new_stack(donors: Floats, gram: Floats, largest: int) -> Stack:
    """An empty stack with room for ``largest`` donors."""
    layers = (largest + 1, len(donors))
    return Stack(
        donors=donors,
        gram=gram,
        chosen=np.zeros(largest, dtype=np.int64),
        coordinates=np.zeros((largest, len(donors))),
        along=np.zeros(largest),
        left=np.zeros(layers),
        cross=np.zeros(layers),
        explained=np.zeros(largest + 1),
    )


@kernel
def best_subsets(stack: Stack, exact_size: int) -> tuple[Ints, Floats]:
    """For each k up to K, the best found set of at most k donors and its least-squares weights.

    The caller fills row 0 of ``stack.left`` and ``stack.cross``; a zero in the first bars a donor.
    Sets of up to ``exact_size`` donors are the best there are. Row k - 1 of the two (K, K) results
    holds a set and its weights, padded with -1 and 0.
    """
    largest = len(stack.chosen)
    members = np.full((largest, largest), -1, dtype=np.int64)
    weights = np.zeros((largest, largest))
    for donor in range(len(stack.donors)):
        stack.left[0, donor] += _RIDGE * stack.donors.shape[1]
    sets, explained = _enumerate(stack, exact_size)
    count = 0
    for size in range(1, largest + 1):
        if size > exact_size:
            count = _grow(stack, count)
        elif explained[size] > stack.explained[count] + _TIE * stack.donors.shape[1]:
            count = size
            for depth in range(size):
                _push(stack, depth, sets[size, depth], _ALL)
        for depth in range(count - 1, -1, -1):
            row, rest = stack.coordinates[depth], stack.along[depth]
            for later in range(depth + 1, count):
                rest -= row[stack.chosen[later]] * weights[size - 1, later]
            members[size - 1, depth] = stack.chosen[depth]
            weights[size - 1, depth] = rest / row[stack.chosen[depth]]
    return members, weights


@kernel
def _enumerate(stack: Stack, largest: int) -> tuple[Ints, Floats]:
    """By size, the best independent set and what it explains, from one depth-first walk."""
    n_donors, n_periods = stack.donors.shape
    sets = np.zeros((largest + 1, largest), dtype=np.int64)
    best = np.zeros(largest + 1)
    depth = first = _ALL
    while True:
        to_beat = best[depth + 1] - stack.explained[depth]
        donor, gain = _best_addition(
            stack.left[depth, first:], stack.cross[depth, first:], to_beat, n_periods
        )
        if donor >= 0:
            best[depth + 1] = stack.explained[depth] + gain
            for earlier in range(depth):
                sets[depth + 1, earlier] = stack.chosen[earlier]
            sets[depth + 1, depth] = first + donor

        # Go on to the next set that has room to grow and a donor after its last.
        donor = first if depth + 1 < largest else n_donors
        while donor >= n_donors - 1 or stack.left[depth, donor] <= _COLLINEAR * n_periods:
            if donor < n_donors - 1:
                donor += 1
            elif depth > 0:
                depth -= 1
                donor = stack.chosen[depth] + 1
            else:
                return sets, best
        first = donor + 1
        _push(stack, depth, donor, first)
        depth += 1


@kernel
def _grow(stack: Stack, count: int) -> int:
    """Add the donor that helps most, if any does, and swap until no single swap helps."""
    donor, _ = _best_addition(stack.left[count], stack.cross[count], 0.0, stack.donors.shape[1])
    if donor < 0:
        return count
    _push(stack, count, donor, _ALL)
    for _ in range(_MOST_SWAPS):
        leaving, entering = _best_swap(stack, count + 1)
        if entering < 0:
            break
        for depth in range(leaving, count):
            _push(stack, depth, stack.chosen[depth + 1], _ALL)
        _push(stack, count, entering, _ALL)
    return count + 1


@kernel
def _best_swap(stack: Stack, count: int) -> tuple[int, int]:
    """The depth that should leave and the donor that should enter; -1 if no swap helps."""
    n_donors, n_periods = stack.donors.shape
    coordinates, now_left, now_cross = stack.coordinates, stack.left[count], stack.cross[count]
    direction, left, cross = np.empty(count), np.empty(n_donors), np.empty(n_donors)
    leaving, entering, best = -1, -1, 0.0
    # The last donor was the best addition to the others, so it cannot be bettered.
    for out in range(count - 1):
        # Dropping a donor frees the one direction that is orthogonal to all the other chosen.
        norm = lost = 0.0
        for depth in range(out, count):
            rest = 1.0 if depth == out else 0.0
            for earlier in range(out, depth):
                rest -= direction[earlier] * coordinates[earlier, stack.chosen[depth]]
            direction[depth] = rest / coordinates[depth, stack.chosen[depth]]
            norm += direction[depth] ** 2
        freed = np.zeros(n_donors)
        for depth in range(out, count):
            share = direction[depth] / np.sqrt(norm)
            lost += share * stack.along[depth]
            _add_multiple(freed, share, coordinates[depth])
        for donor in range(n_donors):
            left[donor] = now_left[donor] + freed[donor] ** 2
            cross[donor] = now_cross[donor] + freed[donor] * lost
        left[stack.chosen[out]] = 0
        donor, gain = _best_addition(left, cross, lost**2 + best, n_periods)
        if donor >= 0:
            leaving, entering, best = out, donor, gain - lost**2
    return leaving, entering


@kernel
def _best_addition(
    left: Floats, cross: Floats, to_beat: float, n_periods: int
) -> tuple[int, float]:
    """The donor whose gain ``cross^2 / left`` is largest, and that gain; -1 if it is too small."""
    best, bar = -1, to_beat + _TIE * n_periods
    for donor in range(len(left)):
        if cross[donor] ** 2 > bar * left[donor] and left[donor] > _COLLINEAR * n_periods:
            best, to_beat = donor, cross[donor] ** 2 / left[donor]
            bar = to_beat + _TIE * n_periods
    return best, to_beat


@kernel
def _push(stack: Stack, depth: int, donor: int, first: int) -> None:
    """Choose a donor at this depth, and update the candidates from ``first`` on."""
    row = stack.coordinates[depth, first:]
    if len(stack.gram):
        products = stack.gram[donor, first:]
    else:
        products = stack.donors[first:] @ stack.donors[donor]
    for other in range(len(row)):
        row[other] = products[other]
    if donor >= first:
        row[donor - first] += _RIDGE * stack.donors.shape[1]
    for earlier in range(depth):
        _add_multiple(row, -stack.coordinates[earlier, donor], stack.coordinates[earlier, first:])

    scale = 1 / np.sqrt(stack.left[depth, donor])
    along = stack.cross[depth, donor] * scale
    left, next_left = stack.left[depth, first:], stack.left[depth + 1, first:]
    cross, next_cross = stack.cross[depth, first:], stack.cross[depth + 1, first:]
    for other in range(len(row)):
        row[other] *= scale
        next_left[other] = left[other] - row[other] ** 2
        next_cross[other] = cross[other] - row[other] * along
    stack.chosen[depth] = donor
    stack.along[depth] = along
    stack.explained[depth + 1] = stack.explained[depth] + along**2


@kernel
def _add_multiple(total: Floats, factor: float, row: Floats) -> None:
    for index in range(len(total)):
        total[index] += factor * row[index]
