"""Joining the spills and what is stored into the panel's next snapshot."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdask._arrays import Ints
from scdask._errors import counted, listing
from scdask.execution.runner import Runner
from scdask.ingestion.absence import absent_means
from scdask.ingestion.assemble import Assembly, ProductPlaces, assemble
from scdask.ingestion.index import SpillIndex, packed
from scdask.ingestion.overlap import Overlaps
from scdask.ingestion.periods import choose_periods, partial_weeks
from scdask.ingestion.replacement import covered, require_whole_weeks, strays
from scdask.ingestion.request import IngestRequest
from scdask.ingestion.samples import id_hashes, merged, thinned
from scdask.ingestion.spill import MOST_ROWS, Cover, Spilled, require_room
from scdask.ingestion.stored import Earlier, Stored
from scdask.ingestion.survey import Surveyed, survey_products
from scdask.io.ids import id_order, lookalikes
from scdask.io.time.formats import Kind
from scdask.panel.store.draft import Checksums, Draft
from scdask.panel.store.format import Coordinates
from scdask.panel.store.ledger import FileRecord, Ledger
from scdask.panel.store.reader import READINGS
from scdask.panel.store.row_rules import Rule

log = logging.getLogger("scdask")

# The work of a product, in records: for each of its cells, and for its files.
_CELL_WORK, _FILE_WORK = 0.5, 30_000
_LEAST_WORK = 2**20


class Merge:
    """Decides the axes and the meaning of an absent row. `commit` runs the second pass."""

    def __init__(
        self,
        index: SpillIndex,
        spilled: Spilled,
        kind: Kind,
        request: IngestRequest,
        stored: Stored | None,
        draft: Draft,
    ) -> None:
        self._index, self._findings, self._request = index, spilled.findings, request
        self._stored, self._draft = stored, draft
        self._times, rows = index.times()
        before = stored.periods if stored else None
        self.periods = choose_periods(
            self._times, kind, freq=request.freq, column=request.time, stored=before
        )
        self._stores = _ordered(index.stores, stored.axes.stores if stored else [], "store")
        products = _ordered(index.products, stored.axes.products if stored else [], "product")
        require_room(self._stores, len(self.periods.keys))
        self._earlier, self.stored_sample = None, merged([])
        if stored:
            self._earlier = self._carry_over(stored, spilled.covers)
        self._place(products)
        columns = self.periods.positions(self._times)
        if self._earlier and not spilled.covers:
            self._findings.rows[Rule.LATE] += int(
                rows[np.isin(columns, self._earlier.columns)].sum()
            )
        elif not stored and (weeks := partial_weeks(self._times, self.periods)):
            log.warning(f"The data cover only part of the week of {' and of '.join(weeks)}.")

    @property
    def _is_summed(self) -> bool:
        """Whether days are added up to weeks, in this ingest or in earlier ones."""
        files = [file for file in self._stored.ledger.files if file.rows] if self._stored else []
        seen = [*self._times, *(end for file in files for end in (file.first, file.last))]
        return self.periods.period == "week" and not np.isin(seen, self.periods.keys).all()

    def _carry_over(self, stored: Stored, covers: Sequence[Cover]) -> Earlier:
        """Where the stored cells go. Replaced ones leave the sample, and perhaps the calendar."""
        rows = _places(stored.axes.stores, self._stores)
        columns = self.periods.positions(stored.periods.keys)
        self.stored_sample = stored.sample()
        if not covers:
            return Earlier(stored.snapshot, rows, columns, np.ones_like(stored.ledger.is_open))
        replaced, cells = covered(covers, self._stores, self.periods), np.ix_(rows, columns)
        was_open = np.zeros_like(replaced)
        was_open[cells] = stored.ledger.is_open
        gone = replaced | strays(replaced, was_open, stored.ledger.files, self.periods)
        sample, where = self.stored_sample, self._sample_cells(self.stored_sample)
        if self._is_summed and (replaced & was_open).any():
            days = sample["day"][replaced[where]]
            require_whole_weeks(days, stored.ledger.files, self._times, self.periods)
        self.stored_sample = sample[~gone[where]]
        first, last = np.flatnonzero((replaced | (was_open & ~gone)).any(axis=0))[[0, -1]]
        self.periods = replace(self.periods, keys=self.periods.keys[first : last + 1])
        kept = ~gone[cells] & (first <= columns) & (columns <= last)
        return Earlier(stored.snapshot, rows, columns - first, kept)

    def _sample_cells(self, sample: np.ndarray) -> tuple[Ints, Ints]:
        rows = pd.Index(id_hashes(self._stores)).get_indexer(sample["store"])
        return rows, self.periods.positions(sample["day"])

    def _place(self, products: Sequence[str]) -> None:
        self._axes = Coordinates(self._stores, products, self.periods.days)
        self._by_text, n_periods = sorted(products), len(self.periods.keys)
        columns = self.periods.positions(self._times)
        self._spills = self._index.placed(self._by_text, self._stores, columns, n_periods)
        self._is_open = self._spills.is_open.copy()
        if self._earlier and self._stored:
            before, after = self._earlier.cells(n_periods)
            self._is_open.flat[after] |= self._stored.ledger.is_open.ravel()[before]

    def survey(self, runner: Runner, overlaps: Overlaps) -> None:
        """Refuse new rows that repeat stored ones, and drop the products that lose all rows."""
        if not (self._stored and (earlier := self._earlier)):
            return
        inside = np.flatnonzero((earlier.columns >= 0) & (earlier.columns < len(self.periods.keys)))
        has_new = self._spills.is_open[np.ix_(earlier.rows, earlier.columns[inside])]
        periods = inside[(has_new & self._stored.ledger.is_open[:, inside]).any(axis=0)]
        replaces = (self._stored.ledger.is_open & ~earlier.kept).any()
        if not replaces and (self._is_summed or not len(periods)):
            return
        runs = self._runs(runner)
        jobs = ((task, periods) for task in self._tasks(runs, self._draft, absent_is_zero=False))
        total = None
        for _, found in runner.map(survey_products, jobs, label="Comparing", total=len(runs)):
            total = found if total is None else total + found
        assert total is not None
        if replaces:
            self._report(total, self._stored, earlier)
            emptied = {self._stored.axes.products[place] for place in total.emptied}
            self._place([name for name in self._axes.products if name not in emptied])
            return
        witnesses = np.zeros(self._is_open.shape, np.int64)
        np.add.at(witnesses, self._sample_cells(overlaps.stored), 1)
        cells = np.ix_(earlier.rows, earlier.columns[periods])
        overlaps.refuse_stores_days(
            total.survey, witnesses[cells], self._stored.periods.keys[periods]
        )

    def _report(self, total: Surveyed, stored: Stored, earlier: Earlier) -> None:
        replaced = stored.ledger.is_open & ~earlier.kept
        ends = stored.periods.keys[replaced.any(axis=0)][[0, -1]]
        log.log(
            logging.WARNING if total.new < total.gone / 2 else logging.INFO,
            f"Replacing {counted(int(replaced.sum()), 'store-period')} in "
            f"{' to '.join(dict.fromkeys(map(self.periods.text, ends)))}. They held "
            f"{total.gone:,.10g} units, and the files have {total.new:,.10g} for those periods.",
        )

    def _reading(self) -> str:
        if self._request.absent:
            absent, reason = self._request.absent, "--absent says so"
        elif self._stored:
            absent, reason = self._stored.snapshot.attributes["absent"], "the panel was read so"
        else:
            spills, count = self._spills, len(self._times)
            if self._is_summed:  # the days of a week are no repeats
                spills = self._index.placed(self._by_text, self._stores, np.arange(count), count)
            absent, reason = absent_means(spills, self._findings.clocks, self._draft)
            reason += f"; --absent {'missing' if absent == 'zero' else 'zero'} overrides this"
        log.info(f"Read as {READINGS[absent]} ({reason}).")
        return absent

    def commit(
        self, runner: Runner, settings: dict[str, Any], files: list[FileRecord], sample: np.ndarray
    ) -> None:
        absent, counts, runs = self._reading(), self._findings.rows, self._runs(runner)
        draft = self._draft.laid_out(self._axes, self._stored.layouts if self._stored else {})
        tasks = self._tasks(runs, draft, absent_is_zero=absent == "zero")
        checksums, added = Checksums(), int(self._spills.rows.sum())
        for _, done in runner.map(assemble, tasks, label="Writing", total=len(runs)):
            checksums |= done.checksums
            added -= done.new_cells
        counts[Rule.REPEATS] += added
        if added and absent == "missing" and not self._is_summed:
            log.warning(
                f"{counted(added, 'row')} repeated a store, product and period, and "
                "the quantities were added up. If that is wrong, files overlap."
            )
        so_far = Counter(self._stored.ledger.rows if self._stored else {}) + counts
        attributes = {"time": self.periods.kind, "period": self.periods.period, "absent": absent}
        ledger = Ledger(self._is_open, settings, files, {rule.value: so_far[rule] for rule in Rule})
        kept = thinned(merged([self.stored_sample, sample]))
        draft.commit(self._axes, attributes, ledger, checksums, kept.tobytes())

    def _runs(self, runner: Runner) -> list[range]:
        work = self._spills.records + _CELL_WORK * self._is_open.size + _FILE_WORK
        return list(packed(work, np.clip(work.sum() / (8 * runner.slots), _LEAST_WORK, MOST_ROWS)))

    def _tasks(
        self, runs: Sequence[range], draft: Draft, *, absent_is_zero: bool
    ) -> Iterator[Assembly]:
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
                is_open=self._is_open,
                variables=self._request.variables,
                kinds=len(self._request.price_columns),
                absent_is_zero=absent_is_zero,
                earlier=self._earlier,
                draft=draft,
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
