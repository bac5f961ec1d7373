"""What a cohort does about absent values: skip periods, leave out donors, fill holes."""

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._options import Missing

_MOST_HOLES = 0.2  # share of the fitted periods that `auto` fills for one donor
_SWEEPS = 5  # of alternating levels and movement; with few holes they settle in two or three


def count(absent: Mask, axis: int) -> Ints:
    """Narrow integers add up several times faster than booleans do."""
    kind = np.uint16 if absent.shape[axis] < 2**16 else np.int64
    return absent.view(np.uint8).sum(axis=axis, dtype=kind).astype(np.int64)


def covered_periods(absent: Mask) -> Mask:
    """(periods,) where at least half of the donors, the rows of `absent`, have a value."""
    return 2 * count(absent, axis=0) <= len(absent)


def most_holes(n_fitted: int, policy: Missing) -> float:
    """How many of the fitted periods a donor may lack."""
    return _MOST_HOLES * n_fitted if policy == "auto" else 0


def complete_donors(absent: Mask, used: Mask, n_fitted: int, policy: Missing) -> Mask:
    """(studies, donors) who has every treated period of a study, and enough of its fitted ones.

    `absent` is (donors, periods) and `used` (studies, periods). Fitted periods come first.
    """

    def holes(span: slice) -> Floats:
        by_all, by_any = used[:, span].all(axis=0), used[:, span].any(axis=0)
        by_some = np.flatnonzero(by_any & ~by_all)  # these are few
        own, donors = (mask[:, span][:, by_some].astype(np.float32) for mask in (used, absent))
        return count(absent[:, span] & by_all, axis=1) + own @ donors.T

    most = [[most_holes(length, policy)] for length in used[:, :n_fitted].sum(axis=1)]
    return (holes(slice(n_fitted, None)) == 0) & (holes(slice(n_fitted)) <= most)


def fill(donors: Floats, holes: Ints, n_fitted: int) -> None:
    """Fill the `holes`, flat positions, with the donor's level times the period's movement.

    Levels come from the first `n_fitted` columns alone, and a period's movement from the donors
    seen in it. Outcomes that go below zero have no level to scale, so there the two are added.
    """
    n_donors, n_periods = donors.shape
    rows, columns = np.divmod(holes, n_periods)
    early = columns < n_fitted
    donors[rows, columns] = 0.0

    def over_donors_seen(each: Floats) -> Floats:
        return each.sum() - np.bincount(columns, each[rows], n_periods)

    def over_periods_seen(each: Floats) -> Floats:
        return each[:n_fitted].sum() - np.bincount(rows[early], each[columns[early]], n_donors)

    additive = donors[:, :n_fitted].min() < 0
    unit_totals, period_totals = donors[:, :n_fitted].sum(axis=1), donors.sum(axis=0)
    unit_counts = over_periods_seen(np.ones(n_periods))
    period_counts = over_donors_seen(np.ones(n_donors))

    level = _ratio(unit_totals, unit_counts)
    for _ in range(_SWEEPS):
        if additive:
            movement = _ratio(period_totals - over_donors_seen(level), period_counts)
            level = _ratio(unit_totals - over_periods_seen(movement), unit_counts)
        else:
            movement = _ratio(period_totals, over_donors_seen(level))
            level = _ratio(unit_totals, over_periods_seen(movement))
    donors[rows, columns] = (np.add if additive else np.multiply)(level[rows], movement[columns])


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
