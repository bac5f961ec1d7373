"""Placebo groups: for each treated unit of a pool, a control that stands in for it.

A unit keeps its stand-in in all of its studies, where that control is a placebo there, so that
groups share shocks over products and windows just as the treated units do.
"""

import math
from itertools import combinations, permutations

import numpy as np

from scdask._arrays import Ints

MOST_GROUPS = 1999
_SOME_PLACEBOS, _MANY_PLACEBOS = 10, 20  # to draw from with replacement: if need be, and by choice


class StandIns:
    """Draws the groups. Controls are numbered 0 to `n_controls` - 1, and treated units likewise."""

    def __init__(self, n_controls: int, n_units: int, *, one_cohort: bool, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._n_controls = n_controls
        count, listed = (math.comb, combinations) if one_cohort else (math.perm, permutations)
        few = 0 < count(n_controls, min(n_units, n_controls + 1)) <= MOST_GROUPS
        if few and not _crowded(n_units, n_controls):
            everyone = range(n_controls)
            self._orders = np.array(
                [[*head, *sorted({*everyone} - {*head})] for head in listed(everyone, n_units)]
            )
        else:
            identity = np.arange(n_controls, dtype=np.int32)
            self._orders = self._rng.permuted(np.tile(identity, (MOST_GROUPS, 1)), axis=1)
        self._signatures = np.zeros(len(self._orders), np.uint64)

    def __len__(self) -> int:
        return len(self._orders)

    def choose(self, units: Ints, placebos: Ints) -> Ints:
        """(groups, units) positions in a cohort's `placebos` that stand in for its `units`."""
        position = np.full(self._n_controls, -1, np.int32)
        position[placebos] = np.arange(len(placebos))
        if _crowded(len(units), len(placebos)):
            chosen = self._rng.integers(len(placebos), size=(len(self), len(units)))
        else:
            chosen = self._without_replacement(position, units % self._n_controls)
        marks = self._rng.integers(2**63, size=len(placebos), dtype=np.uint64)
        self._signatures += marks[chosen].sum(axis=1)
        return chosen

    def distinct(self) -> Ints:
        """The groups that do not repeat an earlier one, over all cohorts chosen so far."""
        return np.sort(np.unique(self._signatures, return_index=True)[1])

    def _without_replacement(self, position: np.ndarray, slots: Ints) -> Ints:
        chosen = position[self._orders[:, slots]]
        repeated = np.ones(len(slots), bool)
        repeated[np.unique(slots, return_index=True)[1]] = False
        chosen[:, repeated] = -1
        if len(lacking := np.flatnonzero((chosen < 0).any(axis=1))):
            # The next free placebos in the group's order take the places of those that lack.
            spare = np.roll(np.arange(self._n_controls), -slots[0])
            offered = position[self._orders[lacking][:, spare[~np.isin(spare, slots)]]]
            first = np.argsort(offered < 0, axis=1, kind="stable")[:, : len(slots)]
            rows, columns = np.nonzero(chosen[lacking] < 0)
            turn = np.cumsum(chosen[lacking] < 0, axis=1)[rows, columns] - 1
            chosen[lacking[rows], columns] = offered[rows, first[rows, turn]]
        return np.asarray(chosen, np.int64)


def can_form(n_units: int, n_placebos: int) -> bool:
    """Whether a cohort has the placebos for groups of its size."""
    return n_units <= n_placebos or _crowded(n_units, n_placebos)


def _crowded(n_units: int, n_placebos: int) -> bool:
    """Without replacement, the groups would all be much the same, or there would be none."""
    if n_units > n_placebos:
        return n_placebos >= _SOME_PLACEBOS
    return n_placebos >= _MANY_PLACEBOS and 2 * n_units > n_placebos
