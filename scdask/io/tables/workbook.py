"""Excel workbooks."""

import datetime
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from scdask._errors import InputError, listing, suggestion
from scdask._memory import require_memory
from scdask._notes import Note
from scdask.io.ids import as_text, folded, tidy
from scdask.io.tables.files import Span, TableFile, damaged, opened
from scdask.io.tables.names import HEADER_WITHIN, find_header
from scdask.io.tables.options import ReadOptions
from scdask.io.tables.table import Table
from scdask.io.time.formats import date_readings


@dataclass(frozen=True)
class Sheet(TableFile):
    """One sheet of an xlsx file, read whole."""

    url: str
    origin: str
    size: int
    title: str
    header_row: int
    names: Sequence[str]
    notes: Sequence[Note]

    @classmethod
    def inspect(
        cls, url: str, origin: str, size: int, options: ReadOptions, wanted: Sequence[str]
    ) -> "Sheet":
        """Choose the sheet that has the wanted columns, and find its header."""
        require_memory(30 * size, f"Reading {origin}", "Save the sheet as CSV.")
        skipped = options.skip_rows or 0
        found = {}
        with _workbook(url) as book:
            for sheet in _candidates(book.worksheets, options.sheet, origin):
                count = HEADER_WITHIN if options.skip_rows is None else 1
                rows = [
                    [_text(cell) for cell in row] for row in islice(_rows(sheet, skipped), count)
                ]
                if any(map(any, rows)):
                    header, matches = find_header(rows, wanted)
                    is_table = sum(map(bool, rows[header])) > 1
                    found[sheet.title] = ((matches, is_table), header, rows)
        if not found:
            raise InputError(f"{origin} has no filled cell where it was read. Check the file.")
        title = max(found, key=lambda title: found[title][0])
        score, header, rows = found[title]
        if score[0] and len(rivals := [name for name in found if found[name][0] == score]) > 1:
            raise InputError(
                f"{origin} has such a table on several sheets: "
                f"{listing([repr(name) for name in rivals])}. Choose one with --sheet."
            )
        names = [tidy(name) for name in rows[header]]
        while len(names) > 1 and not names[-1]:
            names.pop()
        notes = []
        if any(map(any, rows[:header])):
            notes.append(
                Note(
                    "input_skipped",
                    f"{origin}: the header is on row {header + 1}; what is above it was skipped.",
                )
            )
        origin = f"{origin} (sheet {title!r})" if len(found) > 1 else origin
        return cls(url, origin, size, title, skipped + header + 1, names, notes)

    def batches(self, positions: Sequence[int], span: Span = None) -> Iterator[Table]:
        return self._read(positions, None)

    def head(self, positions: Sequence[int]) -> Table | None:
        return next(self._read(positions, 1000))

    def _read(self, positions: Sequence[int], most: int | None) -> Iterator[Table]:
        with _workbook(self.url) as book:
            rows = [
                [row[position] if position < len(row) else None for position in positions]
                for row in islice(_rows(book[self.title], self.header_row), most)
            ]
        columns = {}
        for index, position in enumerate(positions):
            cells = [row[index] for row in rows]
            if _is_half_converted(cells):
                raise InputError(
                    f"{self.origin}: column {self.names[position]!r} has dates as text, and true "
                    "dates only up to the 12th. Excel has probably swapped day and month in those. "
                    "Use the file that it was imported from, or import it again in the right order."
                )
            columns[position] = _column(cells)
        numbers = np.arange(len(rows)) + self.header_row + 1
        table = Table(
            self.origin, self.names, columns, numbers, usual_decimal=None, notes=list(self.notes)
        )
        yield table.without_blank_rows()


@contextmanager
def _workbook(url: str) -> Iterator[Any]:
    import openpyxl

    with opened(url) as raw, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        try:
            yield openpyxl.load_workbook(raw, read_only=True, data_only=True, keep_links=False)
        except InputError:
            raise
        except Exception as error:  # openpyxl meets a damaged file with errors of any type
            raise damaged(url, error) from None


def _candidates(sheets: Sequence[Any], chosen: str | int | None, origin: str) -> Sequence[Any]:
    if chosen is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if folded(sheet.title) == folded(str(chosen))]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(chosen)]
    if not (named or numbered):
        advice = suggestion(str(chosen), [sheet.title for sheet in sheets])
        raise InputError(f"--sheet: {origin} has no sheet {chosen!r}. {advice}")
    return named or numbered


def _rows(sheet: Any, skipped: int) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs state a wrong extent, which would cut the table short
    return sheet.iter_rows(min_row=skipped + 1, values_only=True)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else as_text(cell)


def _is_half_converted(cells: Sequence[Any]) -> bool:
    """Whether Excel took 03/04/2021 for a date and left 13/04/2021 as text."""
    days = {cell.day for cell in cells if isinstance(cell, datetime.date)}
    if not days or max(days) > 12:
        return False
    readings = [date_readings(cell) for cell in set(cells) if isinstance(cell, str)]
    return any(readings) and not any({"dmy", "mdy"} <= one.keys() for one in readings)


def _column(cells: Sequence[Any]) -> pa.Array:
    """Numbers if all cells are numbers, and otherwise text."""
    if all(cell is None or (type(cell) in (int, float) and abs(cell) < 2**53) for cell in cells):
        return pa.array(cells, pa.float64())
    return pa.array([_unambiguous(cell) for cell in cells], pa.string())


def _unambiguous(cell: object) -> str:
    """A cell as text. A true number must not fall under the decimal mark of typed-in ones."""
    text = _text(cell)
    if isinstance(cell, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", text):
        return f"{Decimal(text).scaleb(3):f}e-3"
    return text
