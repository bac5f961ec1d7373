"""The moves of the sampler for a state-space model plus a spike-and-slab regression.

A trend can mimic a donor, so a sampler that alternates between them crawls. Here the state is
integrated out of every move. That would cost a pass of the filter over all donors per draw;
instead a `Screen`, filtered once at typical variances, proposes a subset, and the exact
likelihood of the few donors involved accepts or rejects it (a surrogate transition, Liu 2001).
"""

from typing import NamedTuple

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels.jit import kernel
from scdask.kernels.kalman import (
    LEVEL,
    NOISE,
    SEASON,
    Filtered,
    StateSpace,
    draw_states,
    new_record,
    run_filter,
    squared_error,
    whiten,
)
from scdask.kernels.spike_slab import Screen, add_rows, flip, reset, sweep

SLAB = NOISE + 1
# The columns of the traces that follow the variances.
SIZE, FORECAST, BETA = range(SLAB + 1, SLAB + 4)

_RESET_EVERY = 64
_BEST_ACCEPTANCE = 0.3


class Priors(NamedTuple):
    """Members' weights are normal with precision ``p (coupling C + (1 - coupling) I)``.

    C is the inner products of `Problem.basis`, and p is ``information / noise variance``, or one
    over the slab variance if there is one.
    """

    shapes: Floats
    """(5,) of the inverse-gamma priors of the variances; 0 where the model has no such one."""
    scales: Floats
    """(5,)"""
    information: float
    coupling: float
    log_odds: float
    """Of including a donor."""


class Problem(NamedTuple):
    """One target's model and data."""

    model: StateSpace
    priors: Priors
    series: Floats
    """(J + 1, G) the donors, then the target, which is zero where it is not observed."""
    basis: Floats
    """(J, T0) rows of unit length that shape the slab."""
    pool: Ints
    """The donors that may be included, in the order of a sweep."""
    focus: Floats
    """(G,) weights of the periods in the traced forecast."""


class Chain(NamedTuple):
    """The sampler's position and its tuning. Moves update it in place."""

    variances: Floats
    """(5,)"""
    size: Ints
    """(1,) how many donors are included."""
    members: Ints
    """(K,)"""
    weights: Floats
    """(K,)"""
    strides: Floats
    """(5,) of the Metropolis steps: in each log variance of the state space, then in beta."""


class Proposer(NamedTuple):
    """What proposes subsets."""

    screen: Screen
    precision: float
    """The steady one-step precision of the filter that made the screen."""
    parts: int
    """A sweep is put to the exact likelihood in this many pieces."""


class Tally(NamedTuple):
    """What a run of n draws leaves behind."""

    traces: Floats
    """(n, 8)"""
    gaps: Floats
    """(G,) summed over draws: the target, zero where not observed, less its prediction."""
    weights: Floats
    """(J,) summed over draws."""
    inclusions: Floats
    """(J,) counts."""
    flips: Ints
    """(1,) how many were proposed."""
    paths: Floats
    """(n, G) predictive paths less the target, or empty if they are not wanted."""


@kernel
def advance(
    problem: Problem,
    chain: Chain,
    proposer: Proposer,
    tally: Tally,
    adaptation: float,
    rng: np.random.Generator,
    path_rng: np.random.Generator,
) -> None:
    """Fill the tally with draws. Paths have their own stream: keeping them changes nothing."""
    model, variances = problem.model, chain.variances
    record, spare = new_record(model), new_record(model)
    run_filter(model, variances, unexplained(problem, chain), record)
    for draw in range(len(tally.traces)):
        refresh(proposer, chain, draw)
        tally.flips[0] += move_donors(problem, chain, proposer, record, rng)
        move_slab(problem, chain, rng)
        rest = unexplained(problem, chain)
        likelihood = run_filter(model, variances, rest, record)
        for which in range(NOISE + 1):
            if variances[which] > 0:
                moved = move_variance(
                    problem, chain, which, rest, likelihood, spare, adaptation, rng
                )
                if moved != likelihood:
                    likelihood, record, spare = moved, spare, record
        _rescale(problem, chain, record, rng)

        count(problem, chain, record, tally, draw)
        if len(tally.paths):
            states = draw_states(model, variances, rest, path_rng)
            for t in range(len(rest)):
                rest[t] -= states[LEVEL, t] + states[SEASON, t]
            draw_path(record, rest, variances[NOISE], tally.paths[draw], path_rng)


@kernel
def refresh(proposer: Proposer, chain: Chain, draw: int) -> None:
    """Rebuild the screen at the start of a run, and before rounding can build up."""
    if draw % _RESET_EVERY == 0:
        reset(proposer.screen, chain.members[: chain.size[0]])


@kernel
def unexplained(problem: Problem, chain: Chain) -> Floats:
    """The target less the regression, (G,)."""
    rest = np.zeros(problem.series.shape[1])
    add_rows(rest, problem.series, chain.members, chain.weights[: chain.size[0]])
    target = problem.series[-1]
    for t in range(len(rest)):
        rest[t] = target[t] - rest[t]
    return rest


@kernel
def move_donors(
    problem: Problem, chain: Chain, proposer: Proposer, record: Filtered, rng: np.random.Generator
) -> int:
    """Draw the subset and its weights given the variances; return the number of flips proposed.

    `record` must hold the filter's gains at these variances.
    """
    screen, priors, pool = proposer.screen, problem.priors, problem.pool
    slab = _slab_precision(priors, chain.variances)
    noise = proposer.precision / _steady_precision(record)
    log_odds = priors.log_odds
    log_odds += 0.5 * np.log(slab * (1 - priors.coupling) * noise / screen.regression.ridge)
    n_flips, backwards = 0, rng.random() < 0.5
    for turn in range(proposer.parts if len(pool) else 0):
        part = proposer.parts - 1 - turn if backwards else turn
        piece = pool[part * len(pool) // proposer.parts : (part + 1) * len(pool) // proposer.parts]
        flipped, promised = sweep(screen, piece, log_odds, noise, rng)
        n_flips += len(flipped)
        if not _settle(problem, chain, screen, record, flipped, promised, rng):
            for n in range(len(flipped) - 1, -1, -1):
                flip(screen, flipped[n])
    return n_flips


@kernel
def _settle(
    problem: Problem,
    chain: Chain,
    screen: Screen,
    record: Filtered,
    flipped: Ints,
    promised: float,
    rng: np.random.Generator,
) -> bool:
    """Accept the screen's subset or keep the chain's, then draw the weights; say which."""
    # The rows in play: the old members, the newcomers and the target.
    n_old = chain.size[0]
    rows, n_rows = np.empty(n_old + len(flipped) + 1, np.int64), n_old
    for a in range(n_old):
        rows[a] = chain.members[a]
    for donor in flipped:
        if screen.slots[donor] >= 0:
            rows[n_rows] = donor
            n_rows += 1
    rows[n_rows] = len(problem.series) - 1
    white = whiten(problem.model, record, problem.series, rows[: n_rows + 1])
    products = np.dot(white, white.T)
    slab = _slab_matrix(problem, chain.variances, rows[:n_rows])

    picks = np.arange(n_old)
    evidence, factor = _evidence(products, slab, picks, problem.priors)
    accepted = True
    if len(flipped):
        new_picks = np.empty(screen.size[0], np.int64)
        for a in range(n_rows):
            if screen.slots[rows[a]] >= 0:
                new_picks[screen.slots[rows[a]]] = a
        new_evidence, new_factor = _evidence(products, slab, new_picks, problem.priors)
        accepted = new_evidence - evidence - promised > -rng.standard_exponential()
        if accepted:
            picks, factor = new_picks, new_factor

    size = chain.size[0] = len(picks)
    for a in range(size - 1, -1, -1):
        value = factor[size, a] + rng.standard_normal()
        for b in range(a + 1, size):
            value -= factor[b, a] * chain.weights[b]
        chain.members[a], chain.weights[a] = rows[picks[a]], value / factor[a, a]
    return accepted


@kernel
def _evidence(products: Floats, slab: Floats, picks: Ints, priors: Priors) -> tuple[float, Floats]:
    """A subset's log posterior, and its precision's Cholesky factor L above the row L^-1 X'y."""
    size = len(picks)
    prior, factor = np.empty((size, size)), np.empty((size + 1, size))
    for a in range(size):
        factor[size, a] = products[-1, picks[a]]
        for b in range(a + 1):
            prior[a, b] = slab[picks[a], picks[b]]
            factor[a, b] = prior[a, b] + products[picks[a], picks[b]]
    total = size * priors.log_odds - _cholesky(factor)
    if size:
        total += _cholesky(prior) if priors.coupling else 0.5 * size * np.log(prior[0, 0])
    for a in range(size):
        total += 0.5 * factor[size, a] ** 2
    return total, factor


@kernel
def _cholesky(matrix: Floats) -> float:
    """Factor the lower triangle in place, solving any further rows; return log det L."""
    total = 0.0
    for a in range(matrix.shape[1]):
        floor = 1e-15 * matrix[a, a]  # rounding must not make twins' pivots negative
        for b in range(a, len(matrix)):
            value = matrix[b, a]
            for c in range(a):
                value -= matrix[a, c] * matrix[b, c]
            matrix[b, a] = np.sqrt(max(value, floor)) if b == a else value / matrix[a, a]
        total += np.log(matrix[a, a])
    return total


@kernel
def _slab_precision(priors: Priors, variances: Floats) -> float:
    return priors.information / variances[NOISE] if priors.information else 1 / variances[SLAB]


@kernel
def _slab_matrix(problem: Problem, variances: Floats, donors: Ints) -> Floats:
    """The prior precision of these donors' weights."""
    precision, coupling = _slab_precision(problem.priors, variances), problem.priors.coupling
    if coupling and len(donors):
        rows = np.empty((len(donors), problem.basis.shape[1]))
        for a in range(len(donors)):
            for t in range(rows.shape[1]):
                rows[a, t] = np.sqrt(precision * coupling) * problem.basis[donors[a], t]
        matrix = np.dot(rows, rows.T)
    else:
        matrix = np.zeros((len(donors), len(donors)))
    for a in range(len(donors)):
        matrix[a, a] = precision
    return matrix


@kernel
def _weight_energy(problem: Problem, chain: Chain) -> float:
    """Half the weights' squared length in the slab's metric, at unit precision."""
    weights, coupling = chain.weights[: chain.size[0]], problem.priors.coupling
    total = 0.0
    for weight in weights:
        total += (1 - coupling) * weight**2
    if coupling:
        combined = np.zeros(problem.basis.shape[1])
        add_rows(combined, problem.basis, chain.members, weights)
        for value in combined:
            total += coupling * value**2
    return total / 2


@kernel
def _given_weights(problem: Problem, chain: Chain, which: int) -> tuple[float, float]:
    """Shape and scale of a variance's inverse-gamma prior, given the weights."""
    priors = problem.priors
    shape, scale = priors.shapes[which], priors.scales[which]
    if which == (NOISE if priors.information else SLAB):
        shape += chain.size[0] / 2
        scale += (priors.information or 1.0) * _weight_energy(problem, chain)
    return shape, scale


@kernel
def move_slab(problem: Problem, chain: Chain, rng: np.random.Generator) -> None:
    """Draw the slab's variance, if it has its own."""
    if problem.priors.shapes[SLAB]:
        shape, scale = _given_weights(problem, chain, SLAB)
        chain.variances[SLAB] = scale / rng.standard_gamma(shape)


@kernel
def move_variance(
    problem: Problem,
    chain: Chain,
    which: int,
    rest: Floats,
    likelihood: float,
    record: Filtered,
    adaptation: float,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step in one log variance; returns the log likelihood of `rest` after it.

    `record` receives the filter at the proposal, accepted or not.
    """
    shape, scale = _given_weights(problem, chain, which)
    old, step = chain.variances[which], propose_step(chain.strides[which], rng)
    new = chain.variances[which] = old * np.exp(step)
    moved = run_filter(problem.model, chain.variances, rest, record)
    gain = moved - likelihood - shape * step - scale * (1 / new - 1 / old)
    if accept_step(gain, chain.strides, which, adaptation, rng):
        return moved
    chain.variances[which] = old
    return likelihood


@kernel
def propose_step(stride: float, rng: np.random.Generator) -> float:
    """A symmetric step with two humps, which wastes no draws on moves too small to matter."""
    return stride * ((1.0 if rng.random() < 0.5 else -1.0) + rng.standard_normal() / 3)


@kernel
def accept_step(
    gain: float, strides: Floats, which: int, adaptation: float, rng: np.random.Generator
) -> bool:
    """Decide on a gain in log density and, in the warm-up, tune the stride."""
    accepted = gain > -rng.standard_exponential()
    if adaptation:
        strides[which] *= np.exp(adaptation * (accepted - _BEST_ACCEPTANCE))
    return accepted


@kernel
def _rescale(problem: Problem, chain: Chain, record: Filtered, rng: np.random.Generator) -> None:
    """Draw a common factor of the state space's variances, which leaves the gains as they are."""
    model, variances, precision = problem.model, chain.variances, record.precision
    shape, scale = -model.n_diffuse / 2, squared_error(record) / 2
    for seen in model.observed:
        shape += seen / 2
    for which in range(NOISE + 1):
        if variances[which] > 0:
            prior_shape, prior_scale = _given_weights(problem, chain, which)
            shape += prior_shape
            scale += prior_scale / variances[which]
    factor = scale / rng.standard_gamma(shape)
    for which in range(NOISE + 1):
        variances[which] *= factor
    for t in range(len(precision)):
        precision[t] /= factor


@kernel
def _steady_precision(record: Filtered) -> float:
    best = 0.0
    for precision in record.precision:
        if precision > best:
            best = precision
    return best


@kernel
def count(problem: Problem, chain: Chain, record: Filtered, tally: Tally, draw: int) -> None:
    """Add a draw to the tally.

    The gap in a fitted period is the one-step error, shrunk to the filter's steady variance:
    the first few predictions, made before the state is known, would otherwise swamp the rest.
    """
    errors, precision, gaps, focus = record.errors, record.precision, tally.gaps, problem.focus
    steady, forecast = _steady_precision(record), 0.0
    for t in range(len(gaps)):
        gaps[t] += errors[t] * (np.sqrt(precision[t] / steady) if precision[t] else 1.0)
        forecast -= errors[t] * focus[t]
    for a in range(chain.size[0]):
        tally.weights[chain.members[a]] += chain.weights[a]
        tally.inclusions[chain.members[a]] += 1
    for which in range(len(chain.variances)):
        tally.traces[draw, which] = chain.variances[which]
    tally.traces[draw, SIZE], tally.traces[draw, FORECAST] = chain.size[0], forecast


@kernel
def draw_path(
    record: Filtered, residuals: Floats, noise: float, path: Floats, rng: np.random.Generator
) -> None:
    """One step ahead in the fitted periods; elsewhere from `residuals`, which a drawn state left."""
    steady = _steady_precision(record)
    for t in range(len(path)):
        if record.precision[t]:
            error = record.errors[t] * np.sqrt(record.precision[t])
            path[t] = (rng.standard_normal() - error) / np.sqrt(steady)
        else:
            path[t] = np.sqrt(noise) * rng.standard_normal() - residuals[t]
