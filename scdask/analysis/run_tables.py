"""The steps that need every study: q-values, pooled effects and the run's own notes."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scdask._errors import InputError, counted, listing
from scdask._notes import Note, RunNotes
from scdask.analysis.pooled_effects import pooled_tables
from scdask.analysis.settings import Analysis
from scdask.design.pools import Pools
from scdask.design.schedule import Schedule
from scdask.inference.discovery import fewest_discoveries, q_values
from scdask.inference.placebo_test import rejects
from scdask.panel.model import Panel
from scdask.results.run import Run
from scdask.results.schema import OK


def finish(
    run: Run, *, panel: Panel, schedule: Schedule, analysis: Analysis, pools: Pools | None
) -> None:
    summary = pa.concat_tables(run.read_parts("summary")).sort_by("study")
    statuses = Counter(
        {entry["values"]: entry["counts"] for entry in summary["status"].value_counts().to_pylist()}
    )
    if OK not in statuses:
        raise InputError(_why_nothing(summary, statuses))

    p_values, n_placebos = (summary[name].to_numpy() for name in ("p_value", "n_placebos"))
    adjusted, level = np.full(len(summary), np.nan), analysis.test.level
    powerless: dict[str, list[str]] = {}
    for label in analysis.methods:
        tested = pc.equal(summary["method"], label).to_numpy() & ~np.isnan(p_values)
        adjusted[tested] = q_values(p_values[tested])
        if tested.sum() > 1 and not rejects(adjusted[tested], level).any():
            limit = _discovery_limit(n_placebos[tested], level, pools is not None)
            if limit is not None:
                powerless.setdefault(limit, []).append(label)
    at = summary.column_names.index("q_value")
    summary = summary.set_column(at, "q_value", pa.array(adjusted, from_pandas=True))

    tables = {} if pools is None else pooled_tables(run, summary, pools, panel, schedule, analysis)
    notes = RunNotes()
    for limit, labels in powerless.items():
        notes.add(Note("no_discoveries", f"With {listing(labels)}, {limit}"))
    run.finish({**tables, "summary": summary}, notes)


def _why_nothing(summary: pa.Table, statuses: Counter[str]) -> str:
    [(reason, count)] = statuses.most_common(1)
    example = summary.filter(pc.equal(summary["status"], reason)).slice(0, 1).to_pylist()[0]
    others = f" and {counted(count - 1, 'other row')}" if count > 1 else ""
    before = f" Before that: {example['warnings']}." if example["warnings"] else ""
    return (
        f"No study could be fitted. For {example['unit']}{others}: {reason}.{before} "
        "Check the window, the donors, --missing and the method."
    )


def _discovery_limit(n_placebos: np.ndarray, level: float, pooled: bool) -> str | None:
    needed = fewest_discoveries(n_placebos, level)
    if needed == 1:
        return None
    unless = ""
    if needed is not None:
        unless = f" unless {needed:,} of the {len(n_placebos):,} studies outrank all their placebos"
    remedy = "Rely on the pooled test." if pooled else "Test the studies together with --pool."
    return (
        "the smallest reachable p-value is typically "
        f"{1 / (1 + np.median(n_placebos)):.2g}, so false-discovery control at {1 - level:.2g} "
        f"cannot find anything{unless}. {remedy}"
    )
