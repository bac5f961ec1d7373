"""What `scdask.placebo` returns and `scdask.open_run` opens."""

import logging
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scdask._errors import InputError, counted
from scdask._storage import Folder, absolute
from scdask.io.ids import IdIndex
from scdask.results.run import Run
from scdask.results.schema import KEYS, LINKS, OK, columns
from scdask.results.text import period_text, to_frame

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_ASKED_FOR_BY = {
    "checks": "check=",
    "pooled": "pool=",
    "pooled_series": "pool=",
    "inclusion": "a sampled method, such as bsts",
    "traces": "a sampled method, such as bsts",
}


class Result:
    """The tables of a run, as pandas DataFrames that are read on first use.

    Every table but the pooled ones is keyed by ``product, unit, start, end, method``.
    Results come from `scdask.placebo` and `scdask.open_run`; do not construct one.
    """

    __module__ = "scdask"

    def __init__(self, run: Run, rows: pa.Table) -> None:
        self._run = run
        self._rows = rows  # the summary with its links, of the whole run or of a selection

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row per study and method: the effect, its test and what was doubtful."""
        return to_frame(self._rows.drop_columns(LINKS))

    @cached_property
    def series(self) -> pd.DataFrame:
        """Observed, counterfactual and gap in each period, with the gap's pointwise interval."""
        return self._per_study("series")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The donors with a non-zero weight, heaviest first."""
        return self._per_study("weights")

    @cached_property
    def placebos(self) -> pd.DataFrame:
        """Each study's placebos. Studies of one cohort repeat the same rows."""
        wanted = [name for name in columns("placebos", ()) if name not in (*KEYS, *LINKS)]
        return self._per_cohort("placebos", wanted)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The placebos in time, the fits without one donor and the held-out fit."""
        return self._per_study("checks")

    @cached_property
    def inclusion(self) -> pd.DataFrame:
        """For sampled methods, the probability that each donor is in the model."""
        return self._per_study("inclusion")

    @cached_property
    def traces(self) -> pd.DataFrame:
        """For sampled methods, the draws of the model's scalar parameters."""
        return self._per_study("traces")

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """The mean effect over each pool of studies, with its test. A selection keeps them all."""
        return self._of_run("pooled")

    @cached_property
    def pooled_series(self) -> pd.DataFrame:
        """Each pool's mean gap by periods since the start of treatment."""
        return self._of_run("pooled_series")

    def select(
        self,
        *,
        product: object = None,
        unit: object = None,
        start: object = None,
        method: object = None,
    ) -> "Result":
        """The result of some studies. Its tables read only the files that hold them.

        Each keyword takes one value, as the summary shows it, or a list of values.
        """
        chosen = np.ones(len(self._rows), bool)
        keys = {"product": product, "unit": unit, "start": start, "method": method}
        for name, wanted in keys.items():
            if wanted is not None:
                chosen &= _matches(self.summary[name], wanted, name)
        if not chosen.any():
            raise InputError("No study has all of these values. Choose a row of the summary.")
        return self._where(chosen)

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: "Axes | None" = None,
        product: object = None,
        unit: object = None,
        start: object = None,
        method: object = None,
        margin: int | None = None,
        pool: object = None,
    ) -> Any:
        """Draw an overview, or one kind of plot, with matplotlib.

        Parameters
        ----------
        kind
            Of one study, with its methods overlaid: ``"series"``, ``"cumulative"`` or
            ``"weights"``. Of one study, by the first method that has what it takes: ``"gaps"``,
            ``"raw_gaps"``, ``"placebos"``, ``"posterior"``, ``"inclusion"`` or ``"traces"``.
            Across studies: ``"effects"``, ``"lifts"``, ``"p_values"``, ``"discount"`` or
            ``"since_start"``. By default, a figure of up to four of them.
        ax
            The axes to draw on. By default, those of a new pyplot figure.
        product, unit, start, method
            Draw only these, as in `select`.
        margin
            The periods to show on each side of the treated ones. By default a long history is cut
            short, so that a brief treatment can still be seen.
        pool
            The pool that ``"since_start"`` shows. By default, the largest ones.

        Returns
        -------
        matplotlib.figure.Figure or matplotlib.axes.Axes
            The figure of an overview, and otherwise the axes.
        """
        from scdask.results.plots.kinds import plot
        from scdask.results.view import Studies

        chosen = self.select(product=product, unit=unit, start=start, method=method)
        return plot(Studies(chosen), kind, ax, margin=margin, pool=pool)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that works offline: of the one study, or an overview of many.

        Parameters
        ----------
        path
            A local path or an fsspec URL. An earlier report of that name is replaced.
        """
        from scdask.results.report.page import write_report

        write_report(self, path)

    def to_xarray(self) -> "xr.Dataset":
        """The main tables over ``study``, ``estimator``, ``time``, ``donor`` and ``placebo``."""
        from scdask.results.dataset import to_dataset

        return to_dataset(self.summary, self.series, self.weights, self.placebos)

    def __repr__(self) -> str:
        from scdask.results.terminal import render

        return render(self)

    def _repr_html_(self) -> str:
        from scdask.results.report.notebook import render

        return render(self)

    def _where(self, chosen: np.ndarray) -> "Result":
        return self if chosen.all() else Result(self._run, self._rows.filter(chosen))

    def _has(self, table: str) -> bool:
        return bool(columns(table, self._run.manifest.features))

    def _require(self, table: str) -> None:
        if not self._has(table):
            raise _NoTable(f"This run has no {table} table. It takes {_ASKED_FOR_BY[table]}.")

    def _stored(self, table: str, link: str) -> pa.Table:
        """The stored rows of the chosen studies, or of their cohorts, in that order."""
        self._require(table)
        numbers, methods = (pc.unique(self._rows[name]) for name in (link, "method"))
        found = pa.concat_tables(
            part.filter(pc.and_(pc.is_in(part[link], numbers), pc.is_in(part["method"], methods)))
            for part in self._run.read_parts(table, self._rows["cohort"].to_numpy())
        )
        return found.sort_by(link)

    def _per_study(self, table: str) -> pd.DataFrame:
        return to_frame(self._stored(table, "study").drop_columns("study"))

    def _per_cohort(self, table: str, wanted: list[str]) -> pd.DataFrame:
        shared = to_frame(self._stored(table, "cohort").select(["cohort", "method", *wanted]))
        fitted = self._rows.filter(pc.equal(self._rows["status"], OK))
        studies = to_frame(fitted.select(["cohort", *KEYS]))
        return studies.merge(shared, on=["cohort", "method"]).drop(columns="cohort")

    def _of_run(self, table: str) -> pd.DataFrame:
        self._require(table)
        if not self._run.manifest.complete:
            raise _NoTable("Effects are pooled when the run ends. Repeat its command to finish it.")
        return to_frame(self._run.read_whole(table))


class _NoTable(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work."""


def _matches(column: pd.Series, wanted: object, name: str) -> np.ndarray:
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


def open_run(path: str | os.PathLike[str]) -> Result:
    """Open a folder that ``scdask placebo --out`` wrote.

    Parameters
    ----------
    path
        A local path or an fsspec URL. Of an unfinished run, the finished studies are opened,
        without q-values and with a warning.
    """
    from scdask.results.folder import FolderRun

    run = FolderRun.open(Folder(absolute(path)))
    if run.whole:
        return Result(run, run.read_whole("summary"))
    if not run.parts():
        raise InputError(f"The run in {run.folder} has no finished study yet. Repeat its command.")
    logging.getLogger("scdask").warning(
        "The run in %s is unfinished: it holds %s of %s. Repeat its command to finish it.",
        run.folder,
        f"{run.n_finished:,}",
        counted(run.manifest.n_studies, "study"),
    )
    run.manifest.complete = False
    return Result(run, pa.concat_tables(run.read_parts("summary")).sort_by("study"))
