"""The studies of a pool: an outline of all of them, and their gaps a few at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Outline:
    """What is known of a pool's K studies before their gaps are read. Every array is (K,)."""

    unit: Ints
    """Numbered from 0."""
    start: Ints
    """Calendar positions, as is the inclusive `end`."""
    end: Ints
    scale: Floats
    n_scored: Ints

    @property
    def horizon(self) -> int:
        """The length of the longest window."""
        return int((self.end - self.start).max()) + 1

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1


@dataclass(frozen=True)
class Members:
    """Some k studies of a pool."""

    unit: Ints
    start: Ints
    gaps: Floats
    """(k, calendar) NaN where there is none, and after the window."""
    errors: Floats
    """The same, with held-out gaps in the fitted periods where the run has them."""
    untreated: Mask
    """(k, calendar) the periods before the start in which the unit was not treated."""

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Members":
        return Members(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, pieces: Sequence["Members"]) -> "Members":
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return pieces[0] if len(pieces) == 1 else cls(*map(np.concatenate, columns))

    def gaps_at(self, since_start: range) -> Floats:
        """(k, lags) NaN for studies that have ended by then, or had no such period."""
        periods = self.start[:, None] + np.array(since_start)
        inside = periods.clip(0, self.gaps.shape[1] - 1)
        return np.where(periods == inside, np.take_along_axis(self.gaps, inside, axis=1), np.nan)
