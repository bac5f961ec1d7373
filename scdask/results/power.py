"""What `scdask.power` returns, and its text for a terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask._errors import InputError, counted
from scdask._notes import Note
from scdask.io.ids import IdIndex
from scdask.results.layout import grid, number, wrapped
from scdask.results.notes import notes_frame, spread, stored_frame
from scdask.results.remarks import counted_doubts, counted_failures, doubt_lines, records_line
from scdask.results.run import Run
from scdask.results.schema.power import KEYS, RANKED_WITHIN
from scdask.results.text import to_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_RANKS = 30, 10


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """The tables of a power analysis, each keyed by ``product, unit, length, method``.

    Results come from `scdask.power`; do not construct one.

    Attributes
    ----------
    summary
        A row for each candidate, best first: its smallest detectable lift and its false alarms.
    curves
        A row for each candidate and lift: the power, and the share of its own windows that agree.
    windows
        A row for each candidate and past window: its test when nothing was planted.
    level, target
        The level of the tests, and the power that makes a lift detectable.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    windows: pd.DataFrame
    level: float
    target: float
    _stored: "_StoredNotes | None" = None

    @cached_property
    def notes(self) -> pd.DataFrame:
        """Doubts and records: of the run, of each candidate, and of its test in each window."""
        assert self._stored is not None
        return self._stored.frame()

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        product: object = None,
        unit: object = None,
        length: object = None,
        method: object = None,
    ) -> "Axes":
        """Draw power against lift for the best candidates, six curves at most.

        Parameters
        ----------
        ax
            The axes to draw on. By default, those of a new pyplot figure.
        product, unit, length, method
            Choose only among these. Each takes one value or a list.
        """
        from scdask.results.plots.power import draw

        rows = self.summary.dropna(subset="rank")
        for name, wanted in zip(KEYS, (product, unit, length, method), strict=True):
            if wanted is not None:
                known = self.summary[name].astype(str).unique()
                index = IdIndex(list(known), name)
                found = [index.find(value, name) for value in np.ravel(np.array(wanted, object))]
                rows = rows[rows[name].astype(str).isin(known[found])]
        if rows.empty:
            raise InputError("No ranked candidate has all of these values. See the summary.")
        return draw(ax, rows, self.curves, self.target)

    def __repr__(self) -> str:
        shown = _leading(self.summary)
        table = self._table(shown)
        if rest := len(self.summary) - len(shown):
            table += f"\nand {counted(rest, 'more row')}: --format csv, or .summary"
        legend = wrapped(
            "lift: the smallest that a test in this unit alone would find. effect: the same, per "
            "period. alarms: past windows in which its test rejected with nothing to find."
        )
        return "\n\n".join(
            filter(
                None, [self._title(), _doubts(self.summary), table, legend, _records(self.summary)]
            )
        )

    def _title(self) -> str:
        first = self.summary.iloc[0]
        parts = [counted(self.summary["unit"].nunique(), "candidate")]
        texts = {
            "product": first["product"] and f"product {first['product']}",
            "length": f"tests of {counted(first['length'], 'period')}",
            "method": first["method"],
        }
        parts += [
            text for name, text in texts.items() if text and name not in _varying(self.summary)
        ]
        return (
            f"{wrapped(', '.join(parts))}\n"
            f"Lifts found at p <= {1 - self.level:.3g} with {100 * self.target:g}% power"
        )

    def _table(self, rows: pd.DataFrame) -> str:
        labels = _labels(rows, self.summary)
        ends = zip(map(_share, rows["lower"]), map(_share, rows["upper"]), strict=True)
        counts = zip(rows["false_alarms"], rows["n_windows"], strict=True)
        columns = {
            "lift": [*map(_share, rows["detectable_lift"])],
            f"{100 * self.level:g}% interval": [f"[{low}, {high}]" for low, high in ends],
            "effect": [*map(number, rows["detectable_effect"])],
            "alarms": [f"{alarms}/{windows}" for alarms, windows in counts],
        }
        if len(labels) > 3:  # the labels need the room
            del columns["effect"]
        return grid(labels | columns, labels=len(labels))


@dataclass(frozen=True)
class _StoredNotes:
    of_run: Sequence[Note]
    of_candidates: pa.Table
    of_windows: pa.Table
    windows: pa.Table

    def frame(self) -> pd.DataFrame:
        rows, stored = self.windows.to_pandas(), stored_frame(self.of_windows)
        tests = spread(rows, stored, cohort=["window", "cohort"], own=["window", "row", "method"])
        keys = [*KEYS, "start", "end"]
        return notes_frame(keys, self.of_run, stored_frame(self.of_candidates), tests)


def read_power(run: Run) -> PowerResult:
    """All of a finished run, so that its folder may go."""
    tables = {name: run.read_whole(name) for name in ("summary", "curves")}
    tables["windows"] = windows = run.read_whole("sorted_windows")
    frames = {
        name: to_frame(tables[name].select(run.schema.tables[name].public)) for name in tables
    }
    stored = _StoredNotes(
        of_run=run.manifest.notes,
        of_candidates=run.read_whole("summary_notes"),
        of_windows=pa.concat_tables(run.read_parts("notes")),
        windows=windows.select(["window", "cohort", "row", *KEYS, "start", "end"]),
    )
    request = run.manifest.request
    return PowerResult(**frames, level=request["level"], target=request["target"], _stored=stored)


def run_notes(result: PowerResult) -> Sequence[Note]:
    return result._stored.of_run if result._stored else []


def power_by_lift(result: PowerResult) -> str:
    """The leading candidates' power, in as many tables as the lifts need."""
    rows = _leading(result.summary)
    labels, curves = _labels(rows, result.summary), rows[KEYS].merge(result.curves)
    columns = [
        (f"{100 * points['lift'].iloc[0]:g}%", [f"{power:.0%}" for power in points["power"]])
        for _, points in curves.groupby("lift")
    ]
    step = 10 - len(labels) * 3 // 2
    tables = (dict(columns[at : at + step]) for at in range(0, len(columns), step))
    return "Power by lift\n" + "\n\n".join(grid(labels | own, labels=len(labels)) for own in tables)


def _leading(summary: pd.DataFrame) -> pd.DataFrame:
    ranked = summary.dropna(subset="rank")
    ranks = np.clip(_MOST_ROWS // len(ranked.drop_duplicates(RANKED_WITHIN)), 1, _MOST_RANKS)
    return ranked[ranked["rank"] <= ranks].iloc[:_MOST_ROWS]


def _labels(rows: pd.DataFrame, summary: pd.DataFrame) -> dict[str, list[str]]:
    return {name: rows[name].astype(str).tolist() for name in [*_varying(summary), "rank", "unit"]}


def _varying(rows: pd.DataFrame) -> list[str]:
    return [name for name in RANKED_WITHIN if rows[name].nunique() > 1]


def remarks(summary: pd.DataFrame) -> str:
    """What the printed result says beside the numbers."""
    return "\n".join(filter(None, [_doubts(summary), _records(summary)]))


def _doubts(summary: pd.DataFrame) -> str:
    return doubt_lines([*counted_failures(summary["status"]), *counted_doubts(summary["flags"])])


def _records(summary: pd.DataFrame) -> str:
    return records_line() if (summary["warnings"] != "").any() else ""


def _share(value: float) -> str:
    if not np.isfinite(value):
        return number(value)
    return f"{value:,.0%}" if abs(value) >= 1 else f"{100 * value:#.3g}%"
