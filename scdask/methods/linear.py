"""The last step of every linear method: from weights to counterfactuals."""

from collections.abc import Mapping

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods.base import Fits, Sample


def level_intercept(sample: Sample, targets: Ints, weights: Floats) -> Floats:
    """The intercepts (B,) that make each target's mean gap over the fitted periods zero."""
    means = sample.history.mean(axis=1)
    return means[targets] - weights @ means[: sample.n_donors]


def linear_fits(
    sample: Sample,
    weights: Floats,
    intercept: Floats | None = None,
    *,
    failures: Mapping[int, str] | None = None,
    notes: Mapping[int, str] | None = None,
) -> Fits:
    """Fits whose counterfactual is ``intercept + weights @ donors``."""
    if intercept is None:
        intercept = np.zeros(len(weights))
    counterfactual = weights @ np.hstack([sample.history[: sample.n_donors], sample.future])
    counterfactual += intercept[:, None]
    return Fits(counterfactual, weights, intercept, failures or {}, notes or {})
