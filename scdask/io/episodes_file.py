"""The episodes file: which product was promoted in which store, and when."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyarrow.types import is_timestamp

from scdask._errors import InputError
from scdask._notes import RunNotes
from scdask.io.cells import any_match, first_row, is_text, plain
from scdask.io.tables.options import ReadOptions
from scdask.io.tables.reader import Source, read_table
from scdask.io.tables.table import Ids, Table, Times
from scdask.io.time.bounds import When
from scdask.io.time.calendar import Calendar


def read_episodes(
    source: Source,
    calendar: Calendar,
    options: ReadOptions,
    *,
    unit: str,
    product: str | None,
    keep: Sequence[str] = (),
    notes: RunNotes,
    needs_store: bool = True,
) -> pd.DataFrame:
    """Read the columns ``product, store, start, end``, and those in `keep` that the file has.

    The ids are also found under the names `product` and `unit`. The options were given for the
    data; if the episodes file cannot be read with them, its own format is detected.

    Returns
    -------
    DataFrame
        ``product``, ``store`` and the kept columns are text, and "" where there is none. ``start``
        and ``end`` are inclusive positions in the calendar: -1 before the data, its length after
        them. Times between periods move inwards, so an episode that holds no period at all has
        ``start == end + 1``.
    """
    stores, products = ["store", unit, "unit"], ["product", product or "product"]
    wanted = [*stores, *products, "start", "end", *keep]
    own = ReadOptions(date_order=options.date_order, timezone=options.timezone)

    def read(how: ReadOptions) -> pd.DataFrame:
        table = read_table(source, how, wanted=wanted)
        episodes = _episodes(table, calendar, stores, products, keep, needs_store)
        notes.add(*table.notes)
        return episodes

    try:
        return read(options)
    except InputError as error:
        if options == own:
            raise
        try:
            return read(own)
        except InputError:
            raise error from None


def _episodes(
    table: Table,
    calendar: Calendar,
    stores: list[str],
    products: list[str],
    keep: Sequence[str],
    needs_store: bool,
) -> pd.DataFrame:
    store = next(filter(table.has, stores), "store")
    for name in (store, "start", "end") if needs_store else ("start", "end"):
        table.find(name)
    if not len(table):
        raise InputError(f"{table.origin} has a header but no episodes. Check the file.")
    blank = Ids(np.full(len(table), -1, np.int32), [])
    ids = {"product": blank, "store": table.ids(store) if table.has(store) else blank}
    if needs_store:
        table.require(ids["store"], store)
    if product := next(filter(table.has, products), None):
        ids["product"] = table.ids(product)
        if ids["product"].names:
            table.require(ids["product"], product)
    start, end = _positions(table, calendar)
    columns = {name: _text(column) for name, column in ids.items()} | {"start": start, "end": end}
    kept = {name: _text(table.ids(name)) for name in filter(table.has, keep) if name not in columns}
    return pd.DataFrame(columns | kept)


def _text(ids: Ids) -> pd.Index:
    return pd.Index([*ids.names, ""]).take(ids.codes)


def _positions(table: Table, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    starts, ends = table.times("start", alike=["end"]), table.times("end", alike=["start"])
    table.require(starts, "start")
    earliest, start_high = _extents(table, "start", starts, calendar)
    start = calendar.first_position(earliest, start_high)[starts.codes]
    end = np.full(len(table), len(calendar) - 1)
    if len(ends.keys):
        end_low, latest = _extents(table, "end", ends, calendar)
        has_end = ends.codes >= 0
        if (backwards := has_end & (latest[ends.codes] < earliest[starts.codes])).any():
            raise InputError(
                f"{table.where(int(backwards.argmax()))}: the episode ends before it starts. "
                "Correct its start or its end."
            )
        end = np.where(has_end, calendar.last_position(end_low, latest)[ends.codes], end)
    return start, end


def _extents(table: Table, name: str, times: Times, calendar: Calendar) -> np.ndarray:
    """(2, keys): the lowest and the highest key of the calendar that each time covers."""
    column = plain(table.columns[table.find(name)])
    has_clock = any_match(column[:100], ":") if is_text(column) else is_timestamp(column.type)
    extents = []
    for code, key in enumerate(times.keys.tolist()):
        offset = None if times.offsets is None else times.offsets[code]
        try:
            extents.append(calendar.extent(When(key, times.format.kind, offset, has_clock)))
        except ValueError as error:
            where = table.where(first_row(times.codes, code))
            raise InputError(f"{where}: its {name} {error}") from None
    return np.array(extents).T
