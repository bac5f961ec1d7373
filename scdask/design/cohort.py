"""A cohort: the studies that share a product, their periods and a donor pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Study:
    number: int
    cohort: int
    """The number of the first study that can use the same periods."""
    product: str
    unit: str
    start: int
    end: int
    notes: Sequence[str] = ()
    """What was skipped, filled or left out for it."""
    discount: float = np.nan


@dataclass(frozen=True)
class Unfit:
    """A study that no method can fit."""

    study: Study
    reason: str


@dataclass(frozen=True)
class Cohort:
    """J donors and then one row for each study, over T0 fitted and T1 later periods."""

    studies: Sequence[Study]
    donors: Sequence[str]
    values: Floats
    """(J + studies, T0 + T1) finite, but for the treated units in periods that are not scored."""
    times: Ints
    """(T0 + T1,) calendar positions."""
    n_fitted: int
    scored: Mask
    """(T0 + T1,) the treated window."""
    placebos: Ints
    """The donors to refit."""
    groups: Ints | None = None
    """(J,) donors with the same number stay out of each other's pools."""

    @property
    def n_donors(self) -> int:
        return len(self.donors)

    @property
    def units(self) -> list[str]:
        return [*self.donors, *(study.unit for study in self.studies)]

    @property
    def treated(self) -> Ints:
        return self.n_donors + np.arange(len(self.studies))

    @property
    def targets(self) -> Ints:
        """Every row to fit: the placebos, then the treated units."""
        return np.concatenate([self.placebos, self.treated])

    def resplit(self, fitted: Ints, scored: Ints) -> "Cohort":
        """The same units with other columns as the fitted periods and as the treated window."""
        columns = np.concatenate([fitted, scored])
        return replace(
            self,
            values=self.values.take(columns, axis=1),
            times=self.times[columns],
            n_fitted=len(fitted),
            scored=np.arange(len(columns)) >= len(fitted),
        )
