"""A cohort: the studies that share a product, their periods and a donor pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._notes import Note


@dataclass(frozen=True)
class Study:
    number: int
    cohort: int
    """The number of the first study that can use the same periods."""
    product: str
    unit: str
    start: int
    end: int
    notes: Sequence[Note] = ()
    """Those that concern it alone."""
    discount: float = np.nan
    digest: int | None = None


@dataclass(frozen=True)
class Unfit:
    """A study that no method can fit."""

    study: Study
    reason: str
    notes: Sequence[Note] = ()
    """What had been skipped or left out for its cohort."""


@dataclass(frozen=True)
class Cohort:
    """J donors and then one row for each study, over T0 fitted and T1 later periods."""

    product: str
    studies: Sequence[Study]
    """There are none where only the donors are fitted."""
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
    notes: Sequence[Note] = ()
    """What was skipped, filled or left out."""
    never_negative: bool = False
    """Whether no fitted or scored outcome is under zero. Then no counterfactual is."""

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

    @property
    def placebo_notes(self) -> list[Note]:
        if len(self.placebos) == self.n_donors:
            return []
        text = f"placebos are a seeded sample of {len(self.placebos):,} of {self.n_donors:,} donors"
        return [Note("placebo_sample", text)]

    def take(self, fitted: Ints, scored: Ints) -> "Cohort":
        """The same units with these columns as the fitted periods and as the treated window.

        This is the one way to narrow a cohort, so that all of its arrays stay aligned.
        """
        columns = np.concatenate([fitted, scored])
        return replace(
            self,
            values=self.values.take(columns, axis=1),
            times=self.times[columns],
            n_fitted=len(fitted),
            scored=np.arange(len(columns)) >= len(fitted),
        )

    def supposing(self, study: Study, outcomes: Floats) -> "Cohort":
        """With a treated row for each of some outcomes that one study might have had."""
        values = np.vstack([self.values[: self.n_donors], outcomes])
        return replace(self, studies=[study] * len(outcomes), values=values)
