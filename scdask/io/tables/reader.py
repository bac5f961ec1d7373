"""From a path, a URL or a DataFrame to tables: whole, or in pieces under one format."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from scdask._errors import InputError
from scdask._memory import require_memory
from scdask._notes import Note
from scdask._storage import absolute, filesystem, redacted
from scdask.io.tables.delimited import TextFile
from scdask.io.tables.files import ZIP, Span, TableFile, members, opened, short_name, unpacked
from scdask.io.tables.layout import detect_layout
from scdask.io.tables.names import find_column, matching
from scdask.io.tables.options import ReadOptions
from scdask.io.tables.table import Spelling, Table, joined
from scdask.io.tables.typed import Frame, ParquetFile, StataFile, read_parquet_folder
from scdask.io.tables.workbook import Sheet
from scdask.io.time.parse import TimeFormat

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

DETECT = ReadOptions()
PIECE_BYTES = 64 * 2**20
_CELL_BYTES = 48  # a cell as text, as a value, and in the arrays that sort it
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected Excel file",
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow (Feather) file",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"$FL2": "an SPSS file",
    b"<?xml": "an XML document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"[{": "JSON",
    b'{"': "JSON",
    b"version https://git-lfs": "a Git LFS pointer, whose content `git lfs pull` fetches",
}


def open_file(source: Source, options: ReadOptions, wanted: Sequence[str]) -> TableFile:
    """Find out what a source is, and read its header."""
    if isinstance(source, pd.DataFrame):
        return Frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} cannot be read as a table. "
            "Give a path, a URL or a pandas DataFrame."
        )
    url = absolute(source)
    origin = short_name(url)
    store, path = filesystem(url)
    if not url.startswith("http") and store.isdir(path):
        return read_parquet_folder(store, path, origin)
    with opened(url) as raw:
        if not raw.seekable():
            raise InputError(f"{redacted(url)} can be read only once. Save it as a file first.")
        start, size = raw.read(32), raw.seek(0, os.SEEK_END)
        is_workbook = start.startswith(ZIP) and "xl/workbook.xml" in members(raw, url)
    if is_workbook:
        return Sheet.inspect(url, origin, size, options, wanted)
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        return ParquetFile.inspect(url, origin, size)
    if _STATA.match(start):
        return StataFile.inspect(url, origin, size)
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{origin} is {kind}. Save the table as CSV, Parquet, xlsx or Stata.")
    with unpacked(url) as (stream, is_compressed):
        layout = detect_layout(stream, origin, options, wanted)
    return TextFile(url, origin, size, is_compressed, layout)


def read_table(
    source: Source,
    options: ReadOptions = DETECT,
    *,
    wanted: Sequence[str] = (),
    all_columns: bool = False,
) -> Table:
    """Read a table into memory.

    Parameters
    ----------
    source
        A path, an fsspec URL or a DataFrame.
    options
        What is not to be detected.
    wanted
        Every name that may be asked for; those that the table lacks are no error yet. They show
        which row is the header, and only they are loaded. With none, all columns are.
    all_columns
        Load the other columns too.

    Returns
    -------
    Table
        With at least one row, unless the source has only a header.
    """
    file = open_file(source, options, wanted)
    positions = list(range(len(file.names)))
    if wanted and not all_columns:
        positions = sorted({k for name in wanted for k in matching(file.names, name)})
    batches, rows = [], 0
    for batch in file.batches(positions) if positions else ():
        batches.append(batch)
        rows += len(batch)
        require_memory(
            _CELL_BYTES * len(positions) * max(rows, file.row_estimate()),
            f"Reading {file.origin}",
            "Turn it into a panel with `scdask ingest`, which reads in pieces.",
        )
    return replace(
        _concatenated(batches, file, positions), spelling=Spelling(options.decimal, options.time)
    )


def _concatenated(batches: Sequence[Table], file: TableFile, positions: Sequence[int]) -> Table:
    if not batches:
        return Table.empty(file.origin, file.names, positions)
    return replace(
        batches[0],
        columns={k: joined([batch.columns[k] for batch in batches]) for k in positions},
        rows=np.concatenate([batch.rows for batch in batches]),
        notes=list(dict.fromkeys(note for batch in batches for note in batch.notes)),
        blank_rows=sum(batch.blank_rows for batch in batches),
    )


@dataclass(frozen=True)
class Piece:
    """A part of one file that any process can read. Picklable and small."""

    file: TableFile
    span: Span
    positions: Sequence[int]
    spelling: Spelling

    def read(self) -> Iterator[Table]:
        """Its rows, some hundred thousand at a time. Each table may carry `notes`."""
        for table in self.file.batches(self.positions, self.span):
            yield replace(table, spelling=self.spelling, notes=[*table.notes, *self.spelling.notes])


@dataclass(frozen=True)
class Input:
    """Files that hold the same columns, and the one spelling under which all of them are read.

    Each file has its own type, encoding, separator and order of columns.
    """

    files: Sequence[TableFile]
    columns: Sequence[str]
    spelling: Spelling

    @property
    def time(self) -> TimeFormat:
        return self.spelling.time

    def pieces(self, size: int = PIECE_BYTES) -> list[Piece]:
        """Parts of about `size` bytes of text. Compressed text, xlsx and Stata are never cut."""
        return [
            Piece(file, span, _positions(file, self.columns), self.spelling)
            for file in self.files
            for span in file.spans(size)
        ]


def _positions(file: TableFile, columns: Sequence[str]) -> list[int]:
    return sorted({find_column(file.names, name, file.origin) for name in columns})


def detect_input(
    sources: Sequence[Source],
    options: ReadOptions = DETECT,
    *,
    ids: Sequence[str],
    numbers: Sequence[str],
    time: str,
) -> Input:
    """Check that all files have the named columns, and decide how numbers and times are spelt.

    The first rows of each file decide. If they leave open whether the day or the month comes
    first, the time column is read on until a date settles it.
    """
    columns = [*ids, *numbers, time]
    files = [open_file(source, options, columns) for source in sources]
    spelt, marks = options.time, set()
    assumed: list[Note] = []
    for file in files:
        if (head := file.head(_positions(file, columns))) is not None:
            spelt = head.time_format(time, spelt)
            head = replace(head, spelling=Spelling(options.decimal), notes=[])
            mark = head.decimal([head.columns[head.find(name)] for name in numbers])
            marks.add((mark, head.usual_decimal))
            assumed = assumed or head.notes
    # Files of one kind speak for each other. Where files differ, None reads each value that has
    # one reading, and refuses the others.
    choices = {mark for mark, _ in marks}
    if all(usual is None for _, usual in marks):
        choices.discard(None)
    decimal = options.decimal or (choices.pop() if len(choices) == 1 else None)
    spelt = _read_on(files, time, spelt)
    return Input(files, columns, Spelling(decimal, spelt, is_final=True, notes=tuple(assumed)))


def _read_on(files: Sequence[TableFile], time: str, spelt: TimeFormat) -> TimeFormat:
    doubtful = None
    for file in files if spelt.is_open else ():
        for table in file.batches(_positions(file, [time])):
            spelt = table.time_format(time, spelt)
            if not spelt.is_open:
                return spelt
            doubtful = doubtful or (table if spelt.needs_order else None)
    if doubtful is not None:
        replace(doubtful, spelling=Spelling(None, spelt, is_final=True)).times(time)  # refuses
    return spelt
