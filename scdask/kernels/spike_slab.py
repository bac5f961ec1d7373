"""Sweeps over the donors of a spike-and-slab regression whose Gram matrix does not change.

With A the members, G the Gram matrix, c the donors' products with the target and
H = (G[A, A] + ridge I)^-1, the screen keeps for each other donor j

    schur[j] = G[j, j] + ridge - G[j, A] H G[A, j]
    score[j] = c[j] - G[j, A] H c[A]

so that weighing a donor costs O(1), and only moving one in or out costs O(J |A|).
"""

from typing import NamedTuple

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels.jit import kernel


class Regression(NamedTuple):
    """A fixed regression of one target on J donors, with noise of unit variance."""

    design: Floats
    """(J, n) rows whose inner products make G."""
    gram: Floats
    """(J, J) G, or empty if its rows are to be computed on demand."""
    diagonal: Floats
    """(J,) of G."""
    moments: Floats
    """(J,) c."""
    ridge: float
    """The slab's precision."""


class Screen(NamedTuple):
    """A subset of at most K donors, with what it takes to weigh every change of one donor."""

    regression: Regression
    size: Ints
    """(1,) how many members there are."""
    members: Ints
    """(K,)"""
    slots: Ints
    """(J,) each donor's place among the members, or -1."""
    rows: Floats
    """(K, J) the members' rows of G, where G is not stored."""
    inverse: Floats
    """(K, K) H."""
    weights: Floats
    """(K,) H c[A]."""
    schur: Floats
    score: Floats


def new_screen(regression: Regression, capacity: int) -> Screen:
    """A screen that is ready for `reset`."""
    n_donors = len(regression.moments)
    return Screen(
        regression,
        size=np.zeros(1, np.int64),
        members=np.empty(capacity, np.int64),
        slots=np.empty(n_donors, np.int64),
        rows=np.empty((0 if len(regression.gram) else capacity, n_donors)),
        inverse=np.empty((capacity, capacity)),
        weights=np.empty(capacity),
        schur=np.empty(n_donors),
        score=np.empty(n_donors),
    )


@kernel
def reset(screen: Screen, members: Ints) -> None:
    """Start afresh from these members, which also sheds the rounding of earlier updates."""
    regression = screen.regression
    screen.size[0] = 0
    for j in range(len(screen.slots)):
        screen.slots[j] = -1
        screen.schur[j] = regression.diagonal[j] + regression.ridge
        screen.score[j] = regression.moments[j]
    for donor in members:
        flip(screen, donor)


@kernel
def sweep(
    screen: Screen, donors: Ints, log_odds: float, noise: float, rng: np.random.Generator
) -> tuple[Ints, float]:
    """Offer each donor a Metropolis flip; return those that flipped and the gain in log density.

    `log_odds` is the prior's for including a donor. The sweep runs forwards or backwards at
    random. That makes it reversible, and so fit to be a proposal for another density.
    """
    slots, schur, score, ridge = screen.slots, screen.schur, screen.score, screen.regression.ridge
    flipped, count, total = np.empty(len(donors), np.int64), 0, 0.0
    backwards, half_precision = rng.random() < 0.5, 0.5 / noise
    for turn in range(len(donors)):
        donor = donors[len(donors) - 1 - turn if backwards else turn]
        slot, bar = slots[donor], -rng.standard_exponential()
        if slot < 0:
            spread = max(schur[donor], ridge)
            gain = log_odds + half_precision * score[donor] ** 2 / spread
            # The Occam factor can only lower the gain: most donors need no logarithm.
            if gain < bar or screen.size[0] == len(screen.members):
                continue
            gain += 0.5 * np.log(ridge / spread)
        else:
            variance = screen.inverse[slot, slot]
            gain = -log_odds - half_precision * screen.weights[slot] ** 2 / variance
            gain -= 0.5 * np.log(ridge * variance)
        if gain > bar:
            flip(screen, donor)
            flipped[count] = donor
            count += 1
            total += gain
    return flipped[:count], total


@kernel
def flip(screen: Screen, donor: int) -> None:
    """Move a donor into the subset or out of it."""
    inverse, weights, size, slot = (
        screen.inverse,
        screen.weights,
        screen.size[0],
        screen.slots[donor],
    )
    # Either way H changes by `step` times the outer product of `direction`.
    if slot < 0:
        step = 1 / max(screen.schur[donor], screen.regression.ridge)
        pull = screen.score[donor]
        direction = _enter(screen, donor)
    else:
        step, pull = -1 / inverse[slot, slot], weights[slot]
        direction = inverse[slot, :size].copy()
    for a in range(len(direction)):
        weights[a] += step * pull * direction[a]
        for b in range(len(direction)):
            inverse[a, b] += step * direction[a] * direction[b]
    change, schur, score = _combine_rows(screen, direction), screen.schur, screen.score
    for j in range(len(change)):
        schur[j] -= step * change[j] * change[j]
        score[j] -= step * pull * change[j]
    if slot >= 0:
        schur[donor], score[donor] = -step, -step * pull
        _leave(screen, donor)


@kernel
def _enter(screen: Screen, donor: int) -> Floats:
    """Give a donor the next slot, at weight zero; return its residual's weights on the members."""
    regression, inverse, members = screen.regression, screen.inverse, screen.members
    slot = screen.size[0]
    if len(regression.gram):
        row = regression.gram[donor]
    else:
        row = np.dot(regression.design, regression.design[donor], screen.rows[slot])
    direction = np.zeros(slot + 1)
    for a in range(slot):
        product = row[members[a]]
        for b in range(slot):
            direction[b] -= product * inverse[a, b]
    direction[slot] = 1.0
    for a in range(slot + 1):
        inverse[a, slot] = inverse[slot, a] = 0.0
    members[slot], screen.slots[donor], screen.weights[slot] = donor, slot, 0.0
    screen.size[0] += 1
    return direction


@kernel
def _leave(screen: Screen, donor: int) -> None:
    """Hand a donor's slot to the last member."""
    inverse, rows, slot, last = screen.inverse, screen.rows, screen.slots[donor], screen.size[0] - 1
    for a in range(last + 1):
        inverse[slot, a] = inverse[last, a]
    for a in range(last + 1):
        inverse[a, slot] = inverse[a, last]
    if len(rows):
        for j in range(rows.shape[1]):
            rows[slot, j] = rows[last, j]
    screen.weights[slot], screen.members[slot] = screen.weights[last], screen.members[last]
    screen.slots[screen.members[slot]] = slot
    screen.slots[donor] = -1
    screen.size[0] = last


@kernel
def _combine_rows(screen: Screen, direction: Floats) -> Floats:
    """direction @ G[A]."""
    total = np.zeros(len(screen.slots))
    if len(screen.regression.gram):
        add_rows(total, screen.regression.gram, screen.members, direction)
    else:
        add_rows(total, screen.rows, np.arange(len(direction)), direction)
    return total


@kernel
def add_rows(total: Floats, matrix: Floats, rows: Ints, weights: Floats) -> None:
    """Add `weights` times the first of `rows` to `total`, four at a time to spare stores."""
    whole = len(weights) // 4 * 4
    for a in range(0, whole, 4):
        x0, x1 = matrix[rows[a]], matrix[rows[a + 1]]
        x2, x3 = matrix[rows[a + 2]], matrix[rows[a + 3]]
        w0, w1, w2, w3 = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for j in range(len(total)):
            total[j] += w0 * x0[j] + w1 * x1[j] + w2 * x2[j] + w3 * x3[j]
    for a in range(whole, len(weights)):
        x0, w0 = matrix[rows[a]], weights[a]
        for j in range(len(total)):
            total[j] += w0 * x0[j]
