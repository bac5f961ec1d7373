"""Result tables as CSV and JSON, at full precision."""

import json
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask.results.schema import KINDS

_MAY_BE_EMPTY = {
    column.name
    for schema in KINDS.values()
    for table in schema.tables.values()
    for column in table.columns
    if column.type == "count or empty"
}
_ROWS_AT_ONCE = 50_000
_FORMULA = r"^(?![+-]?\d+(?:\.\d+)?$)(?=[=+\-@\t\r])"  # how spreadsheets spot one; numbers pass


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Counts stay whole where some are empty, and a repeated text is held once."""
    frame: pd.DataFrame = table.to_pandas(use_threads=False)
    kinds = dict.fromkeys(_MAY_BE_EMPTY.intersection(frame), "Int64")
    kinds |= {field.name: "object" for field in table.schema if pa.types.is_dictionary(field.type)}
    return frame.astype(kinds) if kinds else frame


def period_text(periods: pd.Series) -> pd.Series:
    """Periods as people write them: a date has no time of day unless it needs one."""
    if periods.dtype.kind != "M":
        return periods.astype(str).where(periods.notna(), "")
    timed = (periods.dropna() != periods.dropna().dt.normalize()).any()
    return periods.dt.strftime("%Y-%m-%d %H:%M:%S" if timed else "%Y-%m-%d").fillna("")


def write_csv(table: pa.Table | pd.DataFrame, file: BinaryIO, *, header: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    for first in range(0, max(1, len(table)), _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE]
        frame = to_frame(rows) if isinstance(rows, pa.Table) else rows.copy()
        for name in frame:
            if name == "subjects":  # ids may hold any separator
                frame[name] = [json.dumps(ids, ensure_ascii=False) for ids in frame[name]]
            elif pd.api.types.is_string_dtype(frame[name]):
                frame[name] = _as_plain_text(frame[name])
        text = frame.to_csv(index=False, header=header and not first, lineterminator="\n")
        file.write(text.encode())


def _as_plain_text(texts: pd.Series) -> pd.Series:
    suspect = texts.str.match(r"[=+\-@\t\r]", na=False)
    if not suspect.any():
        return texts
    return texts.mask(suspect, texts[suspect].astype(object).str.replace(_FORMULA, "'", regex=True))


def to_json(frame: pd.DataFrame) -> str:
    """A list of records. JSON has no infinity, so an unbounded end is null, like an empty cell."""
    dates = {name: period_text(frame[name]) for name in frame if frame[name].dtype.kind == "M"}
    finite = frame.select_dtypes("float").replace([np.inf, -np.inf], np.nan)
    plain = frame.assign(**dates, **finite).astype(object)
    records = plain.where(plain.notna(), None).to_dict("records")
    return json.dumps(records, indent=1, ensure_ascii=False, allow_nan=False)
