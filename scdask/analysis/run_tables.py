"""The steps that need every study: q-values, shrunk lifts, pooled effects and the run's notes."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scdask._arrays import Floats
from scdask._errors import InputError, counted, listing
from scdask._notes import Note, RunNotes
from scdask.analysis.pooled_effects import pooled_tables
from scdask.analysis.settings import Analysis
from scdask.design.pools import Pools
from scdask.design.schedule import Schedule
from scdask.inference.discovery import fewest_discoveries, q_values
from scdask.inference.placebo_test import RankTest, rejects
from scdask.inference.run_null import RunNull
from scdask.inference.shrinkage import FEWEST_STUDIES, shrunk_lifts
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

    notes = RunNotes()
    summary, limits = _across_studies(run, summary, analysis)
    tables = {} if pools is None else pooled_tables(run, summary, pools, panel, schedule, analysis)
    for limit, labels in limits.items():
        notes.add(replace(limit, text=f"With {listing(labels)}, {limit}"))
    run.finish({**tables, "summary": summary}, notes)


def _across_studies(
    run: Run, summary: pa.Table, analysis: Analysis
) -> tuple[pa.Table, dict[Note, list[str]]]:
    """The summary with the columns that compare studies, and the methods that reach no q-value."""
    if not analysis.many_studies:  # each method has one test, and so nothing to adjust for
        at = summary.column_names.index("q_value")
        return summary.set_column(at, "q_value", summary["p_value"]), {}
    names = ["p_value", "n_placebos", "effect", "scale", "cohort", "relative", "counterfactual"]
    tested = pc.is_valid(summary["p_value"]).to_numpy()
    chosen = {
        label: rows
        for label in analysis.methods
        if (rows := pc.equal(summary["method"], label).to_numpy() & tested).any()
    }
    studies = {label: summary.select(names).filter(rows) for label, rows in chosen.items()}
    nulls = _run_nulls(run, studies, analysis.test)
    columns: dict[str, Floats] = defaultdict(lambda: np.full(len(summary), np.nan))
    limits: dict[Note, list[str]] = defaultdict(list)
    for label, rows in chosen.items():
        found = {"q_value": q_values(studies[label]["p_value"].to_numpy())}
        found |= _against_the_run(studies[label], nulls[label])
        if rows.sum() > 1 and not rejects(found["q_value"], analysis.test.level).any():
            n_placebos = studies[label]["n_placebos"].to_numpy()
            if limit := _discovery_limit(n_placebos, nulls[label].n_placebos, analysis):
                limits[limit].append(label)
        for name, values in found.items():
            columns[name][rows] = values
    for name, values in columns.items():
        at = summary.column_names.index(name)
        summary = summary.set_column(at, name, pa.array(values, from_pandas=True))
    return summary, limits


def _statistics(rows: pa.Table) -> Floats:
    return np.asarray(rows["effect"].to_numpy() / rows["scale"].to_numpy())


def _run_nulls(run: Run, studies: dict[str, pa.Table], test: RankTest) -> dict[str, RunNull]:
    nulls = {
        label: RunNull(_statistics(rows), rows["cohort"].to_numpy(), test)
        for label, rows in studies.items()
    }
    for part in run.parts():
        placebos = run.read_part("placebos", part, ["cohort", "method", "effect", "scale"])
        for label, null in nulls.items():
            own = pc.and_(pc.equal(placebos["method"], label), pc.is_valid(placebos["effect"]))
            rows = placebos.drop_columns("method").filter(own)
            null.add(_statistics(rows), rows["cohort"].to_numpy())
    return nulls


def _against_the_run(studies: pa.Table, null: RunNull) -> dict[str, Floats]:
    p_run, lifts = null.p_values(), studies["relative"].to_numpy()
    shrunk, has_lift = np.full(len(lifts), np.nan), ~np.isnan(lifts)
    if has_lift.sum() >= FEWEST_STUDIES:
        freedom, width = null.student()
        errors = (width * null.spreads() * studies["scale"].to_numpy())[has_lift]
        errors /= np.abs(studies["counterfactual"].to_numpy()[has_lift])
        shrunk[has_lift] = shrunk_lifts(lifts[has_lift], errors, freedom)
    found = {"p_run": p_run, "q_run": q_values(p_run)}
    return found | {"relative_shrunk": shrunk, "clarity": null.clarity()}


def _why_nothing(summary: pa.Table, statuses: Counter[str]) -> str:
    [(reason, count)] = statuses.most_common(1)
    example = summary.filter(pc.equal(summary["status"], reason)).slice(0, 1).to_pylist()[0]
    others = f" and {counted(count - 1, 'other row')}" if count > 1 else ""
    before = f" Before that: {example['warnings']}." if example["warnings"] else ""
    return (
        f"No study could be fitted. For {example['unit']}{others}: {reason}.{before} "
        "Check the window, the donors, --missing and the method."
    )


def _discovery_limit(n_placebos: Floats, in_all: int, analysis: Analysis) -> Note | None:
    level = analysis.test.level
    needed = fewest_discoveries(n_placebos, level)
    if needed == 1:
        return None
    unless = ""
    if needed is not None:
        unless = f" unless {needed:,} of the {len(n_placebos):,} studies outrank all their placebos"
    text = (
        "the smallest reachable p-value is typically "
        f"{1 / (1 + np.median(n_placebos)):.2g}, so false-discovery control at {1 - level:.2g} "
        f"cannot find anything{unless}."
    )
    remedies = []
    if fewest_discoveries(np.full(len(n_placebos), in_all), level) == 1:
        remedies.append("The column q_run uses the placebos of all studies, and has no such limit.")
    code = "coarse_p_values" if remedies or analysis.pooled else "no_discoveries"
    if analysis.pooled:
        remedies.append("Rely on the pooled test.")
    return Note(code, " ".join([text, *(remedies or ["Test the studies together with --pool."])]))
