"""Studies from a column of each unit's first treated period, as staggered designs publish it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask._arrays import Ints
from scdask._errors import InputError, counted, listing
from scdask._notes import Note, RunNotes
from scdask.design.schedule import Schedule, Spells
from scdask.io.cells import BadValue
from scdask.io.time.bounds import When
from scdask.io.time.calendar import Calendar
from scdask.io.time.parse import TimeFormat, settle
from scdask.io.time.windows import treated_windows
from scdask.panel.model import Panel

_NEVER = re.compile(r"|0+(\.0*)?|\+?inf(inity)?|never|#?n/?a|na[nt]|null|none|\\n|[-.]", re.I)


def from_first_treated(panel: Panel, products: Ints, column: str, notes: RunNotes) -> Schedule:
    """Each unit is treated from then on. One with no earlier period is only barred as a donor."""
    rows = _labelled(panel, products, column)
    never = len(panel.calendar)
    rows["start"] = _starts(rows, panel, column, notes)
    _refuse_conflicts(rows, panel, column)
    is_late = (rows["start"] == never) & ~rows["label"].map(_is_never).astype(bool)
    late = _unit_names(panel, rows["unit"][is_late].to_numpy())
    rows = rows[rows["start"] < never].drop_duplicates(["product", "unit"])
    product, unit, start = rows[["product", "unit", "start"]].to_numpy(np.int64).T
    spells, studied = Spells(product, unit, start, np.full(len(rows), never - 1)), start > 0
    if not studied.any():
        raise InputError(
            f"The column {column!r} gives no unit a first treated period after "
            f"{panel.calendar.text(0)} and up to {panel.calendar.text(-1)}, so there is nothing to "
            "study. If it only marks the test group, give it as --treatment, with --start."
        )
    if late:
        text = f"Untreated donors: {counted(len(late), 'unit')} first treated after the data end"
        notes.add(Note("episodes_adjusted", f"{text} ({listing(late)}).", late))
    if early := _unit_names(panel, unit[~studied]):
        text = (
            f"Not studied, and no donors: {counted(len(early), 'unit')} treated from the first "
            f"period or before ({listing(early)})."
        )
        notes.add(Note("episodes_adjusted", text, early))
    return Schedule.of(panel.products, spells, studied)


def _labelled(panel: Panel, products: Ints, column: str) -> pd.DataFrame:
    """The column's distinct texts, by the positions of unit and product."""
    rows = panel.labels(column, "--first-treated")
    for key, ids, chosen in (
        ("product", panel.products, products),
        ("unit", panel.units, np.arange(len(panel.units))),
    ):
        if key in rows:
            rows = rows.assign(**{key: pd.Index(ids).get_indexer(rows[key])})
            rows = rows[rows[key].isin(chosen)]
        else:
            rows = rows.merge(pd.DataFrame({key: chosen}), how="cross")
    return rows.reset_index(drop=True)


def _is_never(text: str) -> bool:
    return bool(_NEVER.fullmatch(text))


def _starts(rows: pd.DataFrame, panel: Panel, column: str, notes: RunNotes) -> pd.Series:
    """Each row's position in the calendar, or its length if the data hold no treated period."""
    calendar = panel.calendar
    texts = [text for text in rows["label"].unique() if not _is_never(text)]
    try:
        starts = calendar.edges(_times(texts, calendar), is_start=True)
    except BadValue as bad:
        text = texts[bad.position]
        unit = panel.units[rows["unit"][rows["label"] == text].iloc[0]]
        raise InputError(
            f"--first-treated: {text!r}, in column {column!r} for {unit}, {bad} Leave it empty, or "
            "0, for a unit that is never treated."
        ) from None
    windows = treated_windows(calendar, starts, calendar.open_ends(len(texts)))
    notes.add(*windows.notes)
    positions = dict(zip(texts, windows.start.clip(0), strict=True))
    return rows["label"].map(positions).fillna(len(calendar)).astype(np.int64)


def _times(texts: list[str], calendar: Calendar) -> list[When]:
    """Where the data do not show the order of day and month, these texts together may."""
    order = settle(TimeFormat(order=calendar.format.order), pa.array(texts, pa.string())).order
    times = []
    for position, text in enumerate(texts):
        try:
            times.append(When.read(text, replace(calendar.format, order=order)))
        except BadValue as bad:
            raise BadValue(position, str(bad)) from None
    return times


def _refuse_conflicts(rows: pd.DataFrame, panel: Panel, column: str) -> None:
    keys = ["product", "unit"]
    distinct = rows.drop_duplicates([*keys, "start"])
    twice = distinct[distinct.duplicated(keys, keep=False)].sort_values(keys, kind="stable")[:2]
    if len(twice):
        product, unit = twice[keys].iloc[0]
        of_product = panel.products[product] and f" for product {panel.products[product]}"
        raise InputError(
            f"--first-treated needs one value for each unit, but in column {column!r} "
            f"{panel.units[unit]} has {' and '.join(map(repr, twice['label']))}{of_product}. "
            "Correct it or, if it says whether each period is treated, give it as --treatment."
        )


def _unit_names(panel: Panel, units: Ints) -> list[str]:
    return [panel.units[unit] for unit in np.unique(units)]
