"""An ingest from its files to its commit."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from scdask._errors import InputError, counted, listing
from scdask._storage import Folder
from scdask.execution.runner import Runner
from scdask.ingestion.batch import Findings
from scdask.ingestion.files import File, digests, list_files
from scdask.ingestion.index import SpillIndex, packed
from scdask.ingestion.merge import Merge, Stored
from scdask.ingestion.partitions import open_input
from scdask.ingestion.request import IngestRequest
from scdask.ingestion.spill import MOST_ROWS, Extent, Reading, spill_pieces
from scdask.ingestion.validate import refuse_new_editions, refuse_other_variables, refuse_stray_date
from scdask.io.ids import folded
from scdask.io.tables import Input, Piece, ReadOptions
from scdask.io.time.formats import Kind
from scdask.panel.store.draft import Draft, drafting, finish_tidying, stored_snapshot
from scdask.panel.store.ledger import FileRecord
from scdask.panel.store.row_rules import EFFECTS, Rule

log = logging.getLogger("scdask")

_ROW_BYTES = 32  # the reader's measure of a piece
_PACKED_ROW_BYTES = 8
_TASKS = 16  # for smaller inputs; never by the number of workers, which must not change a sum
_LEAST_ROWS = 2**19
_BYTES_A_SECOND = 100e6


class Ingest:
    """Checks a request against its files and the panel's place. `run` then does the work."""

    def __init__(
        self, files: Any, out: str, request: IngestRequest, options: ReadOptions, *, append: bool
    ) -> None:
        if options.wide:
            raise InputError(
                "Ingest reads a row per sale or total. Give a wide table to `placebo`."
            )
        self._files, self._out, self._append = list_files(files, out), out, append
        snapshot = stored_snapshot(out)
        self._stored = Stored.open(snapshot) if snapshot else None
        self._request, self._options = request, options
        if self._stored and append:
            self._follow(self._stored)
        elif append:
            log.info(f"There is no panel at {Folder(out)} yet, so --append starts one.")

    def _follow(self, stored: Stored) -> None:
        """Go on as the panel was made, where the request says nothing else."""
        made, request = stored.ledger.settings, self._request
        promoted = stored.snapshot.promoted
        if set(map(folded, request.promoted)) == set(map(folded, promoted)):
            request = replace(request, promoted=promoted)  # in the panel's order and spelling
        refuse_other_variables(request, stored)
        zone = self._options.timezone or made.get("timezone")
        if zone != (made.get("timezone") or zone):
            raise InputError(f"The panel's days are those of {made['timezone']}. Keep --timezone.")
        self._options = replace(self._options, timezone=zone)
        self._request = replace(request, freq=request.freq or made.get("freq"))

    @property
    def _settings(self) -> dict[str, Any]:
        return self._request.settings | asdict(self._options)

    @property
    def _known(self) -> list[FileRecord]:
        return self._stored.ledger.files if self._stored else []

    @property
    def seconds(self) -> float:
        """A rough guess of the work on one core."""
        return sum(file.size for file in self._files) / _BYTES_A_SECOND

    def run(self, runner: Runner) -> dict[str, int]:
        """Store the panel, and give the number of rows that each rule touched."""
        self._require_reach(runner)
        found = digests(self._files, self._known, self._request.columns, runner)
        if self._stored and not self._append:
            self._require_same(self._stored, found)
        files = self._new_files(found)
        if self._stored and not files and self._stored.is_read_as(self._request.absent):
            finish_tidying(self._stored.snapshot)
            return {rule.value: 0 for rule in Rule}
        request = self._request
        source = open_input([file.source for file in files.values()], request, self._options)
        with drafting(
            self._out,
            self._stored.snapshot if self._stored else None,
            runner.require_reach,
            promoted=request.promoted,
        ) as draft:
            index, findings, extents = self._spill(source, draft, runner)
            records = [
                FileRecord(file.name, digest, file.stamp, *_joined(extents[number]))
                for number, (digest, file) in enumerate(files.items())
            ]
            kind = self._kind(source, index, findings)
            refuse_new_editions(records, self._known, *index.times())
            refuse_stray_date(records, kind, *index.times(), self._stored)
            merge = Merge(index, findings, kind, request, self._stored, draft)
            merge.commit(runner, self._settings, [*self._known, *records])
        return {rule.value: int(findings.rows[rule]) for rule in Rule}

    def _require_reach(self, runner: Runner) -> None:
        one_a_folder = {file.name.rpartition("/")[0]: file for file in self._files if file.is_named}
        for file in list(one_a_folder.values())[:8]:
            runner.require_reach(str(file.source))

    def _require_same(self, stored: Stored, found: Sequence[str]) -> None:
        """Only the very ingest that made a panel may be repeated on it."""
        is_same = set(found) == {file.digest for file in self._known}
        if not is_same or self._settings != stored.ledger.settings:
            raise InputError(
                f"{stored.snapshot.folder} already holds a panel, made "
                f"{'with other options' if is_same else 'from other files'}. "
                "Add to it with --append, delete it first, or choose another --out."
            )

    def _new_files(self, found: Sequence[str]) -> dict[str, File]:
        """By digest."""
        known = {file.digest for file in self._known}
        files: dict[str, File] = {}
        stored, repeated = [], []
        for digest, file in zip(found, self._files, strict=True):
            if digest in known:
                stored.append(file.name)
            elif files.setdefault(digest, file) is not file:
                repeated.append(file.name)
        for names, reason in ((stored, "already in the panel"), (repeated, "given twice")):
            if names:
                log.info(f"Skipped {counted(len(names), 'file')} {reason}: {listing(names, 3)}.")
        return files

    def _spill(
        self, source: Input, draft: Draft, runner: Runner
    ) -> tuple[SpillIndex, Findings, dict[int, list[Extent]]]:
        """The first pass. Also gives the extents of the batches of each file."""
        groups = _grouped_pieces(source)
        tasks = (Reading(str(k), pieces, self._request, draft) for k, pieces in enumerate(groups))
        index, findings, extents = SpillIndex(), Findings(), defaultdict(list)
        for task, spilled in runner.map(spill_pieces, tasks, label="Reading", total=len(groups)):
            index.add(task, spilled.spills)
            findings.add(spilled.findings)
            for file, extent in spilled.extents:
                extents[file].append(extent)
        _report(findings)
        return index, findings, extents

    def _kind(self, source: Input, index: SpillIndex, findings: Findings) -> Kind:
        if index.products and source.time.kind:
            return source.time.kind
        if self._stored:
            return self._stored.periods.kind
        read = counted(findings.rows[Rule.READ], "row")
        raise InputError(
            f"The files have {read}, and none with a store, a product, a time and a quantity. "
            "Check the files and the names of the columns."
        )


def _joined(extents: Sequence[Extent]) -> Extent:
    firsts, lasts, rows = zip(*extents, strict=True) if extents else ([0], [0], [0])
    return Extent(min(firsts), max(lasts), sum(rows))


def _grouped_pieces(source: Input) -> list[list[tuple[int, Piece]]]:
    """The pieces that each task reads, with the numbers of their files."""
    rows = [max(file.row_estimate(), _packed_rows(file)) for file in source.files]
    a_task = int(np.clip(sum(rows) / _TASKS, _LEAST_ROWS, 0.75 * MOST_ROWS))
    numbers = {id(file): number for number, file in enumerate(source.files)}
    pieces = [(numbers[id(piece.file)], piece) for piece in source.pieces(_ROW_BYTES * a_task)]
    shares = Counter(number for number, _ in pieces)
    weights = [rows[number] / shares[number] for number, _ in pieces]
    return [pieces[run.start : run.stop] for run in packed(weights, a_task)]


def _packed_rows(file: Any) -> int:
    is_opaque = getattr(file, "is_compressed", False) or not file.row_estimate()
    return file.size // _PACKED_ROW_BYTES if is_opaque else 0


def _report(findings: Findings) -> None:
    notes = sorted(note.text for note in findings.notes)
    for note in notes[:5]:
        log.warning(note)
    if len(notes) > 5:
        log.warning(f"There are {len(notes) - 5:,} more such notes on the files.")
    for rule, origin in findings.skipped.items():
        rows = counted(findings.rows[rule], "row")
        log.warning(f"{rows} {EFFECTS[rule]}, for example in {origin}.")
