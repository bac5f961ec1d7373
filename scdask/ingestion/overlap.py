"""Whether new rows are late, or are sales that another file has brought already.

What counts as evidence depends on the rows:

- With a time of day, a row is known by its store, product and second. Files overlap if they share
  more such keys than rows within a file do by chance.
- Totals have one row for a cell, so a few shared cells are an overlap.
- Till lines with only a date repeat freely. They overlap if they bring over half of what a day, or
  a store's day, has already.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError
from scdask.ingestion.samples import merged
from scdask.panel.store.ledger import FileRecord

_CLOCKS = 2  # totals may be stamped at one hour, which summer time moves
_TELLING, _UNIQUE = 0.1, 0.01  # shares of rows that repeat a key within their file
_CORRECTIONS = 2  # cells of totals that may come again, with a warning
_COPIED = 0.8  # share of a day's keys with just the same rows in two new files
_WITNESSES = 3  # sampled rows that clear a store's day


@dataclass(frozen=True)
class Survey:
    """What the stored panel holds where new rows land. Arrays are (stores, periods)."""

    stored: Floats
    """The quantity of all products."""
    repeated: Floats
    """As much of it as the new rows could be."""
    cells: Ints
    """How many products have both a stored and a new row."""


@dataclass(frozen=True)
class Overlaps:
    """Raises `InputError`. The samples number the `files`, of which the known ones come first."""

    stored: np.ndarray
    new: np.ndarray
    files: Sequence[FileRecord]
    n_known: int
    may_be_totals: bool
    day_text: Callable[[float], str]

    @cached_property
    def _entries(self) -> pd.DataFrame:
        return pd.DataFrame(merged([self.stored, self.new]))

    @cached_property
    def _repeats(self) -> float:
        return 1 - len(self._entries) / max(1, self._entries["rows"].sum())

    @cached_property
    def _has_clock(self) -> bool:
        return bool(self._entries["clock"].nunique() > _CLOCKS)

    @property
    def _are_timed(self) -> bool:
        return self._has_clock and self._repeats < _TELLING

    @property
    def _are_totals(self) -> bool:
        return self.may_be_totals and not self._has_clock and self._repeats <= _UNIQUE

    def refuse_copies(self) -> None:
        """Of small files, in another order or spelling."""
        seen: dict[int | None, int] = {}
        for number, file in enumerate(self.files):
            first = seen.setdefault(file.content, number)
            if file.content is not None and number >= self.n_known and first != number:
                raise self._refusal(number, first, [file.first, file.last])

    def refuse_shared_rows(self) -> None:
        entries = self._entries
        before = entries.shift().add_suffix("_before")
        follows = np.append(False, np.diff(entries["key"].to_numpy()) == 0)[: len(entries)]
        shared = entries.join(before)[follows & (entries["file"] >= self.n_known)]
        if shared.empty:
            return
        suspects = self._beyond_chance(shared) if self._are_timed else self._most_of_a_day(shared)
        if len(suspects):
            file, other = suspects[["file", "file_before"]].value_counts().index[0]
            days = suspects.loc[suspects["file"] == file, "day"]
            raise self._refusal(int(file), int(other), days.tolist())
        if self._are_timed and not self._repeats:
            logging.getLogger("scdask").warning(
                "A row of %s has the store, product and time of one in %s. Both were counted.",
                *(self.files[int(shared[name].iloc[0])].name for name in ("file", "file_before")),
            )

    def _beyond_chance(self, shared: pd.DataFrame) -> pd.DataFrame:
        """A key can be shared by chance only within the hours that both files cover."""
        entries, chance = self._entries, 4 * self._repeats
        own, other = (
            entries[entries["file"].isin(shared[name])] for name in ("file", "file_before")
        )
        is_one_way = not shared["file"].isin(shared["file_before"]).any()
        hours = other.groupby("day")["clock"].agg(["min", "max"]).reindex(own["day"])
        within = own["clock"].between(*hours.to_numpy().T) | (not is_one_way)
        expected = chance * (within & own["rank"].isin(other["rank"])).sum()
        return shared if len(shared) > max(1, expected + 3 * np.sqrt(expected)) else shared[:0]

    def _most_of_a_day(self, shared: pd.DataFrame) -> pd.DataFrame:
        entries, is_stored = self._entries, shared["file_before"] < self.n_known
        if self._are_totals and is_stored.sum() > _CORRECTIONS:
            return shared[is_stored]
        # All stored files are one source, of which only the ranks that the new sample has count.
        entries = entries.assign(source=entries["file"].where(entries["file"] >= self.n_known, -1))
        shared = shared.assign(source=shared["file_before"].where(~is_stored, -1).astype(int))
        sizes = entries.groupby(["source", "day"])["rows"].sum().rename("size")
        again = shared[["rows", "rows_before"]].min(axis=1)
        needed = np.full(len(shared), 0.5)
        if not self._are_totals:  # till lines may well be spread over the files of one ingest
            is_copy = shared.eval("rows == rows_before and quantity == quantity_before")
            again, needed = again * (is_stored | is_copy), np.where(is_stored, 0.5, _COPIED)
        sums = again.groupby([shared[name] for name in ("file", "source", "day")]).transform("sum")
        suspects = shared[sums > needed * shared.join(sizes, on=["source", "day"])["size"]]
        return suspects if self._are_totals or again[suspects.index].sum() > 1 else shared[:0]

    def refuse_stores_days(self, survey: Survey, witnesses: Ints, days: Floats) -> None:
        """From all rows, where the sample is too thin: one store of many, or an older panel.

        `witnesses` counts the stored sample's rows in each store and period, which are the `days`.
        """
        suspect: Mask = survey.repeated > survey.stored / 2
        if self._are_totals and survey.cells.sum() > _CORRECTIONS:
            suspect = survey.cells > 0
        elif self._are_timed and witnesses[suspect].sum() >= min(_WITNESSES, suspect.sum()):
            return
        if survey.cells[suspect].sum() > 1:
            found = days[suspect.any(axis=0)]
            new = range(self.n_known, len(self.files))
            file = max(new, key=lambda at: self.files[at].first <= found[0] <= self.files[at].last)
            raise self._refusal(file, None, found.tolist())

    def _refusal(self, file: int, other: int | None, days: Sequence[float]) -> InputError:
        name = self.files[file].name
        when = " to ".join(dict.fromkeys(map(self.day_text, (min(days), max(days)))))
        if other is not None and other >= self.n_known:
            return InputError(
                f"{self.files[other].name} and {name} overlap in {when}, so those sales "
                "would count twice. Leave one out, or append them one at a time with --replace, "
                "the older first."
            )
        source = "" if other is None else f" from {self.files[other].name}"
        apart = (
            ""
            if self._are_timed or self._are_totals
            else " If they are other sales, give all files of those periods with it."
        )
        return InputError(
            f"{name} overlaps what the panel has{source} in {when}, so those sales would count "
            "twice. To put its rows in place of the stored ones, append it alone with --replace."
            + apart
        )
