"""Difference-in-differences."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from scdask._arrays import Ints
from scdask.methods._shared.linear import level_intercept, linear_fits
from scdask.methods.base import Cost, Fits, Method, Sample


@dataclass(frozen=True, kw_only=True)
class DID(Method):
    """Difference-in-differences: the mean of all donors, shifted to the target's level."""

    name: ClassVar[str] = "did"
    overfits: ClassVar[bool] = False

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        cells = n_donors * n_fitted
        return Cost(2e-9 * cells, 5e-9 * n_donors + 3e-11 * cells, 8 * cells)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        in_pool = targets[:, None] != np.arange(sample.n_donors)
        weights = in_pool / in_pool.sum(axis=1, keepdims=True)
        return linear_fits(sample, weights, level_intercept(sample, targets, weights))
