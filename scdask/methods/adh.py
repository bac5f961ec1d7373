"""The synthetic control of Abadie, Diamond and Hainmueller (2010), on outcomes alone."""

from dataclasses import dataclass
from typing import ClassVar

from scdask._arrays import Ints
from scdask.methods._shared.linear import level_intercept, linear_fits, without_level
from scdask.methods._solvers.simplex import simplex_cost, simplex_weights
from scdask.methods.base import Cost, Fits, Method, Sample


@dataclass(frozen=True, kw_only=True)
class ADH(Method):
    """Least squares with weights that are not negative and sum to one, solved exactly.

    Where many weights fit equally well, those of the smallest norm are taken.

    Parameters
    ----------
    intercept : bool, default False
        Allow a constant difference between the target and its donors.
    """

    name: ClassVar[str] = "adh"

    intercept: bool = False

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        return simplex_cost(n_donors, n_fitted)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        rows = without_level(sample.history) if self.intercept else sample.history
        weights, failures = simplex_weights(rows, sample.n_donors, targets)
        intercept = level_intercept(sample, targets, weights) if self.intercept else None
        return linear_fits(sample, weights, intercept, failures=failures, sparse=True)
