"""Kalman filter and simulation smoother for a local linear trend with a dummy season.

    y[t]      = a[t] level[t] + b[t] season[t] + noise
    level[t]  = level[t-1] + slope[t-1] + shock
    slope[t]  = slope[t-1] + shock
    season[t] = -(season[t-1] + ... + season[t-S+1]) + shock

The state is the level, the slope and a ring of the last S seasonal values, so that a transition
rewrites one seasonal entry where the textbook form shifts them all.
"""

from typing import NamedTuple

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask.kernels.jit import kernel

# Positions in an array of variances, and of the first two components in the state.
LEVEL, SLOPE, SEASON, NOISE = range(4)


class StateSpace(NamedTuple):
    """A model over G consecutive periods."""

    observed: Mask
    """(G,) the state runs through the other periods, and predicts them."""
    season: int
    """S, or 0 for none."""
    loadings: Floats
    """(2, G) a and b. Without a season, a is taken to be one."""
    start: Floats
    """(3,) variances of the first level, slope and seasonal values; 0 removes a component."""
    n_diffuse: int
    """How many directions of the first state have a flat prior. If any, `start` must be large,
    and counts in multiples of the summed variances so that it stays so."""


class Filtered(NamedTuple):
    """The filter's record of one series."""

    gain: Floats
    """(G, 2 + S) zero where nothing is observed."""
    precision: Floats
    """(G,) of the one-step prediction; zero where nothing is observed."""
    errors: Floats
    """(G,) the series less its prediction from earlier observations."""


@kernel
def new_record(model: StateSpace) -> Filtered:
    length = len(model.observed)
    return Filtered(np.empty((length, 2 + model.season)), np.empty(length), np.empty(length))


@kernel
def run_filter(model: StateSpace, variances: Floats, series: Floats, out: Filtered) -> float:
    """Filter a series (G,) into `out`; return its log likelihood up to a constant."""
    unit = _start_unit(model, variances)
    if model.season:
        _filter_seasonal(model, variances, unit, series, out)
    else:
        _filter_trend(model, variances, unit, series, out)
    log_determinant, product = model.n_diffuse * np.log(unit), 1.0
    for precision in out.precision:
        if precision != 0:
            product *= precision
            if not 1e-200 < product < 1e200:  # a logarithm a period would double the cost
                log_determinant += np.log(product)
                product = 1.0
    return 0.5 * (log_determinant + np.log(product) - squared_error(out))


@kernel
def squared_error(record: Filtered) -> float:
    """The sum of squares of the standardised one-step errors."""
    errors, precision = record.errors, record.precision
    total = 0.0
    for t in range(len(errors)):
        total += errors[t] * errors[t] * precision[t]
    return total


@kernel
def whiten(model: StateSpace, record: Filtered, series: Floats, rows: Ints) -> Floats:
    """Standardised one-step errors (len(rows), G) of some rows of `series`, under one filter.

    Their inner products are those of the series in the inverse covariance of the observations.
    """
    roots = np.empty(len(record.precision))
    for t in range(len(roots)):
        roots[t] = np.sqrt(record.precision[t])
    if model.season:
        return _whiten_seasonal(model, record.gain, roots, series, rows)
    return _whiten_trend(record.gain, roots, series, rows)


@kernel
def draw_states(
    model: StateSpace, variances: Floats, series: Floats, rng: np.random.Generator
) -> Floats:
    """Level, slope and season (3, G), drawn given the series (Durbin and Koopman 2002).

    A draw from the prior is corrected by the smoothed shocks of what it leaves unexplained.
    """
    length, unit = len(series), _start_unit(model, variances)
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


@kernel
def _start_unit(model: StateSpace, variances: Floats) -> float:
    if model.n_diffuse == 0:
        return 1.0
    return variances[LEVEL] + variances[SLOPE] + variances[SEASON] + variances[NOISE]


@kernel
def _filter_trend(
    model: StateSpace, variances: Floats, unit: float, series: Floats, out: Filtered
) -> None:
    """Without a season, the state and its covariance p fit in registers."""
    observed, (gain, precision, errors) = model.observed, out
    level_shock, slope_shock, noise = variances[LEVEL], variances[SLOPE], variances[NOISE]
    level = slope = p01 = 0.0
    p00, p11 = unit * model.start[LEVEL], unit * model.start[SLOPE]
    for t in range(len(series)):
        weight = 1 / (p00 + noise) if observed[t] else 0.0
        error, to_level, to_slope = series[t] - level, p00 * weight, p01 * weight
        errors[t], precision[t], gain[t, LEVEL], gain[t, SLOPE] = error, weight, to_level, to_slope
        level += slope + (to_level + to_slope) * error
        slope += to_slope * error
        # Update and transition at once: `ahead` is the next level's covariance with this one.
        ahead = p00 + p01
        p00, p01, p11 = (
            ahead + p01 + p11 + level_shock - ahead * ahead * weight,
            p01 + p11 - ahead * p01 * weight,
            p11 + slope_shock - p01 * p01 * weight,
        )


@kernel
def _filter_seasonal(
    model: StateSpace, variances: Floats, unit: float, series: Floats, out: Filtered
) -> None:
    observed, loadings, (gain, precision, errors) = model.observed, model.loadings, out
    size = 2 + model.season
    mean, cov, link = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for i in range(size):
        cov[i, i] = unit * model.start[min(i, SEASON)]
    for t in range(len(series)):
        now, a, b = 2 + t % model.season, loadings[0, t], loadings[1, t]
        for i in range(size):
            link[i] = a * cov[LEVEL, i] + b * cov[now, i]
        weight = 1 / (a * link[LEVEL] + b * link[now] + variances[NOISE]) if observed[t] else 0.0
        error = series[t] - a * mean[LEVEL] - b * mean[now]
        errors[t], precision[t] = error, weight
        for i in range(size):
            share = gain[t, i] = link[i] * weight
            mean[i] += share * error
            for j in range(size):
                cov[i, j] -= share * link[j]

        now = 2 + (t + 1) % model.season
        _transit(mean, now)
        for i in range(size):  # P T', one row at a time
            cov[i, LEVEL] += cov[i, SLOPE]
            others = cov[i, now] = 0.0
            for j in range(2, size):
                others += cov[i, j]
            cov[i, now] = -others
        # T P T': two rows change, and symmetry gives them but for their crossings.
        cov[LEVEL, LEVEL] += cov[SLOPE, LEVEL] + variances[LEVEL]
        cov[LEVEL, now] += cov[SLOPE, now]
        cov[SLOPE, SLOPE] += variances[SLOPE]
        others = cov[now, now] = 0.0
        for i in range(2, size):
            others += cov[i, now]
        cov[now, now] = variances[SEASON] - others
        for i in range(size):
            cov[now, i] = cov[i, now]
        for i in range(size):
            cov[LEVEL, i] = cov[i, LEVEL]


@kernel
def _transit(state: Floats, now: int) -> None:
    """Move a seasonal model's state to the period whose place in the ring is `now`."""
    state[LEVEL] += state[SLOPE]
    others = state[now] = 0.0
    for i in range(2, len(state)):
        others += state[i]
    state[now] = -others


@kernel
def _whiten_trend(gain: Floats, roots: Floats, series: Floats, rows: Ints) -> Floats:
    """Four series at a time, since one alone leaves the processor waiting on its recursion."""
    last = len(rows) - 1
    out = np.empty((last + 4, len(roots)))
    for i in range(0, len(rows), 4):
        x0, x1 = series[rows[i]], series[rows[min(i + 1, last)]]
        x2, x3 = series[rows[min(i + 2, last)]], series[rows[min(i + 3, last)]]
        l0 = l1 = l2 = l3 = s0 = s1 = s2 = s3 = 0.0
        for t in range(len(roots)):
            root, k = roots[t], gain[t, SLOPE]
            both = gain[t, LEVEL] + k
            e0, e1, e2, e3 = x0[t] - l0, x1[t] - l1, x2[t] - l2, x3[t] - l3
            out[i, t], out[i + 1, t] = e0 * root, e1 * root
            out[i + 2, t], out[i + 3, t] = e2 * root, e3 * root
            l0, l1 = l0 + s0 + both * e0, l1 + s1 + both * e1
            l2, l3 = l2 + s2 + both * e2, l3 + s3 + both * e3
            s0, s1, s2, s3 = s0 + k * e0, s1 + k * e1, s2 + k * e2, s3 + k * e3
    return out[: len(rows)]


@kernel
def _whiten_seasonal(
    model: StateSpace, gain: Floats, roots: Floats, series: Floats, rows: Ints
) -> Floats:
    """All series advance together, so that the inner loops run across them."""
    count, size = len(rows), 2 + model.season
    out, means, errors = np.empty((count, len(roots))), np.zeros((size, count)), np.empty(count)
    for t in range(len(roots)):
        now, a, b = 2 + t % model.season, model.loadings[0, t], model.loadings[1, t]
        for n in range(count):
            errors[n] = series[rows[n], t] - a * means[LEVEL, n] - b * means[now, n]
            out[n, t] = errors[n] * roots[t]
        now = 2 + (t + 1) % model.season
        for n in range(count):
            means[SLOPE, n] += gain[t, SLOPE] * errors[n]
            means[LEVEL, n] += gain[t, LEVEL] * errors[n] + means[SLOPE, n]
            means[now, n] = 0.0
        for i in range(2, size):
            if i != now:
                share = gain[t, i]
                for n in range(count):
                    means[i, n] += share * errors[n]
                    means[now, n] -= means[i, n]
    return out


@kernel
def _accumulate(season: int, first: Floats, shocks: Floats) -> Floats:
    """The components (3, G) that follow from the first state and the later shocks."""
    state, states = first.copy(), np.zeros(shocks.shape)
    for t in range(shocks.shape[1]):
        if season:
            now = 2 + t % season
            if t:
                _transit(state, now)
            state[now] += shocks[SEASON, t]
            states[SEASON, t] = state[now]
        elif t:
            state[LEVEL] += state[SLOPE]
        for part in (LEVEL, SLOPE):
            state[part] += shocks[part, t]
            states[part, t] = state[part]
    return states


@kernel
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
