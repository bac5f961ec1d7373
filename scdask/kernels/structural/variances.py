"""Draws of the variances, with the state integrated out."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.routines import leaf, routine
from scdask.kernels.structural.chain import (
    SLAB,
    Chain,
    Problem,
)
from scdask.kernels.structural.kalman import (
    NOISE,
    Filtered,
    run_filter,
    squared_error,
)
from scdask.kernels.structural.screen import combine_rows

_BEST_ACCEPTANCE = 0.3


@routine
def move_variances(
    problem: Problem,
    chain: Chain,
    rest: Floats,
    record: Filtered,
    spare: Filtered,
    first: int,
    backwards: bool,
    adaptation: float,
    rng: np.random.Generator,
) -> tuple[Filtered, Filtered]:
    """Update each variance from `first` on, given the weights, which leave `rest` of the target.

    Returns the two records: first the one that holds the filter at the new variances.
    """
    variances = chain.variances
    likelihood = run_filter(problem.model, variances, rest, record)
    for turn in range(SLAB + 1 - first):
        which = SLAB - turn if backwards else first + turn
        if problem.priors.shapes[which] == 0:
            continue
        shape, scale = _given_weights(problem, chain, which)
        if which == SLAB:
            variances[SLAB] = scale / rng.standard_gamma(shape)
            continue
        old, step = variances[which], propose_step(chain.strides[which], rng)
        variances[which] = old * np.exp(step)
        moved = run_filter(problem.model, variances, rest, spare)
        gain = moved - likelihood - shape * step - scale * (1 / variances[which] - 1 / old)
        if accept_step(gain, chain.strides, which, adaptation, rng):
            likelihood, record, spare = moved, spare, record
        else:
            variances[which] = old
    return record, spare


@routine
def rescale(problem: Problem, chain: Chain, record: Filtered, rng: np.random.Generator) -> None:
    """Draw a common factor of the state space's variances, which leaves the gains as they are.

    The first state must be diffuse.
    """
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


@leaf
def propose_step(stride: float, rng: np.random.Generator) -> float:
    """A symmetric step with two humps, which wastes no draws on moves too small to matter."""
    return stride * ((1.0 if rng.random() < 0.5 else -1.0) + rng.standard_normal() / 3)


@leaf
def accept_step(
    gain: float, strides: Floats, which: int, adaptation: float, rng: np.random.Generator
) -> bool:
    """Decide on a gain in log density and, in the warm-up, tune the stride."""
    accepted = gain > -rng.standard_exponential()
    if adaptation:
        strides[which] *= np.exp(adaptation * (accepted - _BEST_ACCEPTANCE))
    return accepted


@routine
def _given_weights(problem: Problem, chain: Chain, which: int) -> tuple[float, float]:
    """Shape and scale of a variance's inverse-gamma prior, given the weights."""
    priors = problem.priors
    shape, scale = priors.shapes[which], priors.scales[which]
    if which == (NOISE if priors.information else SLAB):
        shape += chain.size[0] / 2
        scale += (priors.information or 1.0) * _weight_energy(problem, chain)
    return shape, scale


@routine
def _weight_energy(problem: Problem, chain: Chain) -> float:
    """Half the weights' squared length in the slab's metric, at unit precision."""
    weights, coupling = chain.weights[: chain.size[0]], problem.priors.coupling
    total = 0.0
    for weight in weights:
        total += (1 - coupling) * weight**2
    if coupling:
        combined = np.empty(problem.basis.shape[1])
        combine_rows(problem.basis, chain.members, weights, combined)
        for value in combined:
            total += coupling * value**2
    return total / 2
