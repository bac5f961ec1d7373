"""Random changes of a screen's subset that leave its spike-and-slab posterior in place."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from scdask._arrays import Ints
from scdask.kernels._compile.routines import leaf
from scdask.kernels._compile.steps import inlined
from scdask.kernels.structural.screen import WORD, Screen, flip, mark_weak

# Gains in log likelihood. They steer the effort, and leave the sampled density as it is.
_WEAK = 2.0
_STRONG = 3.0


@leaf
def propose(
    screen: Screen, pool: Ints, piece: Ints, log_odds: float, noise: float, rng: np.random.Generator
) -> tuple[int, float]:
    """Sweep a piece of the pool and try one swap; return the flips made and the gain in density.

    `log_odds` is the prior's for including a donor. The steps run forwards or backwards at random.
    That makes the whole reversible, and so fit to be a proposal for another density.
    """
    backwards, count, total = rng.random() < 0.5, 0, 0.0
    for swapping in (backwards, not backwards):
        if swapping:
            count, gain = _swap(screen, pool, 0.5 / noise, count, rng)
        else:
            count, gain = _sweep(screen, piece, backwards, log_odds, 0.5 / noise, count, rng)
        total += gain
    return count, total


@leaf
def undo(screen: Screen, count: int) -> None:
    """Take back the last proposal's flips."""
    for n in range(count - 1, -1, -1):
        flip(screen, screen.trail[n])


@leaf
def _sweep(
    screen: Screen,
    donors: Ints,
    backwards: bool,
    log_odds: float,
    half_precision: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Offer each donor a Metropolis flip: it is made if its loss is below an exponential draw.

    A weak outsider loses `sure_loss` at least. So few draws exceed that, that it is cheaper to
    draw how many such donors to pass over, and then the excess, which is exponential again.
    """
    slots, schur, score, ridge = screen.slots, screen.schur, screen.score, screen.regression.ridge
    sure_loss, weak = -log_odds - _WEAK, _WEAK / half_precision
    if sure_loss < 1:
        sure_loss, weak = 1.0, 0.0  # the prior is too generous for any donor to count as weak
    mean_wait = -1 / np.log1p(-np.exp(-sure_loss))
    wait, total = mean_wait * rng.standard_exponential(), 0.0
    at, stride = (len(donors) - 1, -1) if backwards else (0, 1)
    mark_weak(screen, weak)
    while True:
        run = _weak_run(screen.weak, donors, at, stride)
        passed = int(wait) if wait < run else run
        at, wait = at + stride * passed, wait - passed
        if not 0 <= at < len(donors):
            return count, total
        donor, at = donors[at], at + stride
        slot, allowance = slots[donor], 0.0
        if slot < 0:
            spread = max(schur[donor], ridge)
            if score[donor] ** 2 < weak * spread:
                wait -= 1
                if wait >= 0:
                    continue
                wait, allowance = mean_wait * rng.standard_exponential(), sure_loss
            gain = log_odds + half_precision * score[donor] ** 2 / spread
            allowance += rng.standard_exponential()
            if gain + allowance < 0 or screen.size[0] == len(screen.members):
                continue
            gain += 0.5 * np.log(ridge / spread)
        else:
            variance = screen.inverse[slot, slot]
            gain = -log_odds - half_precision * screen.weights[slot] ** 2 / variance
            gain -= 0.5 * np.log(ridge * variance)
            allowance = rng.standard_exponential()
        if gain + allowance > 0:
            flip(screen, donor)
            mark_weak(screen, weak)
            screen.trail[count] = donor
            count, total = count + 1, total + gain


@inlined
def _weak_run(marks: Ints, donors: Ints, at: int, stride: int) -> int:
    """How many marked donors can be passed over from `at` on, within one word of the marks."""
    if not 0 <= at < len(donors):
        return 0
    word, bit = divmod(donors[at], WORD)
    if stride > 0:
        marked: int = trailing_zeros(~marks[word] >> bit)  # type: ignore[call-arg]
        run = min(marked, WORD - bit, len(donors) - at)
    else:
        marked = leading_zeros(~marks[word] << WORD - 1 - bit)  # type: ignore[call-arg]
        run = min(marked, bit + 1, at + 1)
    # The marks know nothing of the pool, which may skip a donor.
    last = stride * max(run - 1, 0)
    return int(run) if donors[at + last] == donors[at] + last else 0


@leaf
def _swap(
    screen: Screen, pool: Ints, half_precision: float, count: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Redraw a random member, if it is strong, among all donors that would be strong in its place.

    Single flips seldom replace such a member, since dropping it and doubling it both cost much.
    """
    slots, schur, score, ridge = screen.slots, screen.schur, screen.score, screen.regression.ridge
    slot = int(rng.random() * screen.size[0])
    strong = _STRONG / half_precision
    if screen.size[0] == 0 or screen.weights[slot] ** 2 < strong * screen.inverse[slot, slot]:
        return count, 0.0
    old = new = screen.members[slot]
    flip(screen, old)
    mark_weak(screen, strong)
    # The largest gain plus Gumbel noise is a draw in proportion to exp(gain).
    best = _gain(score[old], schur[old], half_precision, rng.standard_exponential())
    at = _weak_run(screen.weak, pool, 0, 1)
    while at < len(pool):
        donor, spread = pool[at], max(schur[pool[at]], ridge)
        if score[donor] ** 2 >= strong * spread and slots[donor] < 0 and donor != old:
            bid = _gain(score[donor], spread, half_precision, rng.standard_exponential())
            if bid > best:
                new, best = donor, bid
        at += 1 + _weak_run(screen.weak, pool, at + 1, 1)
    gain = _gain(score[new], max(schur[new], ridge), half_precision, 1.0)
    gain -= _gain(score[old], schur[old], half_precision, 1.0)
    flip(screen, new)
    if new == old:
        return count, 0.0
    screen.trail[count], screen.trail[count + 1] = old, new
    return count + 2, gain


@inlined
def _gain(score: float, spread: float, half_precision: float, exponential: float) -> float:
    """What an outsider adds to the log density, up to a constant, less an exponential's log."""
    return float(half_precision * score**2 / spread - 0.5 * np.log(spread * exponential**2))
