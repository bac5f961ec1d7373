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
from scdask.io.tables.delimited import BLOCK_BYTES, TextFile
from scdask.io.tables.encoding import is_utf8, marked_encoding, read_chunks
from scdask.io.tables.files import ZIP, Span, TableFile, members, opened, short_name, unpacked
from scdask.io.tables.frames import in_memory
from scdask.io.tables.json_lines import JsonLines
from scdask.io.tables.layout import SAMPLE_BYTES, detect_layout
from scdask.io.tables.melt import Melt, MeltedFile
from scdask.io.tables.names import ShapeError, find_column, matching
from scdask.io.tables.options import ReadOptions
from scdask.io.tables.r_files import R_START, read_r_file
from scdask.io.tables.shapes import DESCRIPTIONS, guess_shape, has_units_in_rows
from scdask.io.tables.table import Spelling, Table, joined
from scdask.io.tables.typed import ArrowFile, Frame, ParquetFile, StataFile, read_parquet_folder
from scdask.io.tables.workbook import Sheet
from scdask.io.time.parse import TimeFormat

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

DETECT = ReadOptions()
PIECE_BYTES = 64 * 2**20
_CELL_BYTES = 48  # a cell as text, as a value, and in the arrays that sort it
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
_ARROW = re.compile(rb"ARROW1\0|FEA1\0|\xff{4}")
_JSON_OBJECT = re.compile(r'\s*\{\s*"')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected Excel file",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"$FL2": "an SPSS file",
    b"<?xml": "an XML document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"[{": "a JSON array, not JSON lines",
    b"[\n": "a JSON array, not JSON lines",
    b"version https://git-lfs": "a Git LFS pointer, whose content `git lfs pull` fetches",
}


def open_file(source: Source, options: ReadOptions, wanted: Sequence[str]) -> TableFile:
    """Find out what a source is, and read its header."""
    if isinstance(source := in_memory(source), pd.DataFrame):
        return Frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} cannot be read as a table. "
            "Give a path, a URL, or a DataFrame of pandas, Polars, Arrow or Dask."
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
    if _ARROW.match(start):
        return ArrowFile.inspect(url, origin, size)
    return _open_stream(url, origin, size, options, wanted)


def _open_stream(
    url: str, origin: str, size: int, options: ReadOptions, wanted: Sequence[str]
) -> TableFile:
    """The kinds of file that may be compressed."""
    with unpacked(url) as (stream, is_compressed):
        start = stream.read(SAMPLE_BYTES)
        for magic, kind in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{origin} is {kind}. Save the table as CSV, Parquet or xlsx.")
        marked, mark_bytes = marked_encoding(start)
        is_json = _JSON_OBJECT.match(start[mark_bytes:].decode(marked or "latin-1", "replace"))
        if not is_json and not R_START.match(start):
            layout = detect_layout(start, stream, origin, options, wanted)
            return TextFile(url, origin, size, is_compressed, layout)
    if is_json:
        return JsonLines.inspect(url, origin, size, start, options.encoding)
    return read_r_file(url, origin, options, wanted)


def open_whole(source: Source, options: ReadOptions, wanted: Sequence[str]) -> TableFile:
    """As `open_file`, for a source that is read whole: UTF-8 wins over another encoding.

    One encoding is given for the data and the files beside it, and some of them may be UTF-8.
    """
    if options.encoding is not None and isinstance(source, str | os.PathLike):
        store, path = filesystem(url := absolute(source))
        if store.isfile(path):
            with unpacked(url) as (stream, _):
                if is_utf8(read_chunks(stream, BLOCK_BYTES)):
                    options = replace(options, encoding="utf-8")
    return open_file(source, options, wanted)


def read_table(
    source: Source, options: ReadOptions = DETECT, *, wanted: Sequence[str] = ()
) -> Table:
    """Read a table into memory.

    Parameters
    ----------
    source
        A path, an fsspec URL or a DataFrame.
    options
        What is not to be detected. The encoding may be that of other files, so it gives way if
        this one is UTF-8 or cannot be read in it.
    wanted
        Every name that may be asked for; those that the table lacks are no error yet. They show
        which row is the header, and only they are loaded. With none, all columns are.

    Returns
    -------
    Table
        With at least one row, unless the source has only a header.
    """
    detected = replace(options, encoding=None)
    if "\n".encode(options.encoding or "ascii") != b"\n":  # UTF-16 and UTF-32 show themselves
        options = detected
    try:
        return load(open_whole(source, options, wanted), options, wanted)
    except InputError as error:
        if options == detected:
            raise
        try:
            return load(open_file(source, detected, wanted), detected, wanted)
        except InputError:
            raise error from None


def load(file: TableFile, options: ReadOptions, wanted: Sequence[str] = ()) -> Table:
    """The wanted columns of an open file, or all of them."""
    positions = list(range(len(file.names)))
    if wanted:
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
            notes = [*table.notes, *self.spelling.notes]
            known = len(notes)
            yield replace(table, spelling=self.spelling, notes=notes)
            if notes[known:]:  # made while its values were parsed
                yield replace(
                    Table.empty(table.origin, table.names, self.positions), notes=notes[known:]
                )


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
        """Parts of about `size` bytes of text. Only plain text and Parquet are cut."""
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
    first, the time column is read on until a date settles it. In a file with units in rows, the
    first two `ids` are a row's keys, and the first of the `numbers` names its values.
    """
    columns = [*ids, *numbers, time]
    melt = Melt(ids[0], time, numbers[0], next(iter(ids[1:]), None), [*ids[1:], *numbers[1:]])
    files = [_as_long(open_file(source, options, columns), melt, options) for source in sources]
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


def _as_long(file: TableFile, melt: Melt, options: ReadOptions) -> TableFile:
    named = {"unit": melt.unit, "time": melt.time, "outcome": melt.outcome}
    if has_units_in_rows(file, options, named):
        return MeltedFile(file.without_footer(), melt, options)
    try:
        _positions(file, list(named.values()))
    except ShapeError as error:
        shape = guess_shape(file, options, named)
        if shape is None or shape.layout in ("long", "lines"):
            raise
        remedy = (
            f"It needs no ingest: `scdask placebo {file.origin} --wide ...` reads it."
            if shape.layout == "wide"
            else f"To read that, give --store {shape.columns['unit']!r}."
        )
        raise InputError(
            f"{error} It seems to have {DESCRIPTIONS[shape.layout]}. {remedy}"
        ) from None
    return file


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
