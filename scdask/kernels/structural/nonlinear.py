"""The particle Gibbs sampler of ``y = level + exp(beta level) season + regression + noise``.

Each draw makes three moves, and each leaves the exact posterior in place:

1. particles redraw the trend, given the season;
2. beta and the season are drawn given the trend, under which the model is linear;
3. all but beta moves at once, proposed by the linear sampler on the model's tangent at a fixed
   anchor and corrected by Metropolis-Hastings. Particles alone would leave a smooth trend, its
   variances and the weights all but frozen, since each pins the others down.
"""

from typing import NamedTuple

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels.jit import kernel
from scdask.kernels.structural.chain import (
    BETA,
    Chain,
    Problem,
    Proposer,
    Tally,
    count,
    draw_path,
    unexplained,
)
from scdask.kernels.structural.donors import move_donors, refresh
from scdask.kernels.structural.jit import leaf, routine
from scdask.kernels.structural.kalman import (
    LEVEL,
    NOISE,
    SEASON,
    Filtered,
    StateSpace,
    new_record,
    run_filter,
)
from scdask.kernels.structural.particles import amplitude, move_trend
from scdask.kernels.structural.screen import reset
from scdask.kernels.structural.smoother import draw_states
from scdask.kernels.structural.variances import accept_step, move_variances, propose_step

_BETA_STRIDE = NOISE + 1


class Curve(NamedTuple):
    """What the nonlinear model adds to a problem and its chain. Moves update it in place."""

    target: Floats
    """(G,) as observed. The problem's own target and loadings hold the tangent model."""
    beta: Floats
    """(1,) its prior is standard normal."""
    states: Floats
    """(3, G) level, slope and season."""
    anchor: Floats
    """(3, G) where the tangent is taken. It follows the states in the warm-up only."""
    n_particles: int


@kernel
def advance(
    problem: Problem,
    curve: Curve,
    chain: Chain,
    proposer: Proposer,
    tally: Tally,
    adaptation: float,
    rng: np.random.Generator,
    path_rng: np.random.Generator,
) -> None:
    """Fill the tally with draws. Paths have their own stream: keeping them changes nothing."""
    model, variances, states = problem.model, chain.variances, curve.states
    record, spare = new_record(model), new_record(model)
    _take_tangent(problem, curve)
    for draw in range(len(tally.traces)):
        refresh(proposer, chain, draw)
        # Far from the posterior the tangent is poor, and its correction would hold the chain back.
        searching = adaptation > 0 and draw < len(tally.traces) // 2
        record, spare = _move_along_tangent(
            problem, curve, chain, proposer, tally, record, spare, searching, adaptation, rng
        )
        rest = _unexplained_target(problem, curve, chain)
        move_trend(model, variances, curve.beta[0], rest, states, curve.n_particles, rng)
        _move_season(model, curve, chain, rest, spare, adaptation, rng)
        for t in range(len(rest)):
            rest[t] -= _signal(curve, states, t)
            for part in (LEVEL, SEASON):
                curve.anchor[part, t] += adaptation * (states[part, t] - curve.anchor[part, t])

        _take_tangent(problem, curve)
        run_filter(model, variances, unexplained(problem, chain), record)
        for t in range(len(rest)):
            if not model.observed[t]:
                record.errors[t] = rest[t]
        count(problem, chain, record, tally, draw)
        tally.traces[draw, BETA] = curve.beta[0]
        if len(tally.paths):
            draw_path(record, rest, variances[NOISE], tally.paths[draw], path_rng)


@leaf
def _signal(curve: Curve, states: Floats, t: int) -> float:
    return states[LEVEL, t] + amplitude(curve.beta[0], states[LEVEL, t]) * states[SEASON, t]


@leaf
def _take_tangent(problem: Problem, curve: Curve) -> None:
    """Make the problem the linear model that touches the curve at its anchor."""
    loadings, beta = problem.model.loadings, curve.beta[0]
    for t in range(len(curve.target)):
        level = curve.anchor[LEVEL, t]
        loadings[1, t] = amplitude(beta, level)
        bend = beta * loadings[1, t] * curve.anchor[SEASON, t]
        loadings[0, t] = 1 + bend
        problem.series[-1, t] = curve.target[t] + bend * level


@routine
def _unexplained_target(problem: Problem, curve: Curve, chain: Chain) -> Floats:
    """The observed target, not the tangent's, less the regression."""
    rest = unexplained(problem, chain)
    for t in range(len(rest)):
        rest[t] += curve.target[t] - problem.series[-1, t]
    return rest


@routine
def _excess_likelihood(problem: Problem, curve: Curve, chain: Chain, states: Floats) -> float:
    """The exact log likelihood of these states less the tangent model's."""
    model, rest, total = problem.model, unexplained(problem, chain), 0.0
    for t in range(len(rest)):
        if model.observed[t]:
            exact = rest[t] + curve.target[t] - problem.series[-1, t] - _signal(curve, states, t)
            line = (
                model.loadings[0, t] * states[LEVEL, t] + model.loadings[1, t] * states[SEASON, t]
            )
            total += (rest[t] - line) ** 2 - exact**2
    return 0.5 * total / chain.variances[NOISE]


@routine
def _move_along_tangent(
    problem: Problem,
    curve: Curve,
    chain: Chain,
    proposer: Proposer,
    tally: Tally,
    record: Filtered,
    spare: Filtered,
    searching: bool,
    adaptation: float,
    rng: np.random.Generator,
) -> tuple[Filtered, Filtered]:
    """Propose by the linear sampler's moves, in random order so that the proposal is reversible."""
    before = _excess_likelihood(problem, curve, chain, curve.states)
    trial = Chain(
        chain.variances.copy(),
        chain.size.copy(),
        chain.members.copy(),
        chain.weights.copy(),
        chain.strides,
    )
    backwards = rng.random() < 0.5
    for donors_turn in (not backwards, backwards):
        rest = unexplained(problem, trial)
        if donors_turn:
            if not backwards:
                run_filter(problem.model, trial.variances, rest, record)
            tally.flips[0] += move_donors(problem, trial, proposer, record, rng)
        else:
            record, spare = move_variances(
                problem, trial, rest, record, spare, backwards, adaptation, rng
            )
    states = draw_states(problem.model, trial.variances, unexplained(problem, trial), rng)
    gain = _excess_likelihood(problem, curve, trial, states) - before
    if gain > -rng.standard_exponential() or searching:
        _copy(trial.variances, chain.variances)
        _copy(trial.size, chain.size)
        _copy(trial.members, chain.members)
        _copy(trial.weights, chain.weights)
        for part in range(3):
            _copy(states[part], curve.states[part])
    else:
        reset(proposer.screen, chain.members[: chain.size[0]])
    return record, spare


@routine
def _move_season(
    model: StateSpace,
    curve: Curve,
    chain: Chain,
    rest: Floats,
    record: Filtered,
    adaptation: float,
    rng: np.random.Generator,
) -> None:
    """Given the trend, draw beta with the season integrated out, and then the season."""
    level, series = curve.states[LEVEL], rest.copy()
    for t in range(len(series)):
        series[t] -= level[t]
    old = curve.beta[0]
    new = old + propose_step(chain.strides[_BETA_STRIDE], rng)
    kept, moved = _season_alone(model, old, level), _season_alone(model, new, level)
    gain = run_filter(moved, chain.variances, series, record) - 0.5 * new**2
    gain -= run_filter(kept, chain.variances, series, record) - 0.5 * old**2
    if accept_step(gain, chain.strides, _BETA_STRIDE, adaptation, rng):
        kept, curve.beta[0] = moved, new
    _copy(draw_states(kept, chain.variances, series, rng)[SEASON], curve.states[SEASON])


@routine
def _season_alone(model: StateSpace, beta: float, level: Floats) -> StateSpace:
    """The model of the target less a known trend."""
    loadings = np.zeros(model.loadings.shape)
    for t in range(len(level)):
        loadings[1, t] = amplitude(beta, level[t])
    return StateSpace(model.observed, model.season, loadings, model.start, model.n_diffuse)


@leaf
def _copy(source: Floats | Ints, destination: Floats | Ints) -> None:
    """Slice assignment does the same, and takes seconds to compile."""
    for i in range(len(source)):
        destination[i] = source[i]
