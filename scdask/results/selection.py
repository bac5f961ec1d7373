"""Some studies of a run, and their rows of each table, read on first use."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scdask._arrays import Mask
from scdask._errors import InputError
from scdask._wording import worded
from scdask.io.ids import IdIndex
from scdask.results.notes import notes_frame, spread, stored_frame
from scdask.results.run import Run
from scdask.results.schema import KINDS, OK
from scdask.results.schema.placebo import KEYS
from scdask.results.text import period_text, to_frame


class NoTable(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work."""


class Selection:
    def __init__(self, run: Run, rows: pa.Table) -> None:
        self.run = run
        self.rows = rows
        """Of the stored summary, with its links."""
        self._frames: dict[str, pd.DataFrame] = {}

    def has(self, table: str) -> bool:
        return table in self.run.schema.tables

    def where(self, chosen: Mask) -> "Selection":
        return self if chosen.all() else Selection(self.run, self.rows.filter(chosen))

    def matching(self, keys: Mapping[str, object]) -> "Selection":
        """Each key's value is one that the summary shows, a list of such, or None for any."""
        chosen = np.ones(len(self.rows), bool)
        for name, wanted in keys.items():
            if wanted is not None:
                chosen &= matches(self["summary"][name], wanted, name)
        if not chosen.any():
            raise InputError("No study has all of these values. Choose a row of the summary.")
        return self.where(chosen)

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._frames:
            self._frames[table] = self._frame(table)
        return self._frames[table]

    def _frame(self, table: str) -> pd.DataFrame:
        if not self.has(table):
            asks = self.run.schema.features[str(KINDS["placebo"].tables[table].feature)]
            raise NoTable(worded(f"This run has no {table} table. It takes {asks}."))
        declared = self.run.schema.tables[table]
        if table == "summary":
            return to_frame(self.rows.select(declared.public))
        if table == "placebos":
            return self.per_cohort(table, [name for name in declared.public if name not in KEYS])
        if declared.in_parts:
            return to_frame(self.stored(table, "study").select(declared.public))
        if not self.run.manifest.complete:
            raise NoTable("Effects are pooled when the run ends. Repeat its command to finish it.")
        return to_frame(self.run.read_whole(table).select(declared.public))

    def stored(self, table: str, link: str) -> pa.Table:
        """The stored rows of the studies, or of their cohorts, in that order."""
        return pa.concat_tables(self.run.read_rows(table, link, self.rows)).sort_by(link)

    def per_cohort(self, table: str, wanted: list[str]) -> pd.DataFrame:
        """What is stored once for a cohort, repeated for each of its studies with an estimate."""
        shared = to_frame(self.stored(table, "cohort").select(["cohort", "method", *wanted]))
        fitted = self.rows.filter(pc.equal(self.rows["status"], OK))
        studies = to_frame(fitted.select(["cohort", *KEYS]))
        return studies.merge(shared, on=["cohort", "method"]).drop(columns="cohort")

    @cached_property
    def notes(self) -> pd.DataFrame:
        keyed = [self.row_notes(with_subjects=True)]
        if self.has("pooled") and self.run.manifest.complete:
            keyed.insert(0, self.pool_notes)
        notes = notes_frame([*KEYS, "pool"], self.run.manifest.notes, *keyed)
        pools = notes.pop("pool")
        return notes.assign(pool=pools) if len(keyed) > 1 else notes

    @cached_property
    def pool_notes(self) -> pd.DataFrame:
        return stored_frame(self.run.read_whole("pooled_notes"))

    def row_notes(self, *, with_subjects: bool = False) -> pd.DataFrame:
        """The notes of the summary's rows, each with that row's ``position``."""
        cohorts, parts = pc.unique(self.rows["cohort"]), []
        for part in self.run.read_parts("notes", cohorts.to_numpy()):
            own = part.filter(pc.is_in(part["cohort"], cohorts))
            if not with_subjects:  # they are most of the table
                own = own.drop_columns("subjects").append_column("subjects", pa.nulls(len(own)))
            parts.append(own)
        rows = self.rows.select(["study", "cohort", *KEYS]).to_pandas()
        stored = stored_frame(pa.concat_tables(parts))
        return spread(rows, stored, cohort=["cohort"], own=["study", "method"])


def matches(column: pd.Series, wanted: object, name: str) -> np.ndarray:
    values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[call-overload]
    if column.dtype.kind == "M":
        try:
            return np.asarray(column.isin(pd.to_datetime(values)))
        except ValueError:
            raise InputError(f"{name}: {wanted!r} is no date. Write it as 2024-03-31.") from None
    texts = period_text(column)
    if column.dtype.kind == "f":  # the period 2008.0 may be written with or without its fraction
        texts = texts.str.removesuffix(".0")
        values = [str(value).removesuffix(".0") for value in values]
    codes, distinct = pd.factorize(texts)
    index = IdIndex(list(distinct), name)
    return np.isin(codes, [index.find(value, name) for value in values])
