"""The second pass: each product's records, and what was stored of it, become its chunks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._storage import explained, filesystem
from scdask.ingestion.spill import fields
from scdask.ingestion.stored import Earlier
from scdask.panel.store.draft import Checksums, Draft
from scdask.panel.store.format import WEIGHTS
from scdask.panel.store.snapshot import read_ranges

SILENCE = 7.0
"""A store that carries a product has no row for this many mean intervals once in a thousand."""


@dataclass(frozen=True)
class Extract:
    """The records of some consecutive products in one spill."""

    key: str
    dtype: np.dtype
    products: Ints
    """By position in the task."""
    bounds: Ints
    time_bits: int
    offsets: Ints
    """For each of the spill's stores, the panel's first cell."""
    periods: Ints


@dataclass(frozen=True)
class ProductPlaces:
    place: int
    earlier_place: int | None
    has_weights: bool


@dataclass(frozen=True)
class Assembly:
    """A task of the second pass."""

    products: Sequence[ProductPlaces]
    extracts: Sequence[Extract]
    is_open: Mask
    variables: Sequence[str]
    """The quantity, the prices and then the marks."""
    kinds: int
    """How many prices there are, a cost included."""
    absent_is_zero: bool
    earlier: Earlier | None
    draft: Draft


@dataclass(frozen=True)
class Assembled:
    checksums: Checksums
    new_cells: int
    """That have a row now and had none."""


class Totals:
    """One product's sums, reused from one to the next. A cell without a row has a NaN quantity."""

    def __init__(self, task: Assembly) -> None:
        self.task = task
        self.values = np.empty((len(task.variables), task.is_open.size))
        self.weights = np.empty((task.kinds, task.is_open.size))
        self.new_cells = 0
        if task.earlier is not None:
            self._carried = task.earlier.cells(task.is_open.shape[1])

    def arrays(
        self, product: ProductPlaces, runs: Iterable[tuple[Extract, np.ndarray]]
    ) -> dict[str, Floats]:
        from scdask.kernels import totals

        self.values.fill(np.nan)
        if self.task.earlier is not None and product.earlier_place is not None:
            self._restore(self.task.earlier, product.earlier_place, product.has_weights)
        for extract, records in runs:
            places = extract.time_bits, extract.offsets, extract.periods
            self.new_cells += totals.accumulate(
                *fields(records), *places, self.values, self.weights
            )
        tables = self.values.reshape(-1, *self.task.is_open.shape)
        arrays = dict(zip(self.task.variables, tables, strict=True))
        marked = np.empty(self.task.is_open.size, bool)
        totals.mark_exceptions(self.values, self.weights, self.task.absent_is_zero, marked)
        if len(cells := np.flatnonzero(marked)):
            prices = self.values[1 : 1 + self.task.kinds, cells]
            weights = np.where(np.isnan(prices), 0, self.weights[:, cells])
            arrays[WEIGHTS] = np.ascontiguousarray(np.vstack([cells, weights]))
        if self.task.absent_is_zero:
            totals.fill_unsold(tables[0], self.task.is_open, SILENCE)
        return arrays

    def _restore(self, earlier: Earlier, place: int, has_weights: bool) -> None:
        values, weights = earlier.sums(place, has_weights, len(self.values), self.task.kinds)
        before, after = self._carried
        for old, new in zip([*values, *weights], [*self.values, *self.weights], strict=True):
            new[after] = old[before]


def assemble(task: Assembly) -> Assembled:
    totals = Totals(task)
    finished = (
        (product.place, totals.arrays(product, runs))
        for product, runs in zip(task.products, product_runs(task), strict=True)
    )
    return Assembled(task.draft.write_products(finished), totals.new_cells)


def product_runs(task: Assembly) -> Iterator[Iterable[tuple[Extract, np.ndarray]]]:
    """For each product, its records in each spill."""
    if len(task.products) == 1:  # it may have more records than memory holds
        yield ((extract, read_records(task.draft, [extract])[0]) for extract in task.extracts)
        return
    runs: list[list[tuple[Extract, np.ndarray]]] = [[] for _ in task.products]
    for extract, records in zip(
        task.extracts, read_records(task.draft, task.extracts), strict=True
    ):
        bounds = (extract.bounds - extract.bounds[0]).tolist()
        for product, start, stop in zip(extract.products, bounds, bounds[1:], strict=False):
            runs[product].append((extract, records[start:stop]))
    yield from runs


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
