"""Columns that stand in a file's path, as in ``day=2024-01-31/part-0.parquet``."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask.ingestion.request import IngestRequest
from scdask.io.ids import folded
from scdask.io.tables import Input, ReadOptions, Table, detect_input
from scdask.io.tables.files import Span, TableFile
from scdask.io.tables.names import find_column, matching
from scdask.io.tables.reader import open_file

_NULL = "__HIVE_DEFAULT_PARTITION__"
_SAMPLE_ROWS = 200


def path_columns(url: str, wanted: Sequence[str]) -> dict[str, str]:
    """The wanted columns that the folders of a path give a value."""
    pairs = (unquote(part).partition("=") for part in url.split("/")[:-1] if "=" in part)
    given = {folded(name): "" if value == _NULL else value for name, _, value in pairs}
    return {name: given[folded(name)] for name in wanted if folded(name) in given}


def has_column(
    source: str | pd.DataFrame, name: str, request: IngestRequest, options: ReadOptions
) -> bool:
    """Whether a source has this column, in itself or in its path."""
    if isinstance(source, str) and path_columns(source, [name]):
        return True
    return bool(matching(open_file(source, options, request.columns).names, name))


def open_input(
    sources: Sequence[str | pd.DataFrame], request: IngestRequest, options: ReadOptions
) -> Input:
    """`detect_input`, with the columns in the files' paths."""
    # Marks go with the ids, since they have no say in the decimal mark.
    ids, numbers = [*request.id_columns, *request.promoted], request.number_columns
    detect = partial(detect_input, options=options, ids=ids, numbers=numbers, time=request.time)
    columns = request.columns
    constants = [path_columns(one, columns) if isinstance(one, str) else {} for one in sources]
    if not any(constants):
        return detect(sources)
    files = [
        Partition(open_file(source, options, [name for name in columns if name not in own]), own)
        for source, own in zip(sources, constants, strict=True)
    ]
    return replace(detect([file.sample(columns) for file in files]), files=files)


class Partition(TableFile):
    """A file with constant columns after its own. Where both have a name, its own counts."""

    def __init__(self, file: TableFile, constants: Mapping[str, str]) -> None:
        own = set(map(folded, file.names))
        added = {name: value for name, value in constants.items() if folded(name) not in own}
        self._file, self._values = file, dict(enumerate(added.values(), len(file.names)))
        self.origin, self.size, self.names = file.origin, file.size, [*file.names, *added]

    def spans(self, size: int) -> Sequence[Span]:
        return self._file.spans(size)

    def row_estimate(self) -> int:
        return self._file.row_estimate()

    def batches(self, positions: Sequence[int], span: Span = None) -> Iterator[Table]:
        for table in self._file.batches(self._own(positions), span):
            yield self._completed(table)

    def sample(self, wanted: Sequence[str]) -> pd.DataFrame:
        """Its first rows, from which spellings can be detected."""
        positions = sorted({find_column(self.names, name, self.origin) for name in wanted})
        head = self._file.head(self._own(positions))
        table = self._completed(head) if head else Table.empty(self.origin, self.names, positions)
        columns = {self.names[k]: table.columns[k][:_SAMPLE_ROWS] for k in positions}
        frame: pd.DataFrame = pa.table(columns).to_pandas()
        return frame

    def _own(self, positions: Sequence[int]) -> list[int]:
        return [position for position in positions if position not in self._values]

    def _completed(self, table: Table) -> Table:
        codes = np.zeros(len(table), np.int32)
        constant = {k: pa.DictionaryArray.from_arrays(codes, [v]) for k, v in self._values.items()}
        return replace(table, names=self.names, columns=table.columns | constant)
