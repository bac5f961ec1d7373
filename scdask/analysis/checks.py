"""Checks of a study: the same fit on windows without treatment, and without single donors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scdask._arrays import Ints
from scdask._errors import counted, listing
from scdask._notes import Note
from scdask._options import Check
from scdask.analysis.fitted import Fitted
from scdask.analysis.fitting import MOST_LEFT_OUT
from scdask.analysis.settings import Analysis
from scdask.design.cohort import Cohort
from scdask.inference.placebo_test import Gaps, rejects
from scdask.results.schema import OK

TIME_WINDOWS = 3
_HELD_OUT_SHARE = 0.2
_OVERFIT = 2.0  # held-out error over in-sample error


@dataclass(frozen=True)
class Split:
    """A cohort's periods, divided into fitted and scored ones: as they are, or for a check."""

    cohort: Cohort
    targets: Ints
    check: Check | None = None


def splits(cohort: Cohort, analysis: Analysis) -> list[Split]:
    """The real one first."""
    n_fitted = cohort.n_fitted

    def backdated(first: int, stop: int) -> Cohort:
        return cohort.take(np.arange(first), np.arange(first, stop))

    found = [Split(cohort, cohort.targets)]
    if "time" in analysis.checks:
        # As long as the real window, unless that would leave too little to fit on.
        length = max(1, min(int(cohort.scored.sum()), n_fitted // (TIME_WINDOWS + 2)))
        stops = range(n_fitted, length, -length)[:TIME_WINDOWS]
        found += [
            Split(backdated(stop - length, stop), cohort.targets, "time")
            for stop in reversed(stops)
        ]
    if "holdout" in analysis.checks and n_fitted > 1:
        shortened = backdated(n_fitted - max(1, round(_HELD_OUT_SHARE * n_fitted)), n_fitted)
        found.append(Split(shortened, cohort.treated, "holdout"))
    return found


def check_rows(
    row: int, done: Sequence[tuple[Split, Fitted]], analysis: Analysis
) -> Iterator[dict[str, Any]]:
    """The rows of the checks table for one treated row of the cohort."""
    for split, fitted in done[1:]:
        first, last = split.cohort.times[split.cohort.scored][[0, -1]].tolist()
        found: dict[str, Any] = {"check": split.check, "check_start": first, "check_end": last}
        if row in fitted.failures:
            yield found | {"status": fitted.failures[row]}
            continue
        at, statistics = int(np.searchsorted(fitted.rows, row)), fitted.statistics
        n_placebos = int(np.searchsorted(fitted.rows, split.cohort.n_donors))
        placebos = fitted.rescored(slice(n_placebos), split.cohort.own_scored(row))
        if len(placebos):
            null = placebos.effect / placebos.scale
            verdict = analysis.test.judge(statistics.effect[at], statistics.scale[at], null)
            found["p_value"] = verdict.p_value
        yield found | {"status": OK} | _measures(split.cohort, row, statistics, at)

    cohort, left_out = done[0][0].cohort, done[0][1].details[row].left_out
    if left_out is not None:
        window = {"check_start": cohort.studies[0].start, "check_end": cohort.studies[0].end}
        names = cohort.own_donors(row)
        for at, donor in enumerate(left_out.donors):
            status = left_out.failures.get(at, OK)
            measures = _measures(cohort, row, left_out.statistics, at) if status == OK else {}
            named = {"check": "donors", "left_out": names[donor], "status": status}
            yield named | window | measures


def _measures(cohort: Cohort, row: int, statistics: Gaps, at: int) -> dict[str, float]:
    observed, effect = cohort.values[row, cohort.own_scored(row)], statistics.effect[at]
    return {
        "effect": effect,
        "pre_rmspe": statistics.pre_rmspe[at],
        "post_rmspe": statistics.post_rmspe[at],
        "counterfactual": observed.mean() - effect,
        "cumulative": effect * len(observed),
        "n_scored": len(observed),
    }


def check_notes(
    rows: Sequence[Mapping[str, Any]], summary: Mapping[str, Any], n_weighted: int, level: float
) -> Iterator[Note]:
    """What a study's checks found wrong."""
    passed = [row for row in rows if row["status"] == OK]
    if failed := len(rows) - len(passed):
        yield Note("failed_checks", f"{counted(failed, 'check')} could not be fitted")
    if alarms := sum(rejects(row.get("p_value", 1), level) for row in passed):
        text = f"placebos in time find an effect in {counted(alarms, 'untreated window')}"
        yield Note("early_effect", text)
    for row in passed:
        if row["check"] == "holdout" and row["post_rmspe"] > _OVERFIT * summary["scale"]:
            ratio = row["post_rmspe"] / summary["scale"]
            text = f"the held-out error is {ratio:.1f} times the pre-period error"
            yield Note("poor_holdout", text)
    without = [row for row in passed if row["check"] == "donors"]
    if flips := [row["left_out"] for row in without if row["effect"] * summary["effect"] < 0]:
        yield Note("sign_flips", f"the effect changes sign without {listing(flips)}", flips)
    if without and n_weighted > MOST_LEFT_OUT:
        text = f"only the {MOST_LEFT_OUT} heaviest of {n_weighted:,} weighted donors were left out"
        yield Note("partial_check", text)
