"""Numbers as people write them: decimal commas, grouped thousands, accountants' minus signs."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scdask._arrays import Floats
from scdask.io.cells import (
    BadValue,
    Column,
    any_match,
    distinct,
    each_distinct,
    first_row,
    is_text,
    plain,
)
from scdask.io.tables.flags import CENSORED, split_flags

_MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n")
_OFFICIAL_MISSING = (".", "..", "...", ":", "no data")
_WORDS = {
    **dict.fromkeys((*_MISSING, *_OFFICIAL_MISSING), math.nan),
    **dict.fromkeys(("true", "yes"), 1.0),
    **dict.fromkeys(("false", "no"), 0.0),
    **{word: float(word) for word in ("inf", "+inf", "-inf", "infinity", "-infinity")},
}
_USUAL_MISSING = pa.array(
    ["", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "\\N", *_OFFICIAL_MISSING]
)
_CURRENCY = re.compile(r"\s*[$€£¥₹]\s*")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(rf"([+-]?)({grouped}|\d*)(?:[{decimal}](\d*))?(e[+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TWO_READINGS = r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\deE]*$"


def parse_numbers(column: Column, decimal: str | None) -> Floats:
    """A column as float64, NaN where it is empty.

    With `decimal` None, either mark is taken, and a value with two readings (1,234) is refused.
    So a value's reading never depends on the rows around it.
    """
    column = plain(column)
    if is_text(column):
        with suppress(pa.ArrowInvalid):
            return _parse_plain(column, decimal)
        return each_distinct(column, partial(parse_number, decimal=decimal), np.float64, np.nan)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # the direct cast is not correctly rounded
    try:
        return _floats(column)
    except pa.ArrowNotImplementedError:
        raise BadValue(0, "is not a number. Name a column of numbers.") from None


def parse_flagged(column: Column, decimal: str | None) -> tuple[Floats, Counter[str]]:
    """As `parse_numbers`, with statistical offices' flags dropped and counted."""
    column, counts = plain(column), Counter[str]()
    if not is_text(column):
        return parse_numbers(column, decimal), counts
    with suppress(pa.ArrowInvalid):
        return _parse_plain(column, decimal), counts
    codes, texts = distinct(column)
    bare, flags = split_flags(texts)
    try:
        numbers = parse_numbers(bare, decimal)
    except BadValue as bad:
        raise BadValue(first_row(codes, bad.position), str(bad)) from None
    if flags.null_count < len(flags):
        found = pc.value_counts(flags.take(codes[codes >= 0]).drop_null())
        counts.update(dict(zip(*(part.to_pylist() for part in found.flatten()), strict=True)))
    return np.append(numbers, np.nan)[codes], counts


def is_value(text: str) -> bool:
    """Whether a cell gives a number or a bound, with or without a flag."""
    if not any(map(str.isdigit, text)):
        return False
    if _readings(text) or re.match(CENSORED, text):
        return True
    return bool(_readings(split_flags(pa.array([text]))[0][0].as_py()))


def is_absent(text: str) -> bool:
    return text.lower() in (*_MISSING, *_OFFICIAL_MISSING)


def _floats(column: Column) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _parse_plain(column: Column, decimal: str | None) -> Floats:
    """The fast path, for numbers without grouping or ornament. Raises ArrowInvalid on others."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            _floats(column[:256])  # a cast that fails is slow, so see first whether it may succeed
            return _floats(_usual_missing_as_null(column))
    column = _usual_missing_as_null(pc.ascii_trim_whitespace(column))
    if decimal != ".":
        if any_match(column, r"\." if decimal else _TWO_READINGS):
            raise pa.ArrowInvalid("a mark may group thousands")
        column = pc.replace_substring(column, ",", ".")
    _floats(column[:256])
    return _floats(column)


def _usual_missing_as_null(column: Column) -> Column:
    missing = pc.is_in(column, _USUAL_MISSING)
    return pc.if_else(missing, None, column) if pc.any(missing).as_py() else column


def parse_number(text: str, decimal: str | None) -> float:
    """One number in any accepted spelling. Raises ValueError with the reason."""
    readings = _readings(text)
    if not readings and re.match(CENSORED, text):
        raise ValueError(
            "is censored: it gives only a bound. Replace it with your estimate, or leave the cell "
            "empty to treat it as missing."
        )
    if not readings:
        raise ValueError("is not a number. Correct it, or leave the cell empty if it is unknown.")
    if decimal is None:
        if _differ(readings):
            raise ValueError(
                f"could be {readings['.']:g} or {readings[',']:g}. "
                "Say which mark is the decimal one: --decimal . or --decimal ,"
            )
        return next(iter(readings.values()))
    if decimal not in readings:
        raise ValueError(
            f"is not a number with the decimal mark {decimal!r}. "
            f"Correct it, or give --decimal {next(iter(readings))} if that holds for all rows."
        )
    return readings[decimal]


def _differ(readings: dict[str, float]) -> bool:
    return len(readings) == 2 and abs(readings["."] - readings[","]) > 0


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of the text."""
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return {}  # a footnote's superscript would become one more digit
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    text = text.strip().lower()
    if text in _WORDS:
        return dict.fromkeys(_GRAMMARS, _WORDS[text])
    text = _CURRENCY.sub("", text, count=1)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    readings = {}
    for mark, grammar in _GRAMMARS.items():
        if (match := grammar.fullmatch(text)) and (match[2] or match[3]):
            sign, whole, fraction, exponent = match.groups("")
            readings[mark] = float(f"{sign}{re.sub(r'[^0-9]', '', whole)}.{fraction}{exponent}")
    return readings


def holds_no_number(column: Column) -> bool:
    """Whether a column has only words or dates. One of missing values alone does not count."""
    column = plain(column)
    if not is_text(column):
        return bool(pa.types.is_temporal(column.type))
    texts, _ = split_flags(pc.unique(column).drop_null())
    if any_match(texts, CENSORED):
        return False
    readings = [_readings(text) for text in texts.to_pylist()]
    return not all(readings) and all(math.isnan(x) for one in readings for x in one.values())


def decimal_marks(columns: Iterable[Column]) -> set[str]:
    """The decimal marks that the columns prove, each by its first value with only one reading."""
    marks = (_proven_mark(column) for column in map(plain, columns) if is_text(column))
    return {mark for mark in marks if mark}


def two_way_value(columns: Iterable[Column], mark: str) -> str | None:
    """The first value, like 1,234, in which `mark` could be decimal or could group thousands."""
    for column in filter(is_text, map(plain, columns)):
        marked = column.filter(pc.match_substring(column, mark))
        if len(found := marked.filter(pc.match_substring_regex(marked, _TWO_READINGS))):
            return str(found[0].as_py())
    return None


def _proven_mark(column: Column) -> str | None:
    start, size = 0, 64
    while start < len(column):
        part = column[start : start + size]
        part = part.filter(pc.match_substring_regex(part, r"^[^A-Za-z]*[.,]\d"))
        part = part.filter(pc.invert(pc.match_substring_regex(part, _TWO_READINGS)))
        for text in pc.unique(part)[:1000].to_pylist():
            if len(readings := _readings(text)) == 1:
                return next(iter(readings))
        start, size = start + size, size * 8
    return None
