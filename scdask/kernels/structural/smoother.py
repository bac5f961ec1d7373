"""The simulation smoother."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.routines import routine
from scdask.kernels.structural.kalman import (
    LEVEL,
    NOISE,
    SEASON,
    SLOPE,
    Filtered,
    StateSpace,
    new_record,
    run_filter,
    start_unit,
    transit,
)


@routine
def draw_states(
    model: StateSpace, variances: Floats, series: Floats, rng: np.random.Generator
) -> Floats:
    """Level, slope and season (3, G), drawn given the series (Durbin and Koopman 2002).

    A draw from the prior is corrected by the smoothed shocks of what it leaves unexplained.
    """
    length, unit = len(series), start_unit(model, variances)
    first, shocks = np.empty(2 + model.season), np.zeros((3, length))
    for i in range(len(first)):
        first[i] = np.sqrt(unit * model.start[min(i, SEASON)]) * rng.standard_normal()
    for part in range(3):
        if variances[part] > 0:
            for t in range(1, length):
                shocks[part, t] = np.sqrt(variances[part]) * rng.standard_normal()
    states = _accumulate(model.season, first, shocks)

    rest = np.empty(length)
    for t in range(length):
        rest[t] = series[t] - np.sqrt(variances[NOISE]) * rng.standard_normal()
        rest[t] -= model.loadings[0, t] * states[LEVEL, t]
        rest[t] -= model.loadings[1, t] * states[SEASON, t]
    record = new_record(model)
    run_filter(model, variances, rest, record)
    score = _add_smoothed_shocks(model, variances, record, shocks)
    for i in range(len(first)):
        first[i] += unit * model.start[min(i, SEASON)] * score[i]
    return _accumulate(model.season, first, shocks)


@routine
def _accumulate(season: int, first: Floats, shocks: Floats) -> Floats:
    """The components (3, G) that follow from the first state and the later shocks."""
    state, states = first.copy(), np.zeros(shocks.shape)
    for t in range(shocks.shape[1]):
        if season:
            now = 2 + t % season
            if t:
                transit(state, now)
            state[now] += shocks[SEASON, t]
            states[SEASON, t] = state[now]
        elif t:
            state[LEVEL] += state[SLOPE]
        for part in (LEVEL, SLOPE):
            state[part] += shocks[part, t]
            states[part, t] = state[part]
    return states


@routine
def _add_smoothed_shocks(
    model: StateSpace, variances: Floats, record: Filtered, shocks: Floats
) -> Floats:
    """The backward pass. Returns the gradient of the log likelihood in the first state's mean."""
    score = np.zeros(2 + model.season)
    for t in range(len(record.errors) - 1, -1, -1):
        surprise = record.errors[t] * record.precision[t]
        for i in range(len(score)):
            surprise -= record.gain[t, i] * score[i]
        now = 2 + t % max(model.season, 1)
        score[LEVEL] += model.loadings[0, t] * surprise
        if model.season:
            score[now] += model.loadings[1, t] * surprise
        if t == 0:
            break
        shocks[LEVEL, t] += variances[LEVEL] * score[LEVEL]
        shocks[SLOPE, t] += variances[SLOPE] * score[SLOPE]
        score[SLOPE] += score[LEVEL]
        if model.season:
            newest = score[now]
            shocks[SEASON, t] += variances[SEASON] * newest
            for i in range(2, len(score)):
                score[i] -= newest
    return score
