"""The mean and the total effect of a pool of studies, tested against placebo groups of its size.

A group's statistic is the mean of its members' effects, each put on the scale of the study that it
stands in for. Placebos are fitted on each other, so their errors cancel in a group, whereas treated
units share donors and shocks, so theirs add up. The groups' spread is therefore widened to the
variance that the treated units' own pre-period gaps imply.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.inference.placebo_groups import StandIns
from scdask.inference.placebo_test import RankTest, Verdict

_SMOOTHED_WINDOWS = 20  # the history must hold this many, or the covariances are mostly noise


@dataclass(frozen=True)
class Members:
    """The K studies of a pool."""

    unit: Ints
    """(K,) numbered from 0."""
    start: Ints
    """(K,) calendar positions, as is the inclusive `end`."""
    end: Ints
    scale: Floats
    gaps: Floats
    """(K, calendar) NaN where there is none."""
    errors: Floats
    """The same, with held-out gaps in the fitted periods where the run has them."""
    untreated: np.ndarray
    """(K, calendar) the periods before the start in which the unit was not treated."""

    def gaps_at(self, since_start: int) -> Floats:
        """(K,) NaN for studies that have ended by then, or had no such period."""
        period = self.start + since_start
        found = self.gaps[np.arange(len(period)), np.clip(period, 0, self.end)]
        return np.where((period >= 0) & (period <= self.end), found, np.nan)


@dataclass(frozen=True)
class PlaceboSet:
    """The J placebos of one cohort."""

    members: Ints
    """The pool's studies that belong to the cohort."""
    controls: Ints
    """(J,) numbered across the pool."""
    statistics: Floats
    """(J, 1 + window) studentised: the mean gap, then each period's (NaN if it was skipped)."""


@dataclass(frozen=True)
class PooledTest:
    effect: float
    standard_error: float
    verdict: Verdict


@dataclass(frozen=True)
class PoolVerdicts:
    mean: PooledTest
    """Of the studies' effects per period, so that each study counts once."""
    total: PooledTest
    """Over all studies and periods, so that each period counts once."""
    since_start: dict[int, PooledTest]
    n_groups: int


def judge_pool(
    members: Members, sets: Iterable[PlaceboSet], stand_ins: StandIns, test: RankTest
) -> PoolVerdicts:
    horizon = int((members.end - members.start).max()) + 1
    by_period = np.column_stack([members.gaps_at(lag) for lag in range(horizon)])
    scored = ~np.isnan(by_period)
    lengths = scored.sum(axis=1)

    # Columns: the mean, the total, and then each period since the start.
    sums = np.zeros((len(stand_ins), 2 + horizon))
    by_unit = np.zeros((members.unit.max() + 1, len(stand_ins), 2))
    independent = np.zeros(2 + horizon)  # the sums' variances if units were independent
    for placebos in sets:
        units, scales = members.unit[placebos.members], members.scale[placebos.members]
        statistics = np.nan_to_num(placebos.statistics)
        statistics = np.insert(statistics, 1, statistics[:, 1:].sum(axis=1), axis=1)
        width, chosen = statistics.shape[1], stand_ins.choose(units, placebos.controls)
        for unit, scale, picks in zip(units, scales, chosen.T, strict=True):
            drawn = statistics[picks] * scale
            sums[:, :width] += drawn
            by_unit[unit] += drawn[:, :2]
        independent[:width] += statistics.var(axis=0) * (scales @ scales)
    groups = stand_ins.distinct()
    independent[:2] = sum(own[groups].var(axis=0) for own in by_unit)
    before = np.where(members.untreated, np.nan_to_num(members.errors), 0)
    biases = before.sum(axis=1) / np.maximum(members.untreated.sum(axis=1), 1)

    def judged(own: Floats, column: int, dependence: float, *, summed: bool = False) -> PooledTest:
        bias = _shared_bias(biases * lengths if summed else biases, members.unit, own)
        count = 1 if summed else np.count_nonzero(~np.isnan(own))
        null = _widened(sums[groups, column], independent[column] * dependence + bias) / count
        effect, error = float(np.nansum(own) / count), null.std(ddof=1) if len(null) > 1 else np.nan
        scale = float(members.scale.mean())
        return PooledTest(effect, float(error), test.judge(effect, scale, null / scale))

    of_mean, of_total = (
        _window_dependence(members, weights)
        for weights in (scored / lengths[:, None], scored * 1.0)
    )
    errors = _errors(members, 1)
    since_start = {
        lag: judged(by_period[:, lag], 2 + lag, _period_dependence(errors[has], members.start[has]))
        for lag, has in enumerate(scored.T)
        if has.any()
    }
    return PoolVerdicts(
        judged(np.nanmean(by_period, axis=1), 0, of_mean),
        judged(np.nansum(by_period, axis=1), 1, of_total, summed=True),
        since_start,
        len(groups),
    )


def _widened(null: Floats, variance: float) -> Floats:
    if not 0 < null.var() < variance * (1 - 1e-9):
        return null
    return null.mean() + (null - null.mean()) * np.sqrt(variance / null.var())


def _shared_bias(biases: Floats, unit: Ints, effects: Floats) -> float:
    """The square of the summed pre-period mean gaps, which no window averages out.

    A fit without an intercept has them, most of all in large units. One unit's share is left to
    the placebos, so that a pool of one keeps its own test.
    """
    counted = ~np.isnan(effects)
    return float(biases[counted].sum() ** 2 * (1 - 1 / len(np.unique(unit[counted]))))


def _errors(members: Members, span: int) -> Floats:
    """(K, periods) E such that E E' estimates the covariance of the gaps' `span`-period sums."""
    seen = members.untreated & ~np.isnan(members.errors)
    errors = np.where(seen, members.errors, 0) / np.sqrt(np.maximum(seen.sum(axis=1), 1))[:, None]
    running = np.cumsum(np.pad(errors[:, : members.start.max()], ((0, 0), (1, 0))), axis=1)
    return np.asarray(running[:, span:] - running[:, :-span])


def _window_dependence(members: Members, by_lag: Floats) -> float:
    """The variance of the summed effects, over what it would be were the units independent.

    `by_lag` (K, window) weighs each study's gaps. With A the same over the calendar, it is |A'E|^2
    over the sum of that for each unit's own studies. Errors are summed over about a window, since
    slow shocks, which units share, outweigh daily noise in a mean.
    """
    history = np.median(members.untreated.sum(axis=1))
    span = int(np.clip(history // _SMOOTHED_WINDOWS, 1, np.median((by_lag > 0).sum(axis=1))))
    errors = _errors(members, span)
    rows, lags = np.nonzero(by_lag)
    periods, columns = np.unique(members.start[rows] + lags, return_inverse=True)
    weights = np.zeros((len(by_lag), len(periods)))
    weights[rows, columns] = by_lag[rows, lags]

    order = np.argsort(members.unit, kind="stable")
    apart = 0.0
    for own in np.split(order, np.flatnonzero(np.diff(members.unit[order])) + 1):
        active = weights[own][:, weights[own].any(axis=0)]
        apart += np.square(active.T @ errors[own]).sum()
    return float(np.square(weights.T @ errors).sum() / apart) if apart else 1.0


def _period_dependence(errors: Floats, start: Ints) -> float:
    """The same ratio for one period since the start: only studies that began together share it."""
    order = np.argsort(start, kind="stable")
    together = np.add.reduceat(errors[order], np.flatnonzero(np.diff(start[order], prepend=-1)))
    apart = np.square(errors).sum()
    return float(np.square(together).sum() / apart) if apart else 1.0
