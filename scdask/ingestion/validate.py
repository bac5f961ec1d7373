"""Mistakes in the input that no later append could undo."""

from collections.abc import Sequence

import numpy as np

from scdask._arrays import Ints
from scdask._errors import InputError, listing
from scdask.ingestion.merge import Stored
from scdask.ingestion.periods import DATED, date_text
from scdask.ingestion.request import IngestRequest
from scdask.io.time import frequency
from scdask.io.time.formats import Kind
from scdask.panel.store.ledger import FileRecord
from scdask.panel.store.row_rules import Rule

_FAR_DAYS = 180
_FLAGS = {"price": "--price or --revenue", "regular_price": "--regular-price", "cost": "--cost"}


def refuse_other_variables(request: IngestRequest, stored: Stored) -> None:
    """Refuse an append after which a variable would cover only some of the rows."""
    held, given = stored.snapshot.variables, request.variables
    if given == held:
        return
    changes = [
        f"{verb} {', '.join(_FLAGS.get(name, f'--promoted {name!r}') for name in names)}"
        for verb, names in (
            ("add", [name for name in held if name not in given]),
            ("leave out", [name for name in given if name not in held]),
        )
        if names
    ]
    raise InputError(
        f"The panel has {listing(held, 20)}, and this ingest would give {listing(given, 20)}. "
        f"To append as before, {' and '.join(changes)}. To change the variables, ingest all files "
        "into a new panel."
    )


def refuse_new_editions(
    files: Sequence[FileRecord], known: Sequence[FileRecord], times: np.ndarray, rows: Ints
) -> None:
    """Refuse a file that has the name of an ingested one and seems to hold its rows again.

    `rows` counts the new rows at each of `times`. A few for earlier times are only late.
    """
    by_name = {file.name: file for file in files if file.stamp}
    for old in known:
        new = by_name.get(old.name)
        if not (new and old.rows and new.first <= old.first <= old.last <= new.last):
            continue
        if 2 * rows[(old.first <= times) & (times <= old.last)].sum() >= old.rows:
            raise InputError(
                f"{old.name} has changed since it was ingested and covers the same times again, so "
                "its old rows would count twice. Append a file of only the new rows, under "
                "another name, or ingest all files into a new panel."
            )


def refuse_stray_date(
    files: Sequence[FileRecord], kind: Kind, times: np.ndarray, rows: Ints, stored: Stored | None
) -> None:
    """Refuse a date with few rows that lies far from all others, as a mistyped year does."""
    if kind not in DATED:
        return
    if stored is not None and stored.periods.kind == kind:
        earlier = np.setdiff1d(stored.periods.keys, times)
        usual = stored.ledger.rows.get(Rule.READ, 0) // len(stored.periods.keys)
        order = np.argsort(times := np.append(times, earlier))
        times, rows = times[order], np.append(rows, np.full(len(earlier), usual))[order]
    if (position := frequency.stray_end(times, rows, _FAR_DAYS)) is None:
        return
    for file in files:
        if file.rows and file.first <= times[position] <= file.last:
            raise InputError(
                f"There are rows dated {date_text(times[position])} in {file.name}, far from all "
                "others, and most of the calendar would be empty. Correct or delete them."
            )
