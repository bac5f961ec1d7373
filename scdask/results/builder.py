"""Collect rows as NumPy arrays and make Arrow tables once: a task holds hundreds of cohorts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scdask.results.schema import PERIODS, Feature, schema

_Block = tuple[int, Mapping[str, Any], Mapping[str, Any]]


class TableBuilder:
    """Periods are given as calendar positions. Columns left out, and NaN, become null."""

    def __init__(self, period_labels: np.ndarray, features: frozenset[Feature]) -> None:
        if period_labels.dtype.kind == "M":  # one unit, which Parquet gives back as it was
            period_labels = period_labels.astype("datetime64[us]")
        self._labels = pa.array(period_labels)
        self._features = features
        self._blocks: dict[str, list[_Block]] = defaultdict(list)

    def add(self, table: str, shared: Mapping[str, Any], **columns: Any) -> None:
        """Add as many rows as the `columns` are long, or one; all take the `shared` values."""
        length = len(next(iter(columns.values()))) if columns else 1
        if length:
            self._blocks[table].append((length, shared, columns))

    def build(self, table: str) -> pa.Table:
        layout, blocks = schema(table, self._features, self._labels.type), self._blocks[table]
        if not blocks:
            return layout.empty_table()
        block_of = pa.array(np.repeat(np.arange(len(blocks)), [block[0] for block in blocks]))
        varying = {name for _, _, columns in blocks for name in columns}
        arrays = []
        for field in layout:
            kind = pa.int64() if field.name in PERIODS else field.type
            if field.name in varying:
                array = _joined(blocks, field.name, kind)
            else:
                values = [shared.get(field.name) for _, shared, _ in blocks]
                array = pa.array(values, kind, from_pandas=True).take(block_of)
            arrays.append(self._labels.take(array) if field.name in PERIODS else array)
        return pa.Table.from_arrays(arrays, schema=layout)


def _joined(blocks: Sequence[_Block], name: str, kind: pa.DataType) -> pa.Array:
    pieces: list[Any] = [
        columns[name] if name in columns else np.full(length, shared.get(name, np.nan))
        for length, shared, columns in blocks
    ]
    if kind == pa.string():
        return pa.array([text for piece in pieces for text in piece], kind, from_pandas=True)
    if pa.types.is_list(kind):  # each piece is (rows, width)
        widths = np.repeat([piece.shape[1] for piece in pieces], list(map(len, pieces)))
        flat = np.concatenate([piece.ravel() for piece in pieces])
        offsets = np.concatenate([[0], np.cumsum(widths)]).astype(np.int32)
        return pa.ListArray.from_arrays(offsets, flat.astype(kind.value_type.to_pandas_dtype()))
    return pa.array(np.concatenate(pieces), kind, from_pandas=True)
