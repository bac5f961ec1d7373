"""The yardstick that makes the gaps of large and small units comparable."""

import numpy as np

from scdask._arrays import Floats, Ints, Mask

# A fit is near-perfect when its error is this share of the unit's own period-to-period noise.
_NEAR_PERFECT = 0.01
_ROUNDING = 1e-7  # of the unit's range: what a solver leaves of an exact fit


def root_mean_square(values: Floats) -> Floats:
    """(rows,)"""
    return np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])


def near_perfect(history: Floats, rows: Ints, extent: Floats, pre_rmspe: Floats) -> Mask:
    """(rows,) whose error says nothing of the errors to come. `extent` is each row's range."""
    suspect = pre_rmspe <= _NEAR_PERFECT * extent  # cheap, and true of all that follow
    if history.shape[1] > 1 and suspect.any():
        noise = np.diff(history[rows[suspect]]).std(axis=1)
        limit = np.maximum(_NEAR_PERFECT * noise, _ROUNDING * extent[suspect])
        suspect[suspect] = pre_rmspe[suspect] <= limit
    return suspect


def smallest_scale(extent: Floats, size: Floats) -> Floats:
    """A floor for units that even held-out periods match exactly, such as duplicates.

    It lies far enough above rounding that a gap made of rounding alone gives a statistic near 0.
    """
    return np.maximum(1e-6 * extent + 1e-12 * size, np.finfo(float).tiny ** 0.5)
