"""The first pass: what each product tells the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scdask._arrays import Floats, Ints
from scdask.analysis.promoted.product import CleanFit, ProductItem
from scdask.design.promoted.layout import PromotionRules
from scdask.methods._baseline.controls import Controls, departures, smoothed, weekday_means
from scdask.panel.model import PRICES, Panel, Slab
from scdask.results.builder import TableBuilder
from scdask.results.run import Run

_ROUGH_WEEKS = 4.0


@dataclass(frozen=True)
class IndexProcedure:
    rules: PromotionRules
    has_categories: bool

    @property
    def variables(self) -> Sequence[str]:
        return [*PRICES, *self.rules.promoted]

    def form(
        self, panel: Panel, slab: Slab, items: Sequence[ProductItem]
    ) -> Iterator[tuple[ProductItem, CleanFit]]:
        for item in items:
            yield item, CleanFit.of(slab, item, self.rules)

    def fail(self, panel: Panel, item: ProductItem, reason: str) -> Sequence[Any]:
        return []  # it is no control, and the second pass gives it a row with the reason

    def fit(self, formed: tuple[ProductItem, CleanFit], label: str, block: slice) -> dict[str, Any]:
        clean, week = formed[1], self.rules.pace.week
        has_extra = self.has_categories and clean.n_known > 0
        return {
            "departures": departures(clean.two_way.log_index, week),
            "level": (clean.two_way.size @ clean.sales.present).mean(),
            "extra": _rough_extra(clean, week) if has_extra else np.zeros(len(clean.two_way.known)),
        }

    def reduce(
        self,
        tables: TableBuilder,
        formed: tuple[ProductItem, CleanFit],
        fits: Mapping[str, Sequence[dict[str, Any]]],
    ) -> None:
        [[found]] = fits.values()
        tables.add("indexes", {"number": formed[0].number} | found)


def _rough_extra(clean: CleanFit, week: int) -> Floats:
    """(periods,) the extra units that the breadth, the depth and the marks of its offers predict.

    The sales themselves would carry the category's own shocks into the test of cannibalisation.
    """
    sales, promoted, size = clean.sales, clean.layout.promoted, clean.two_way.size
    weekdays = weekday_means(clean.two_way.log_index, week)
    index = np.exp(weekdays + smoothed(clean.two_way.log_index - weekdays, _ROUGH_WEEKS * week))
    exposure = size @ promoted
    per_seen = exposure / np.maximum(size @ (promoted * sales.seen), 1e-300)
    terms = np.column_stack(
        [exposure, per_seen * (size @ sales.discount), per_seen * (size @ sales.marked)]
    )
    extra = np.einsum("st,st->t", promoted, sales.units) / index - exposure
    return np.maximum(terms @ np.linalg.lstsq(terms, extra)[0], 0)


class Indexes:
    """Of the whole catalogue, on the client. Arrays are (products, periods)."""

    def __init__(self, run: Run, n_periods: int, categories: Ints) -> None:
        """`categories` has a number for each product, or -1."""
        self._categories = categories
        self._departures = np.full((len(categories), n_periods), np.nan, np.float32)
        self._extra = np.zeros((len(categories), n_periods), np.float32)
        self._levels = np.zeros(len(categories))
        for part in run.read_parts("indexes"):
            rows = part["number"].to_numpy()
            self._levels[rows] = part["level"].to_numpy()
            self._departures[rows] = _matrix(part["departures"], n_periods)
            self._extra[rows] = _matrix(part["extra"], n_periods)
        self.controls = Controls.of(self._departures)

    def briefed(self, items: Sequence[ProductItem], products: Ints) -> Iterator[ProductItem]:
        """The items of these products, each with what it needs to know of the others."""
        shared: dict[int, tuple[Controls, Floats, Floats]] = {}
        for item, product in zip(items, products.tolist(), strict=True):
            if (category := int(self._categories[product])) < 0:
                yield replace(item, left_out=Controls.of(self._departures[[product]]))
                continue
            if category not in shared:
                members = np.flatnonzero(self._categories == category)
                total = self._levels[members].sum() + self._extra[members].sum(axis=0, dtype=float)
                pressure = self._pressures(members, total).sum(axis=0)
                shared[category] = Controls.of(self._departures[members]), pressure, total
            left_out, pressure, total = shared[category]
            pressure = pressure - self._pressures(np.array([product]), total)[0]
            yield replace(item, left_out=left_out, pressure=pressure)

    def _pressures(self, products: Ints, total: Floats) -> Floats:
        """Each one's extra units over what its siblings sell, promoted or not."""
        extra = self._extra[products].astype(float)
        others = total - self._levels[products, None] - extra
        return np.divide(extra, others, out=np.zeros(extra.shape), where=others > 1e-6 * total)


def _matrix(lists: pa.ChunkedArray, width: int) -> np.ndarray:
    return np.asarray(pc.list_flatten(lists).to_numpy()).reshape(-1, width)
