"""Joining the spills and what is stored into the panel's next snapshot."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scdask._arrays import Ints
from scdask._errors import counted, listing
from scdask.execution.runner import Runner
from scdask.ingestion.absence import absent_means
from scdask.ingestion.assemble import Assembly, Earlier, ProductPlaces, assemble
from scdask.ingestion.batch import Findings
from scdask.ingestion.index import SpillIndex, packed
from scdask.ingestion.periods import Periods, choose_periods, partial_weeks
from scdask.ingestion.request import IngestRequest
from scdask.ingestion.spill import MOST_ROWS, require_room
from scdask.io.ids import id_order, lookalikes
from scdask.io.time.formats import Kind
from scdask.panel.store.draft import Checksums, Draft
from scdask.panel.store.format import Coordinates
from scdask.panel.store.ledger import FileRecord, Ledger
from scdask.panel.store.reader import READINGS
from scdask.panel.store.row_rules import Rule, ledger_counts
from scdask.panel.store.snapshot import Snapshot

log = logging.getLogger("scdask")

# The work of a product, in records: for each of its cells, and for its files.
_CELL_WORK, _FILE_WORK = 0.5, 30_000
_LEAST_WORK = 2**20


@dataclass(frozen=True)
class Stored:
    """The panel that an ingest adds to."""

    snapshot: Snapshot
    axes: Coordinates
    ledger: Ledger

    @classmethod
    def open(cls, snapshot: Snapshot) -> "Stored":
        return cls(snapshot, snapshot.coordinates(), snapshot.ledger())

    @property
    def periods(self) -> Periods:
        days, attributes = self.axes.days, self.snapshot.attributes
        keys = days.view(np.int64) if days.dtype.kind == "M" else days
        return Periods(keys, attributes["time"], attributes["period"])

    def is_read_as(self, absent: str | None) -> bool:
        return absent in (None, self.snapshot.attributes["absent"])


class Merge:
    """Decides the axes and the meaning of an absent row. `commit` runs the second pass."""

    def __init__(
        self,
        index: SpillIndex,
        findings: Findings,
        kind: Kind,
        request: IngestRequest,
        stored: Stored | None,
        draft: Draft,
    ) -> None:
        self._findings, self._request, self._stored, self._draft = findings, request, stored, draft
        times, rows = index.times()
        before = stored.periods if stored else None
        self._periods = choose_periods(
            times, kind, freq=request.freq, column=request.time, stored=before
        )
        stores = _ordered(index.stores, stored.axes.stores if stored else [], "store")
        products = _ordered(index.products, stored.axes.products if stored else [], "product")
        require_room(stores, len(self._periods.keys))
        self._axes = Coordinates(stores, products, self._periods.days)
        self._by_text = sorted(products)
        columns = self._periods.positions(times)
        self._spills = index.placed(self._by_text, stores, columns, len(self._periods.keys))
        self._is_summed = len(np.unique(columns)) < len(times)
        self._absent = self._reading(index, len(times))
        self._earlier = self._carry_over(stored) if stored else None
        if self._earlier:
            findings.rows[Rule.LATE] += int(rows[np.isin(columns, self._earlier.columns)].sum())
        elif weeks := partial_weeks(times, self._periods):
            log.warning(f"The data cover only part of the week of {' and of '.join(weeks)}.")

    def _reading(self, index: SpillIndex, n_times: int) -> str:
        if self._request.absent:
            absent, reason = self._request.absent, "--absent says so"
        elif self._stored:
            absent, reason = self._stored.snapshot.attributes["absent"], "the panel was read so"
        else:
            spills = self._spills
            if self._is_summed:  # the days of a week are no repeats
                spills = index.placed(self._by_text, self._axes.stores, np.arange(n_times), n_times)
            absent, reason = absent_means(spills, self._findings.clocks, self._draft)
            reason += f"; --absent {'missing' if absent == 'zero' else 'zero'} overrides this"
        log.info(f"Read as {READINGS[absent]} ({reason}).")
        return absent

    def _carry_over(self, stored: Stored) -> Earlier:
        rows = _places(stored.axes.stores, self._axes.stores)
        columns = self._periods.positions(stored.periods.keys)
        self._spills.is_open[np.ix_(rows, columns)] |= stored.ledger.is_open
        return Earlier(stored.snapshot, (len(rows), len(columns)), rows, columns)

    def commit(self, runner: Runner, settings: dict[str, Any], files: list[FileRecord]) -> None:
        spills, counts = self._spills, self._findings.rows
        work = spills.records + _CELL_WORK * spills.is_open.size + _FILE_WORK
        runs = list(packed(work, np.clip(work.sum() / (8 * runner.slots), _LEAST_WORK, MOST_ROWS)))
        checksums, added = Checksums(), int(spills.rows.sum())
        for _, done in runner.map(assemble, self._tasks(runs), label="Writing", total=len(runs)):
            checksums |= done.checksums
            added -= done.new_cells
        counts[Rule.REPEATS] += added
        if added and self._absent == "missing" and not self._is_summed:
            log.warning(
                f"{counted(added, 'row')} repeated a store, product and period, and "
                "the quantities were added up. If that is wrong, files overlap."
            )
        so_far = Counter(self._stored.ledger.rows if self._stored else {}) + counts
        periods = self._periods
        attributes = {"time": periods.kind, "period": periods.period, "absent": self._absent}
        ledger = Ledger(spills.is_open, settings, files, ledger_counts(so_far))
        self._draft.commit(self._axes, attributes, ledger, checksums)

    def _tasks(self, runs: Sequence[range]) -> Iterator[Assembly]:
        places = _places(self._by_text, self._axes.products).tolist()
        stored = self._stored
        before = {name: k for k, name in enumerate(stored.axes.products)} if stored else {}
        weighted = set(stored.ledger.weighted if stored else ())
        for run in runs:
            earlier = [before.get(self._by_text[rank]) for rank in run]
            yield Assembly(
                products=[
                    ProductPlaces(places[rank], old, old in weighted)
                    for rank, old in zip(run, earlier, strict=True)
                ],
                extracts=self._spills.extracts(run),
                is_open=self._spills.is_open,
                variables=self._request.variables,
                kinds=len(self._request.price_columns),
                absent_is_zero=self._absent == "zero",
                earlier=self._earlier,
                draft=self._draft,
            )


def _ordered(found: Sequence[str], stored: Sequence[str], noun: str) -> list[str]:
    ids = list({*found, *stored})
    ids = [ids[position] for position in id_order(ids)]
    new = set(found) - set(stored)
    if stored and new:
        log.info(f"Added {counted(len(new), f'new {noun}')}: {listing(sorted(new))}.")
    unpadded: dict[str, list[str]] = {}
    for name in filter(str.isdecimal, ids):
        unpadded.setdefault(name.lstrip("0"), []).append(name)
    groups = [*lookalikes(ids), *(group for group in unpadded.values() if len(group) > 1)]
    if alike := [" and ".join(map(repr, group)) for group in groups if new.intersection(group)]:
        log.warning(f"Ids are text, so these are different {noun}s: {listing(alike, 3)}.")
    return ids


def _places(names: Sequence[str], among: Sequence[str]) -> Ints:
    places = {name: place for place, name in enumerate(among)}
    return np.array([places[name] for name in names], np.int64)
