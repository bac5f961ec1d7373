"""The small tables beside the data, such as groups, places and the names of products."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from scdask._errors import InputError
from scdask.io.tables.options import ReadOptions
from scdask.io.tables.reader import read_table
from scdask.io.tables.table import Table

_DATA_FLAGS = re.compile(r"--(separator|decimal|skip-rows|sheet)\b")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True)
class SideFile:
    """A table, and the encoding that was given for the data. All else about it is detected."""

    source: Any
    encoding: str | None = None

    def read(self) -> Table:
        return read_table(self.source, ReadOptions(encoding=self.encoding))


@contextmanager
def advice_for_side_files() -> Iterator[None]:
    """Replace the advice to give a flag that describes the data alone."""
    try:
        yield
    except InputError as error:
        cause, *remedies = _SENTENCE_END.split(str(error))
        if not any(map(_DATA_FLAGS.search, remedies)):
            raise
        kept = [remedy for remedy in remedies if not _DATA_FLAGS.search(remedy)]
        plain = "Save that table alone as CSV, with one header row, whole rows and decimal points."
        raise InputError(" ".join([cause, *kept, plain])) from None
