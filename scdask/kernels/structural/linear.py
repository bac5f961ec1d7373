"""The sampler of the linear model."""

import numpy as np

from scdask.kernels._compile.jit import kernel
from scdask.kernels.structural.chain import (
    Chain,
    Problem,
    Proposer,
    Tally,
    count,
    draw_path,
    unexplained,
)
from scdask.kernels.structural.donors import move_donors, refresh
from scdask.kernels.structural.kalman import (
    LEVEL,
    NOISE,
    SEASON,
    new_record,
    run_filter,
)
from scdask.kernels.structural.smoother import draw_states
from scdask.kernels.structural.variances import move_variances, rescale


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
        rest = unexplained(problem, chain)
        record, spare = move_variances(
            problem, chain, rest, record, spare, LEVEL, False, adaptation, rng
        )
        rescale(problem, chain, record, rng)
        count(problem, chain, record, tally, draw)
        if len(tally.paths):
            states = draw_states(model, variances, rest, path_rng)
            for t in range(len(rest)):
                rest[t] -= states[LEVEL, t] + states[SEASON, t]
            draw_path(record, rest, variances[NOISE], tally.paths[draw], path_rng)
