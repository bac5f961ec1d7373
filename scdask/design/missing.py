"""What a cohort does about absent values: skip periods, leave out donors, fill holes."""

import numpy as np

from scdask._arrays import Floats, Mask
from scdask.design.rules import Missing

_MOST_HOLES = 0.2  # share of the fitted periods that `auto` fills for one donor
_SWEEPS = 5  # of alternating levels and movement; with few holes they settle in two or three


def covered_periods(absent: Mask) -> Mask:
    """(periods,) where at least half of the donors, the rows of `absent`, have a value."""
    return 2 * absent.sum(axis=0) <= len(absent)


def complete_enough(absent: Mask, policy: Missing) -> Mask:
    """(donors,) who has enough of the fitted periods, the columns of `absent`."""
    allowed = _MOST_HOLES * absent.shape[1] if policy == "auto" else 0
    return absent.sum(axis=1) <= allowed


def fill(donors: Floats, n_fitted: int) -> Floats:
    """Fill each hole with the donor's own level times the period's common movement.

    Levels come from the first `n_fitted` columns alone, and a period's movement from the donors
    seen in it. Outcomes that go below zero have no level to scale, so there the two are added.
    """
    seen = ~np.isnan(donors)
    values, weights = np.where(seen, donors, 0.0), seen.astype(float)
    additive = bool((values[:, :n_fitted] < 0).any())
    unit_totals, period_totals = values[:, :n_fitted].sum(axis=1), values.sum(axis=0)
    unit_counts, period_counts = weights[:, :n_fitted].sum(axis=1), weights.sum(axis=0)

    level = _ratio(unit_totals, unit_counts)
    for _ in range(_SWEEPS):
        if additive:
            movement = _ratio(period_totals - level @ weights, period_counts)
            level = _ratio(unit_totals - weights[:, :n_fitted] @ movement[:n_fitted], unit_counts)
        else:
            movement = _ratio(period_totals, level @ weights)
            level = _ratio(unit_totals, weights[:, :n_fitted] @ movement[:n_fitted])
    rows, columns = np.nonzero(~seen)
    values[rows, columns] = (np.add if additive else np.multiply)(level[rows], movement[columns])
    return values


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
