"""What `scdask.markets` returns, and `scdask.open_run` opens of its runs."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import pandas as pd
import pyarrow as pa

from scdask.results.markets.view import DesignView
from scdask.results.notes import notes_frame, stored_frame
from scdask.results.run import Run
from scdask.results.schema.markets import KEYS
from scdask.results.text import to_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MarketResult:
    """The designs of a test in several markets, as pandas DataFrames keyed by ``rank, units``.

    Results come from `scdask.markets` and `scdask.open_run`; do not construct one.
    """

    __module__ = "scdask"

    def __init__(self, run: Run) -> None:
        self._view = DesignView(run)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each design and cell, best first: its detectable lift, budget and command."""
        return self._view.summary

    @property
    def curves(self) -> pd.DataFrame:
        """A row for each of those and each lift: the power, and the budget that buys the lift."""
        return self._view.curves

    @cached_property
    def windows(self) -> pd.DataFrame:
        """Each design's test in the windows that the search did not use, with nothing planted."""
        run = self._view.run
        stored = pa.concat_tables(run.read_parts("windows"))
        names = [name for name in run.schema.tables["windows"].public if name != "unit"]
        keys = to_frame(run.read_whole("summary").select([*KEYS, "row"]))
        return keys.merge(to_frame(stored.select(["row", *names]))).drop(columns="row")

    @cached_property
    def notes(self) -> pd.DataFrame:
        """Doubts and records. Those on the whole run come first, with empty keys."""
        run = self._view.run
        return notes_frame(KEYS, run.manifest.notes, stored_frame(run.read_whole("summary_notes")))

    def plot(self, kind: Literal["lift", "budget"] = "lift", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power of the best designs, six curves at most.

        Parameters
        ----------
        kind
            What to set it against. ``"budget"`` takes a `cost_per_unit`.
        ax
            The axes to draw on. By default, those of a new pyplot figure.
        """
        from scdask.results.markets.plots import draw

        return draw(ax, self._view, kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that works offline.

        Parameters
        ----------
        path
            A local path or an fsspec URL. An earlier report of that name is replaced.
        """
        from scdask.results.markets.report import render
        from scdask.results.report.page import write_page

        write_page(path, lambda: render(self._view))

    def __repr__(self) -> str:
        from scdask.results.markets.terminal import render

        return render(self._view)

    def _repr_html_(self) -> str:
        from scdask.results.markets.report import render_notebook

        return render_notebook(self._view)
