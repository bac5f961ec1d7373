"""Columns that mark a row as promoted: the names that they may have, and their values."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scdask._arrays import Floats
from scdask._errors import InputError
from scdask.io.cells import BadValue, distinct, first_row, is_text, plain, shown
from scdask.io.ids import folded
from scdask.io.tables import Table
from scdask.io.tables.numbers import parse_numbers
from scdask.panel.store import format as form

# Revenue is not stored, but a study may ask any panel with prices for it.
_TAKEN = (*form.DIMENSIONS, *form.VARIABLES, "revenue", form.PRIVATE, form.METADATA)
# What Windows or Zarr forbids in a name, what hides a folder, and what fsspec takes for a pattern.
_UNSAFE = re.compile(r'[/\\:*?"<>|\[\]\x00-\x1f]|^\.|^__|\.$')
_LONGEST_NAME = 200  # bytes
_LETTERS = {"y": "1", "t": "1", "n": "0", "f": "0"}  # whole words are read as numbers anyway


def require_mark_names(names: Sequence[str]) -> None:
    """Refuse a name under which a panel cannot keep a variable."""
    for name in names:
        if folded(name) in _TAKEN:
            cause = "the panel uses that name for something else"
        elif unsafe := _UNSAFE.search(name):
            cause = f"that becomes a folder's name, which cannot have {unsafe[0]!r} there"
        elif len(name.encode(errors="replace")) > _LONGEST_NAME:
            cause = f"that becomes a folder's name, which can have at most {_LONGEST_NAME} bytes"
        else:
            continue
        raise InputError(
            f"--promoted {name!r} cannot be stored under its name: {cause}. Rename the column."
        )


def read_mark(table: Table, name: str) -> Floats:
    """A column as numbers, which are above 0 where the row was promoted and NaN where empty."""
    column = table.columns[table.find(name)]
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if not is_text(plain(pa.array([], kind))):
        return table.numbers(name)
    codes, values = distinct(column)
    # Only the sign counts, so either decimal mark will do.
    texts = pc.replace_substring(pc.ascii_lower(pc.ascii_trim_whitespace(values)), ",", ".")
    for letter, digit in _LETTERS.items():
        texts = pc.if_else(pc.equal(texts, letter), pa.scalar(digit, texts.type), texts)
    try:
        numbers = parse_numbers(texts, ".")
        if np.isinf(numbers).any():
            raise BadValue(int(np.isinf(numbers).argmax()), "is infinite")
    except BadValue as bad:
        row = first_row(codes, bad.position)
        raise InputError(
            f"{table.where(row)}: {shown(column, row)!r} in column {name!r} does not say whether "
            "the row was promoted. Write a number (above 0 if it was), true or false, yes or no, "
            "or y or n."
        ) from None
    return np.append(numbers, np.nan)[codes]  # the code of a null is -1
