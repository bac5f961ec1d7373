"""What the client keeps of the spills, and the second pass's tasks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Ints, Mask
from scdask.ingestion.assemble import Extract
from scdask.ingestion.spill import Spill


@dataclass(frozen=True)
class _Entry:
    spill: Spill
    """Without its product ids and its mask, which would add up to gigabytes."""
    products: np.ndarray
    is_open: np.ndarray
    """As bits."""


class SpillIndex:
    """Collects spills as tasks finish, in an order that does not depend on when they do."""

    def __init__(self) -> None:
        self._entries: dict[tuple[int, int], _Entry] = {}
        self._products: dict[str, int] = {}
        self._stores: dict[str, str] = {}

    def add(self, task: int, spills: Sequence[Spill]) -> None:
        known = self._products
        for number, spill in enumerate(spills):
            codes = [known.setdefault(name, len(known)) for name in spill.products]
            stores = [self._stores.setdefault(name, name) for name in spill.stores]
            light = replace(spill, products=[], stores=stores, is_open=np.zeros(0, bool))
            bits = np.packbits(spill.is_open, axis=1)
            self._entries[task, number] = _Entry(light, np.array(codes, np.int32), bits)

    @property
    def products(self) -> list[str]:
        return list(self._products)

    @property
    def stores(self) -> list[str]:
        return list(self._stores)

    def times(self) -> tuple[np.ndarray, Ints]:
        """The distinct times, sorted, and the rows of each."""
        spills = [entry.spill for entry in self._entries.values()]
        if not spills:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        times, places = np.unique(
            np.concatenate([one.times for one in spills]), return_inverse=True
        )
        rows = np.bincount(places, np.concatenate([one.time_rows for one in spills]))
        return times, rows.astype(np.int64)

    def placed(
        self, products: Sequence[str], stores: Sequence[str], periods: Ints, n_periods: int
    ) -> "PlacedSpills":
        """The spills on a panel's axes. `products` are sorted as text; `periods` follow `times`."""
        ranks, rows = ({name: k for k, name in enumerate(ids)} for ids in (products, stores))
        by_code = np.array([ranks[name] for name in self._products], np.int32)
        times = self.times()[0]
        shared: dict[bytes, Ints] = {}  # equal arrays are pickled once if they are one object
        placed = PlacedSpills(len(products), (len(stores), n_periods))
        for _, entry in sorted(self._entries.items()):
            spill, own = entry.spill, by_code[entry.products]
            in_rows = np.array([rows[name] for name in spill.stores])
            in_columns = periods[np.searchsorted(times, spill.times)]
            maps = [shared.setdefault(m.tobytes(), m) for m in (in_rows * n_periods, in_columns)]
            placed.whole.append(
                Extract(spill.key, spill.dtype, own, spill.bounds, spill.time_bits, *maps)
            )
            placed.rows[own] += spill.product_rows
            placed.records[own] += np.diff(spill.bounds)
            opened = np.nonzero(np.unpackbits(entry.is_open, axis=1))
            placed.is_open[in_rows[opened[0]], in_columns[opened[1]]] = True
        return placed


class PlacedSpills:
    """Products are numbered in their order as text, which is also their order in each spill."""

    def __init__(self, n_products: int, shape: tuple[int, int]) -> None:
        self.whole: list[Extract] = []
        self.rows = np.zeros(n_products, np.int64)
        self.records = np.zeros(n_products, np.int64)
        self.is_open: Mask = np.zeros(shape, bool)

    def extracts(self, products: range) -> list[Extract]:
        extracts = []
        for spill in self.whole:
            low, high = np.searchsorted(spill.products, (products.start, products.stop))
            if low < high:
                own, bounds = (
                    spill.products[low:high] - products.start,
                    spill.bounds[low : high + 1],
                )
                extracts.append(replace(spill, products=own, bounds=bounds))
        return extracts


def packed(weights: Sequence[float] | np.ndarray, most: float) -> Iterator[range]:
    """Runs of items that weigh at most `most`, or of one item that weighs more."""
    start, load = 0, 0.0
    for index, weight in enumerate(weights):
        if index > start and load + weight > most:
            yield range(start, index)
            start, load = index, 0.0
        load += weight
    if len(weights):
        yield range(start, len(weights))
