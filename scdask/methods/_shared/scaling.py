"""Standardised series, and the way back from their weights to the outcome's scale."""

from collections.abc import Mapping

import numpy as np

from scdask._arrays import Floats, Ints
from scdask._notes import Note
from scdask.methods._shared.linear import (
    linear_fits,
    mean_filled,
    own_level_intercept,
    without_level,
)
from scdask.methods.base import Fits, Sample


def z_scores(history: Floats, *, scale: bool = True) -> tuple[Floats, Floats]:
    """Centred rows (N, T0), and the spreads (N,) that they were divided by.

    A constant row becomes exactly zero. Its spread is 1, as all are without ``scale``.
    """
    centred = without_level(history)
    spreads = centred.std(axis=1) if scale else np.ones(len(history))
    spreads[spreads == 0] = 1
    return centred / spreads[:, None], spreads


def own_z_scores(sample: Sample) -> tuple[Floats, Floats]:
    """As `z_scores`, each row over the periods that it has. Its holes are zero, to rounding."""
    series, spreads = z_scores(mean_filled(sample))
    if sample.holes is not None:
        shrinkage = np.sqrt(1 - sample.holes.mean(axis=1))
        series[sample.n_donors :] *= shrinkage[:, None]
        spreads[sample.n_donors :] /= shrinkage
    return series, spreads


def unscaled_fits(
    sample: Sample,
    targets: Ints,
    weights: Floats,
    spreads: Floats,
    *,
    failures: Mapping[int, str] | None = None,
    notes: Mapping[int, Note] | None = None,
    sparse: bool = False,
) -> Fits:
    """Fits with an intercept, from weights (B, J) between the rows of `z_scores`."""
    varies = np.ptp(mean_filled(sample), axis=1) > 0
    weights = weights * (spreads * varies)[targets, None] * (varies / spreads)[: sample.n_donors]
    intercept = own_level_intercept(sample, targets, weights)
    return linear_fits(sample, weights, intercept, failures=failures, notes=notes, sparse=sparse)
