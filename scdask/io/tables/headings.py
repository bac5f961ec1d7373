"""Periods in a header: ``2008``, ``2008 [YR2008]``, ``2020-01-31``, ``d_1``, ``gdp2008``."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from scdask.io.time.formats import YEAR_AND_COUNT, date_readings, read_period

Periods = dict[int, str]
"""Times as text, by position in the header."""

_CLOCK = re.compile(r"[T ,_]+\d\d?:\d\d.*")
# Any other remark, as in "2020 (% change)", makes another series.
_NOTE = r"YR\w+|[a-z]{1,2}|(note )?\d\d?|(prov|prel|est|revis|proj|forecast)[a-z]*\.?"
_REMARK = re.compile(rf"\s*([\[(](?i:{_NOTE})[\])]|[*†‡]+|(?<=\d{{4}}) [bdefpr])$")
_STUB_FIRST = re.compile(r"(?P<stub>\D+?)[ _.-]*(?P<time>\d.*)")
_DIGITS_IN_STUB = re.compile(r"(?P<stub>\D.*?)[ _.-]+(?P<time>\d+)")  # co2_2008
_STUB_LAST = re.compile(r"(?P<time>\d.*?)[ _]+(?P<stub>\D+)")
_STUB_IN_BRACKETS = re.compile(r"(?P<time>\d.*?) ?[\[(](?P<stub>.+)[\])]")  # 2008 (2015=100)
_UNNAMED = re.compile(r"(Unnamed: \d+)?")  # as pandas reads an empty name


def is_time(text: str, pattern: str | None = None) -> bool:
    """Whether a text is a time under some reading, or under the given --time-format."""
    if pattern and "%" in pattern:
        with suppress(ValueError, re.error):
            return bool(datetime.strptime(text, pattern))
        return False
    text = _CLOCK.sub("", text)
    if YEAR_AND_COUNT.fullmatch(text) or date_readings(text):
        return True
    with suppress(ValueError):
        return bool(read_period(text))
    return False


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


def period_columns(names: Sequence[str], pattern: str | None = None) -> dict[str, Periods]:
    """The runs of periods in a header, longest first, by their stub: "gdp" for ``gdp2008``."""
    runs: dict[str, Periods] = defaultdict(dict)
    for position, name in enumerate(names):
        if not is_unnamed(name) and (found := _stub_and_time(_REMARK.sub("", name), pattern)):
            runs[found[0]][position] = found[1]
    longest_first = sorted(runs, key=lambda stub: (-len(runs[stub]), stub))
    return {stub: runs[stub] for stub in longest_first if len(runs[stub]) > 1}


def _stub_and_time(name: str, pattern: str | None) -> tuple[str, str] | None:
    if is_time(name, pattern):
        return "", name
    for spelling in (_STUB_FIRST, _DIGITS_IN_STUB, _STUB_IN_BRACKETS, _STUB_LAST):
        if (match := spelling.fullmatch(name)) and is_time(match["time"], pattern):
            return match["stub"], match["time"]
    return None
