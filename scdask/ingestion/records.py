"""Spilled records: where they lie, what they stand for, and how they are read back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Ints
from scdask._storage import explained, filesystem
from scdask.panel.store.draft import Draft
from scdask.panel.store.snapshot import read_ranges


@dataclass(frozen=True)
class Extract:
    """The records of some consecutive products in one spill."""

    key: str
    dtype: np.dtype
    file: int
    """The number of the spill's first file."""
    products: Ints
    """By position in the task."""
    bounds: Ints
    time_bits: int
    offsets: Ints
    """For each of the spill's stores, the panel's first cell."""
    periods: Ints
    weekdays: Ints
    """For each of the spill's times, its period, and its day in that period if days are summed."""

    def slots(self, records: np.ndarray, days: int = 1) -> Ints:
        """Each record's cell or, if a cell has several `days`, ``cell * days + day``."""
        stores, times = np.divmod(records["cell"], 1 << self.time_bits)
        cells = self.offsets[stores] + self.periods[times]
        return np.asarray(cells if days == 1 else cells * days + self.weekdays[times])

    def files(self, records: np.ndarray) -> Ints:
        """Each record's file. Only rows that may be totals are told apart."""
        if "file" in (self.dtype.names or ()):
            return records["file"].astype(np.int64)
        return np.full(len(records), self.file)


Run = tuple[Extract, np.ndarray]
"""One product's records in one spill."""


def read_records(draft: Draft, extracts: Sequence[Extract]) -> list[np.ndarray]:
    store, root = filesystem(draft.folder.url)
    paths = [f"{root}/{extract.key}" for extract in extracts]
    starts, ends = (
        [int(extract.bounds[end]) * extract.dtype.itemsize for extract in extracts]
        for end in (0, -1)
    )
    try:
        with explained(draft.folder.url):
            parts = read_ranges(store, paths, starts, ends)
    except FileNotFoundError:
        draft.require_own()
        raise
    return [np.frombuffer(part, one.dtype) for part, one in zip(parts, extracts, strict=True)]
