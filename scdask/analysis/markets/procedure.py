"""For one size and length: choose designs, and try each as `power --together` would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scdask._errors import InputError
from scdask.analysis.estimator import Estimator
from scdask.analysis.fitted import Fitted
from scdask.analysis.markets.designs import Design, Designer, Limits, others_of, without
from scdask.analysis.power_procedure import Formed, WindowTests
from scdask.design.markets import Markets
from scdask.design.power_windows import PastWindow, group_cohort
from scdask.design.product import Product
from scdask.design.schedule import Spells
from scdask.panel.model import Panel, Slab
from scdask.results.builder import TableBuilder

_NUMBERS_A_SEARCH = 10**6  # for its cells, and for its windows


@dataclass(frozen=True)
class Search:
    number: int
    product: str
    size: int
    spans: Sequence[range]
    """The windows in which its designs are tried. They are as long as the test."""
    spells: Spells
    """Past promotions."""

    def windows(self) -> Iterator[PastWindow]:
        for number, span in enumerate(self.spans, self.number * _NUMBERS_A_SEARCH):
            yield PastWindow(self.product, span[0], span[-1], self.spells, number)


Row = tuple[str, dict[str, Any]]
"""A table's name, and a row that needs no fit."""


@dataclass(frozen=True)
class MarketProcedure(WindowTests):
    markets: Markets
    limits: Limits
    target: float
    history: int | None

    def form(self, panel: Panel, slab: Slab, searches: Sequence[Search]) -> Iterator[Formed | Row]:
        product = Product.of(panel, slab, searches[0].spells, self.rules)
        [method] = self.analysis.methods.values()
        given = (self.markets, self.rules, self.limits, Estimator(method, self.analysis))
        for search in searches:
            keys = {"search": search.number, "size": search.size, "length": len(search.spans[0])}
            designer = Designer(product, *given, self.target, search.size, keys["length"])
            designs = designer.designs()
            yield "searches", keys | {"n_rated": designer.n_rated}
            for nth, design in enumerate(designs):
                number = search.number * _NUMBERS_A_SEARCH + nth * len(design)
                yield from self._tried(product, search, design, keys | {"design": number})

    def _tried(
        self, product: Product, search: Search, design: Design, keys: dict[str, Any]
    ) -> Iterator[Formed | Row]:
        for at, cell in enumerate(design):
            row, rules = (
                keys["design"] + at,
                without(self.rules, self.markets, others_of(design, at)),
            )
            own = {"row": row, "cell": at + 1, "members": cell.members, "expected": cell.lift}
            yield "cells", keys | own
            for window in search.windows():
                if self.history is not None:
                    rules = replace(
                        rules, fit_start=max(self.rules.fit_start, window.start - self.history)
                    )
                found = group_cohort(product, window, rules, cell.members)
                found = replace(found, units=found.units * 0 + row)
                yield Formed.of({row: str(row)}, window, row, found)

    def fail(self, panel: Panel, search: Search, reason: str) -> Iterator[Formed]:
        raise InputError(f"No search is possible, as {reason}.")

    def fit(self, formed: Formed | Row, label: str, block: slice) -> Fitted | None:
        return super().fit(formed, label, block) if isinstance(formed, Formed) else None

    def reduce(
        self, tables: TableBuilder, formed: Formed | Row, fits: Mapping[str, Sequence[Fitted]]
    ) -> None:
        if isinstance(formed, Formed):
            super().reduce(tables, formed, fits)
        else:
            tables.add(*formed)
