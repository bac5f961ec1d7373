"""The rows that hold a value for each period: studies' series, and the placebos that are drawn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.analysis.settings import Analysis
from scdask.results.builder import TableBuilder


def add_series(
    tables: TableBuilder,
    analysis: Analysis,
    keys: Mapping[str, Any],
    times: Ints,
    columns: Mapping[str, Floats],
) -> None:
    """One study's, over its own periods."""
    tables.add("series", keys, time=times, **columns)


def add_paths(
    tables: TableBuilder,
    analysis: Analysis,
    keys: Mapping[str, Any],
    times: Ints,
    names: Sequence[str],
    gaps: Floats,
    statistics: Floats,
) -> None:
    """Some of a cohort's placebos, whose `gaps` are (placebos, times)."""
    # Evenly spaced ranks, extremes included, so that a few lines show the whole spread.
    ranked = np.argsort(statistics, kind="stable")
    count = min(len(ranked), analysis.drawn_placebos)
    drawn = ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)]
    tables.add(
        "placebo_paths", keys, placebo=[names[at] for at in drawn.tolist()], gaps=gaps[drawn]
    )
