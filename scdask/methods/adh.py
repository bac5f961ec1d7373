"""The synthetic control of Abadie, Diamond and Hainmueller (2010), on outcomes alone."""

from dataclasses import dataclass
from typing import ClassVar

from scdask._arrays import Ints
from scdask.methods._shared.linear import (
    holes_of,
    linear_fits,
    mean_filled,
    own_level_intercept,
    pools_of,
)
from scdask.methods._solvers.simplex import holed_simplex_weights, simplex_cost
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

    @property
    def takes_holes(self) -> bool:
        return True

    @property
    def takes_bars(self) -> bool:
        return True

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        return simplex_cost(n_donors, n_fitted)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        history, holes = mean_filled(sample), holes_of(sample, targets)
        weights, failures = holed_simplex_weights(
            history, targets, pools_of(sample, targets), holes, centre=self.intercept
        )
        intercept = own_level_intercept(sample, targets, weights) if self.intercept else None
        return linear_fits(sample, weights, intercept, failures=failures, sparse=True)
