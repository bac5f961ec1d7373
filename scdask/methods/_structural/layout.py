"""A sample on a calendar without gaps, standardised, with its donors in an order of their own."""

from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods.base import Sample

_TWINS = 1e-10


class TimeGrid:
    """The G periods from the first fitted to the last predicted, and the fixed parts of a model.

    The fixed parts are a constant or a seasonal pattern and, with `slope`, a line.
    """

    def __init__(self, sample: Sample, season: int, slope: bool) -> None:
        self.positions = sample.times - sample.times[0]
        self.fitted, self.predicted = np.split(self.positions, [sample.n_fitted])
        self.length = int(self.positions[-1]) + 1
        self.span = int(self.fitted[-1]) + 1
        self.observed = np.zeros(self.length, bool)
        self.observed[self.fitted] = True
        self.scored = self.predicted[sample.scored]

        time = np.arange(self.length)
        phases = time % max(season, 1)
        self.covered = bool(np.isin(phases[self.scored], phases[self.fitted]).all())
        """Whether each scored period's place in the season was seen in the fit."""
        parts = [phases == phase for phase in np.unique(phases[self.fitted])]
        self._parts = np.array(parts + [time / self.span] * slope, float)
        self._solver = np.linalg.pinv(self._parts[:, self.fitted])
        self.n_fixed = len(self._parts)

    def spread(self, history: Floats, future: Floats | float = 0.0) -> Floats:
        """Rows over all G periods, zero where there is no value."""
        rows = np.zeros((*history.shape[:-1], self.length))
        rows[..., self.fitted], rows[..., self.predicted] = history, future
        return rows

    def fixed_part(self, rows: Floats) -> Floats:
        """The least-squares fit of the fixed parts to the fitted periods, extended to all."""
        return rows[..., self.fitted] @ self._solver @ self._parts


@dataclass(frozen=True)
class Standardised:
    """Series as ``baseline + scale * rows``."""

    rows: Floats
    """(n, G)"""
    baseline: Floats
    """(n, G)"""
    scale: Floats
    """(n,)"""
    basis: Floats
    """(n, T0) the fitted periods as the slab sees them, at unit length."""
    free_variance: Floats
    """(n,) of what the fixed parts leave, in the units of `rows`."""


def standardise(
    series: Floats, calendar: TimeGrid, *, detrend: bool, centre: bool, flatten: bool
) -> Standardised:
    """Put rows (n, G) on a common scale.

    The scale is that of the series less its fixed parts (`detrend`), less its mean (`centre`), or
    as it is. `flatten` takes the fixed parts out of the rows in any case: a flat prior on the
    first state absorbs them anyway, and the filter keeps more digits without them.
    """
    history = series[:, calendar.fitted]
    mean = history.mean(axis=1, keepdims=True)
    centred = series - mean
    fixed = calendar.fixed_part(centred)
    free = (centred - fixed)[:, calendar.fitted]
    shape = free if detrend else history - mean if centre else history
    length = np.linalg.norm(shape, axis=1)
    # What is left of an exact line is rounding, and must not be blown up into a predictor.
    length = np.maximum(length, 1e-6 * np.linalg.norm(history - mean, axis=1))
    length[length == 0] = 1.0
    scale = length / np.sqrt(len(calendar.fitted) - centre)
    removed = fixed if flatten else np.zeros_like(fixed)
    rows = (centred - removed) / scale[:, None]
    free_variance = np.mean(free**2, axis=1) / scale**2
    return Standardised(rows, mean + removed, scale, shape / length[:, None], free_variance)


def order_by_value(donors: Standardised, calendar: TimeGrid) -> tuple[Ints, Ints]:
    """An order of the donors that ignores their names and rows, and each donor's group of twins.

    Twins have the same standardised history, so that no fit can tell them apart.
    """
    probe = np.sin(np.arange(1.0, calendar.length + 1) ** 2)  # any fixed, patternless vector
    keys = donors.basis @ probe[calendar.fitted]
    order = np.argsort(keys)
    distinct = np.diff(keys[order], prepend=-np.inf) > _TWINS
    for at in np.flatnonzero(~distinct):
        distinct[at] = np.abs(donors.basis[order[at]] - donors.basis[order[at - 1]]).max() > _TWINS
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(distinct) - 1
    return np.lexsort((donors.rows @ probe, groups)), groups
