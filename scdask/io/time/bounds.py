"""The stretch of a calendar that a time covers, even if the two are spelt in different ways."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask.io.cells import BadValue, period_text
from scdask.io.time.formats import Kind
from scdask.io.time.parse import MOMENT, TimeFormat, parse_times, settle

MONTHS_IN = {"month": 1, "quarter": 3}
_TICK = timedelta(microseconds=1)
_UNDER_A_MONTH = 0.04  # of a year


@dataclass(frozen=True)
class When:
    """One time that a user gave."""

    key: Any
    kind: Kind | None
    offset: np.timedelta64 | None = None
    """From UTC, if it was given."""
    has_clock: bool = False
    """Without one, a date is its whole day."""

    @classmethod
    def read(cls, value: object, source: TimeFormat) -> "When":
        """A Python value, or text in the source's own spelling or any other. Raises BadValue."""
        if isinstance(value, np.datetime64):
            value = str(value) if value.dtype < np.dtype("M8[h]") else value.astype(MOMENT).item()
        if isinstance(value, datetime) and value is not pd.NaT:
            offset = None if value.tzinfo is None else np.timedelta64(value.utcoffset(), "us")
            return cls(datetime.combine(value.date(), value.time()), "date", offset, True)
        text = period_text(value) if isinstance(value, pd.Period) else str(value).strip()
        if text.isdecimal() and len(text) < 8 and not source.pattern:
            return cls(int(text), "number")
        values, spelt = pa.array([text.encode(errors="replace")], pa.string()), source
        try:
            keys, offsets = parse_times(values, spelt)
        except BadValue:
            spelt = settle(TimeFormat(order=source.order, zone=source.zone), values)
            keys, offsets = parse_times(values, spelt)
        return cls(keys[0].item(), spelt.kind, None if offsets is None else offsets[0], ":" in text)

    def moments(self) -> tuple[datetime, datetime]:
        """When it begins, and when the next of its kind does. Raises ValueError for a count."""
        key = self.key
        if self.kind == "date":
            return key, key + (timedelta(days=1) if key.time() == time.min else _TICK)
        if self.kind == "week":
            monday = datetime.fromisocalendar(key // 100, 1, 1) + timedelta(weeks=key % 100 - 1)
            return monday, monday + timedelta(weeks=1)
        if self.kind in MONTHS_IN:
            return key, _months_on(key, MONTHS_IN[self.kind])
        if not _is_year(key):
            raise ValueError("not a year")
        first = _months_on(datetime(int(key), 1, 1), round(key % 1 * 12))
        return first, _months_on(first, 1 if key % 1 else 12)


def among_moments(
    when: When, is_by_clock: bool, offset: np.timedelta64 | None
) -> tuple[np.datetime64, np.datetime64]:
    """The lowest and highest timestamp, on a clock that is `offset` ahead of UTC."""
    if when.offset is not None and offset is not None and not np.isnat(when.offset):
        instant: Any = np.datetime64(when.key, "us")
        return (instant - when.offset + offset,) * 2
    first, after = when.moments()
    if when.has_clock and is_by_clock:
        after = first + _TICK  # midnight is then one period of many that day
    return np.datetime64(first, "us"), np.datetime64(after - _TICK, "us")


def among_numbers(when: When, keys: np.ndarray, is_weekly: bool, slack: float) -> tuple[Any, Any]:
    """The lowest and highest number. Raises ValueError if the keys are not that kind of time."""
    is_coded = _is_year(keys[0] // 100)
    if when.kind == "number" and is_coded and _is_year(when.key):
        return 100 * when.key, 100 * when.key + 53
    if when.kind == "number" or (when.kind == "week" and is_coded):
        return when.key - slack, when.key + slack
    first, after = when.moments()
    if is_weekly:
        return _week_code(first), _week_code(after - _TICK)
    if is_coded and when.kind == "month" and (keys % 100).max() <= 12:
        return (100 * first.year + first.month,) * 2
    if _is_year(keys[0]) and _is_year(keys[-1]):
        start = _in_years(first)
        return start - slack, max(start + slack, _in_years(after) - _UNDER_A_MONTH)
    raise ValueError("another kind of time")


def _is_year(number: float) -> bool:
    return 1000 <= number < 3000


def _months_on(start: datetime, count: int) -> datetime:
    year, month = divmod(12 * start.year + start.month - 1 + count, 12)
    return datetime(year, month + 1, 1)


def _week_code(day: date) -> int:
    return 100 * day.isocalendar().year + day.isocalendar().week


def _in_years(day: date) -> float:
    return day.year + (day.month - 1 + (day.day - 1) / 31) / 12
