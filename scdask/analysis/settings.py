"""The part of a request that decides how cohorts are fitted and tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from scdask.inference.conformal import Permutations
from scdask.inference.placebo_test import RankTest
from scdask.methods._shared.donor_pools import Screened
from scdask.methods.base import Method
from scdask.results.schema import Feature

Check = Literal["time", "donors", "holdout"]
Transform = Literal["none", "log1p"]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    methods: Mapping[str, Method]
    """By their label in the results."""
    test: RankTest
    seed: int = 0
    transform: Transform = "none"
    max_donors: int | None = None
    max_rmspe_ratio: float | None = None
    checks: tuple[Check, ...] = ()
    conformal: Permutations | None = None
    pooled: bool = False
    of_episodes: bool = False
    drawn_placebos: int = 100
    """How many placebos of a cohort keep their whole gap series, for plots."""

    def screened(self, method: Method) -> Method:
        if self.max_donors is None:
            return method
        return Screened(method=method, max_donors=self.max_donors)

    @property
    def features(self) -> frozenset[Feature]:
        """The optional tables and columns that this analysis fills."""
        wanted: dict[Feature, bool] = {
            "episodes": self.of_episodes,
            "posterior": any(method.has_posterior for method in self.methods.values()),
            "conformal": self.conformal is not None,
            "cutoff": self.max_rmspe_ratio is not None,
            "checks": bool(self.checks),
            "pooled": self.pooled,
        }
        return frozenset(feature for feature, is_wanted in wanted.items() if is_wanted)
