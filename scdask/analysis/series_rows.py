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
    kept = _kept(analysis, keys, times)
    shown = {name: values[kept] for name, values in columns.items() if name != "held_out_gap"}
    tables.add("series", keys, time=times[kept], **shown)
    if analysis.pooled:
        gaps, held_out = _up_to(keys["end"], times, columns["gap"]), np.zeros((1, 0))
        if "held_out_gap" in columns:
            held_out = _up_to(keys["end"], times, columns["held_out_gap"])
        tables.add("pool_gaps", keys, gaps=gaps, held_out_gaps=held_out)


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
    kept = _kept(analysis, keys, times)
    # The periods are stored once, with the first path.
    for rows, periods in ((drawn[:1], times[None, kept]), (drawn[1:], np.zeros((count, 0))[1:])):
        placebos = [names[at] for at in rows.tolist()]
        tables.add("placebo_paths", keys, placebo=placebos, gaps=gaps[rows, kept], times=periods)


def _kept(analysis: Analysis, keys: Mapping[str, Any], times: Ints) -> slice:
    if (margin := analysis.keep_series) is None:
        return slice(None)
    return slice(*times.searchsorted([keys["start"] - margin, keys["end"] + margin + 1]))


def _up_to(end: int, times: Ints, values: Floats) -> Floats:
    """(1, periods) from the first of the `times` to `end`, with NaN for those that are absent."""
    every = np.full(max(end, times[-1]) + 1, np.nan)
    every[times] = values
    return every[None, times[0] : end + 1]
