"""The full, regular calendar of a source, and where a user's time falls on it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask._arrays import Ints
from scdask._errors import InputError, counted, listing
from scdask.panel import spacing
from scdask.panel.cells import BadValue, arrow_column, distinct, period_text
from scdask.panel.limits import MAX_PERIODS
from scdask.panel.spellings import Kind
from scdask.panel.times import MOMENT, TimeFormat, parse_times, settle, without_blanks

_TICK = timedelta(microseconds=1)
_MONTHS_IN = {"month": 1, "quarter": 3}


@dataclass(frozen=True, eq=False)
class Calendar:
    """Every period from a source's first to its last, whether it has data or not.

    Weekdays and times of day that never have data, such as Sundays, are not periods.
    """

    keys: np.ndarray
    """Sorted, of the type that `TimeFormat` states for the kind."""
    format: TimeFormat = field(default_factory=TimeFormat)
    offset: np.timedelta64 | None = None
    """How far the keys' clock is ahead of UTC, if that is known."""

    @classmethod
    def covering(
        cls,
        keys: np.ndarray,
        spelt: TimeFormat,
        *,
        rows: np.ndarray | None = None,
        name: str = "The time column",
        place: Callable[[int], str] | None = None,
    ) -> "Calendar":
        """The calendar on which some keys lie.

        Parameters
        ----------
        keys, spelt
            As in `Times`: in any order, with repeats.
        rows
            How many rows each key has. A far key with few rows is more likely a slip.
        name, place
            For messages: the column, and where the key at an index stands in the source.
        """
        seen, first, index = np.unique(keys, return_index=True, return_inverse=True)
        if not len(seen):
            raise InputError(f"{name} has no values. Check --time.")
        sparse = cls(seen, spelt)

        def cite(position: int) -> str:
            text = f"{name} has {sparse.text(position)}"
            return f"{text} ({place(int(first[position]))})" if place else text

        is_moment = seen.dtype.kind == "M"
        ticks = seen.astype(MOMENT).view(np.int64) if is_moment else seen
        counts = None if rows is None else np.bincount(index, rows)
        try:
            grid = _grid(ticks, spelt.kind)
        except spacing.Irregular as error:
            sparse._refuse_stray(ticks, counts, cite)
            raise InputError(sparse._irregular(error, name, cite)) from None
        if len(grid) > len(seen):
            places = ticks if is_moment else np.searchsorted(grid, ticks)
            sparse._refuse_stray(places, counts, cite)
        return cls(grid.view(MOMENT) if is_moment else grid, spelt)

    @classmethod
    def from_labels(cls, values: Any) -> "Calendar":
        """The calendar whose periods are exactly these sorted labels, as a stored panel has them."""
        keys, spelt = keys_of(values, TimeFormat(), "The calendar")
        if not len(keys) or (keys[1:] <= keys[:-1]).any():
            raise InputError("The calendar's periods are not in order. Ingest the data again.")
        return cls(keys, spelt)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def labels(self) -> np.ndarray:
        """The periods as results show them: datetime64, int64, float64 or text objects."""
        if self.format.kind in ("date", "number"):
            return self.keys
        return np.array([self.text(position) for position in range(len(self))], object)

    def text(self, position: int) -> str:
        """A period as a user would type it."""
        key = self.keys[position].item()
        match self.format.kind:
            case "number":
                return str(key)
            case "week":
                return f"{key // 100}-W{key % 100:02}"
            case "quarter":
                return f"{key.year}Q{(key.month + 2) // 3}"
            case "month":
                return f"{key.year}-{key.month:02}"
        return str(key).removesuffix(" 00:00:00")

    def positions(self, keys: np.ndarray) -> Ints:
        """Where the keys that the calendar was made to cover stand in it."""
        return np.searchsorted(self.keys, keys)

    def absence_notes(self, positions: Ints) -> list[str]:
        """A note that names the periods that are not among `positions`, if there are any."""
        absent = np.flatnonzero(np.bincount(positions, minlength=len(self)) == 0)
        if not len(absent):
            return []
        named = [self.text(position) for position in absent[:5]] + [""] * (len(absent) - 5)
        return [f"The source has no rows for {counted(len(absent), 'period')}: {listing(named)}."]

    def first_from(self, value: object, flag: str) -> tuple[int, str | None]:
        """The first period from `value` on, and a note if that is not `value` itself."""
        low, high = self._extent_of(value, flag)
        return self._found(self.first_position(low, high), low, high, value, flag)

    def last_until(self, value: object, flag: str) -> tuple[int, str | None]:
        """The last period up to `value`, and a note if that is not `value` itself."""
        low, high = self._extent_of(value, flag)
        return self._found(self.last_position(low, high), low, high, value, flag)

    def first_position(self, low: Any, high: Any) -> Any:
        """The first period from each extent on: -1 before the data, the length after them."""
        return np.where(high < self.keys[0], -1, np.searchsorted(self.keys, low))

    def last_position(self, low: Any, high: Any) -> Any:
        """The last period up to each extent: -1 before the data, the length after them."""
        is_after = low > self.keys[-1]
        if len(self) > 1:  # the last period lasts a step
            is_after &= low >= self.keys[-1] + np.diff(self.keys[-8:]).min() + self._grace
        return np.where(is_after, len(self), np.searchsorted(self.keys, high, "right") - 1)

    @property
    def _grace(self) -> Any:
        """Months differ in length by up to three days."""
        return np.timedelta64(3, "D") if self.format.kind in _MONTHS_IN else 0

    def extent(self, key: Any, kind: Kind | None, offset: Any = None) -> tuple[Any, Any]:
        """The lowest and highest key that a time covers, even if it is spelt in another way.

        Raises ValueError if the two spellings cannot be compared.
        """
        if self.keys.dtype.kind == "M":
            if offset is not None and self.offset is not None and not np.isnat(offset):
                moment = np.datetime64(key, "us") - offset + self.offset
                return moment, moment
            first, after = _moments(key, kind)
            return np.datetime64(first, "us"), np.datetime64(after - _TICK, "us")
        is_weekly, is_coded = self.format.kind == "week", 1000_00 <= self.keys[0] < 3000_00
        slack = (
            np.diff(self.keys).min() / 10 if self.keys.dtype.kind == "f" and len(self) > 1 else 0
        )
        if kind == "number" and is_coded and 1000 <= key < 3000:
            return 100 * key, 100 * key + 53
        if kind == "number" or (kind == "week" and is_coded):
            return key - slack, key + slack
        first, after = _moments(key, kind)
        if is_weekly:
            return _week_code(first), _week_code(after - _TICK)
        if is_coded and kind == "month":
            return (100 * first.year + first.month,) * 2
        if 1000 <= self.keys[0] <= self.keys[-1] < 3000:
            return _in_years(first) - slack, max(_in_years(first) + slack, _in_years(after) - 0.04)
        raise ValueError("another kind of time")

    def _extent_of(self, value: object, flag: str) -> tuple[Any, Any]:
        try:
            key, kind, offset = _read_value(value, self.format)
        except BadValue as bad:
            raise InputError(f"{flag}: {str(value)!r} {bad} {self.range_sentence}") from None
        try:
            return self.extent(key, kind, offset)
        except (ValueError, OverflowError):
            raise InputError(f"{flag}: {str(value)!r} {self.mismatch}") from None

    @property
    def range_sentence(self) -> str:
        return f"The data run from {self.text(0)} to {self.text(-1)}."

    @property
    def mismatch(self) -> str:
        """Why a time of another kind cannot be placed, and what to do."""
        return (
            f"is not the kind of time that the data have. {self.range_sentence} "
            f"Write it in the same way.{self._count_hint}"
        )

    @property
    def _count_hint(self) -> str:
        if self.format.kind == "number":
            for name, low, high in (
                ("excel", 2e4, 8e4),
                ("unix", 1e8, 5e9),
                ("unix-ms", 1e11, 5e12),
            ):
                if low < self.keys[0] < high:
                    return f" If the data's numbers stand for dates, give --time-format {name}."
        return ""

    def _found(
        self, position: Any, low: Any, high: Any, value: object, flag: str
    ) -> tuple[int, str | None]:
        shown = str(value).removesuffix(" 00:00:00")
        if not 0 <= position < len(self):
            raise InputError(
                f"{flag} {shown} is outside the data. {self.range_sentence} Choose a time within."
            )
        if low <= self.keys[position] <= high:
            return int(position), None
        return int(
            position
        ), f"{flag} {shown} falls between periods; {self.text(position)} is used."

    def _refuse_stray(
        self, places: np.ndarray, counts: np.ndarray | None, cite: Callable[[int], str]
    ) -> None:
        least_gap = 180 * spacing.DAY if self.keys.dtype.kind == "M" else 0
        if (stray := spacing.stray_end(places, counts, least_gap)) is not None:
            first, last = (stray + 1, -1) if 2 * stray < len(self) else (0, stray - 1)
            periods = np.ptp(places) / np.median(np.diff(places)) + 1
            raise InputError(
                f"{cite(stray)}, far from its other times, {self.text(first)} to {self.text(last)}. "
                f"The calendar would have about {periods:,.0f} periods, most of them empty. "
                "The year is probably mistyped: correct or delete that row."
            )

    def _irregular(self, error: spacing.Irregular, name: str, cite: Callable[[int], str]) -> str:
        if isinstance(error, spacing.OffGrid):
            return (
                f"{cite(error.position)}, which falls between its other times, "
                f"{error.step} days apart. Correct or delete that row."
            )
        return (
            f"{name} has {len(self):,} distinct times from {self.text(0)} to {self.text(-1)}, and a "
            f"regular calendar through them would have {error.args[0]:,.0f} periods "
            f"(at most {MAX_PERIODS:,} are allowed, of which 2% must have data). Check --time and "
            "look for a mistyped year. If the rows are single sales, add them up with "
            f"`scdask ingest`.{self._count_hint}"
        )


def _grid(ticks: np.ndarray, kind: Kind | None) -> np.ndarray:
    if kind == "date":
        return spacing.moments(ticks)
    if kind in _MONTHS_IN:
        return spacing.months(ticks)
    if kind == "week":
        return spacing.coded(ticks, 100, 52)
    return spacing.fractions(ticks) if ticks.dtype.kind == "f" else spacing.whole_numbers(ticks)


def keys_of(labels: Any, known: TimeFormat, name: str) -> tuple[np.ndarray, TimeFormat]:
    """The keys and the spelling of an array or an Index of times, such as a coordinate."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "M":
        keys = np.asarray(labels).astype(MOMENT)
        if not np.isnat(keys).any():
            return keys, replace(known, kind="date")
    codes, values = without_blanks(*distinct(arrow_column(labels)))
    if (codes < 0).any():
        raise InputError(f"{name} has an empty label. Give every period one.")
    spelt = settle(known, values)
    try:
        return parse_times(values, spelt)[0][codes], spelt
    except BadValue as bad:
        raise InputError(f"{name}: {str(values[bad.position])!r} {bad}") from None


def _read_value(value: object, source: TimeFormat) -> tuple[Any, Kind | None, Any]:
    """The key, kind and offset of one time, in the source's own spelling or any other."""
    if isinstance(value, np.datetime64):
        value = value.astype(MOMENT).item()
    if isinstance(value, datetime) and value is not pd.NaT:
        offset = None if value.tzinfo is None else np.timedelta64(value.utcoffset(), "us")
        return datetime.combine(value.date(), value.time()), "date", offset
    text = period_text(value) if isinstance(value, pd.Period) else str(value).strip()
    if text.isdecimal() and len(text) < 8 and not source.pattern:
        return int(text), "number", None
    values = pa.array([text.encode(errors="replace")], pa.string())
    try:
        spelt = source
        keys, offsets = parse_times(values, spelt)
    except BadValue:
        spelt = settle(TimeFormat(order=source.order, zone=source.zone), values)
        keys, offsets = parse_times(values, spelt)
    return keys[0].item(), spelt.kind, None if offsets is None else offsets[0]


def _moments(key: Any, kind: Kind | None) -> tuple[datetime, datetime]:
    """When a time begins, and when the next one of its kind does."""
    if kind == "date":
        return key, key + (timedelta(days=1) if key.time() == datetime.min.time() else _TICK)
    if kind == "week":
        monday = datetime.fromisocalendar(key // 100, 1, 1) + timedelta(weeks=key % 100 - 1)
        return monday, monday + timedelta(weeks=1)
    if kind in _MONTHS_IN:
        return key, _months_on(key, _MONTHS_IN[kind])
    if not 1000 <= key < 3000:
        raise ValueError("not a year")
    first = _months_on(datetime(int(key), 1, 1), round(key % 1 * 12))
    return first, _months_on(first, 1 if key % 1 else 12)


def _months_on(start: datetime, count: int) -> datetime:
    year, month = divmod(12 * start.year + start.month - 1 + count, 12)
    return datetime(year, month + 1, 1)


def _week_code(day: date) -> int:
    return 100 * day.isocalendar().year + day.isocalendar().week


def _in_years(day: date) -> float:
    return day.year + (day.month - 1 + (day.day - 1) / 31) / 12
