"""One part of a run as a Dask graph.

Small cohorts share one task. A large one fans out, with each method's targets dealt into blocks of
about a second::

    form cohorts -> fit block 1..n (for each method) -> reduce
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from scdask._errors import InputError
from scdask.engine.procedure import Procedure
from scdask.execution.graph import Graph, single
from scdask.panel.model import Panel
from scdask.results.builder import TableBuilder
from scdask.results.schema import Schema

Tables = Mapping[str, Any]
"""By name: Parquet bytes for a folder, and otherwise Arrow tables."""


@dataclass(frozen=True)
class Tasks:
    """What all tasks of a run have in common. The data stay out, so that they travel only once."""

    procedure: Procedure
    labels: Sequence[str]
    """Of the methods."""
    schema: Schema
    period_labels: np.ndarray
    to_bytes: bool

    def graph(self, panel: Panel, items: Sequence[Any], blocks: Mapping[str, int] | None) -> Graph:
        """One task, or the given number of blocks for each method."""
        if blocks is None:
            return single("whole part", self._whole, panel, items)
        graph = Graph()
        cohorts = graph.add("form cohorts", self._form_all, panel, items)
        # Dealing the targets, not cutting them, spreads the costly treated rows.
        fits = [
            graph.add("fit block", self._fit, cohorts, label, slice(first, None, count))
            for label, count in blocks.items()
            for first in range(count)
        ]
        graph.add("reduce", self._reduce, cohorts, *fits)
        return graph

    def _whole(self, panel: Panel, items: Sequence[Any]) -> Tables:
        """Cohort by cohort, so that only one is ever in memory."""
        fit = self.procedure.fit
        return self._tables(
            (formed, {label: [fit(formed, label, slice(None))] for label in self.labels})
            for formed in self._form(panel, items)
        )

    def _form_all(self, panel: Panel, items: Sequence[Any]) -> list[Any]:
        return list(self._form(panel, items))

    def _form(self, panel: Panel, items: Sequence[Any]) -> Iterator[Any]:
        for product, group in groupby(items, key=lambda item: item.product):
            own = list(group)
            try:
                slab = panel.read(product, self.procedure.variables)
            except InputError as error:  # a damaged chunk or a bad value concerns this one alone
                reason = f"the product could not be read: {str(error).rstrip('.')}"
                for item in own:
                    yield from self.procedure.fail(panel, item, reason)
            else:
                yield from self.procedure.form(panel, slab, own)

    def _fit(self, cohorts: Sequence[Any], label: str, block: slice) -> tuple[str, list[Any]]:
        return label, [self.procedure.fit(formed, label, block) for formed in cohorts]

    def _reduce(self, cohorts: Sequence[Any], *blocks: tuple[str, list[Any]]) -> Tables:
        def fits(at: int, label: str) -> list[Any]:
            return [found[at] for of, found in blocks if of == label]

        return self._tables(
            (formed, {label: fits(at, label) for label in self.labels})
            for at, formed in enumerate(cohorts)
        )

    def _tables(self, cohorts: Iterable[tuple[Any, Mapping[str, Sequence[Any]]]]) -> Tables:
        tables = TableBuilder(self.period_labels, self.schema)
        for formed, fits in cohorts:
            self.procedure.reduce(tables, formed, fits)
        built = {name: tables.build(name) for name in self.schema.part_tables}
        if not self.to_bytes:
            return built
        from scdask.results.folder import encode

        return {name: encode(table) for name, table in built.items()}
