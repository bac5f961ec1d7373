"""Resolve a request of `scdask.power` against its data, and drive it."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from scdask._arrays import Ints
from scdask._errors import InputError, counted
from scdask._memory import require_memory
from scdask._notes import RunNotes
from scdask._storage import Folder, absolute
from scdask._storage.lease import leased
from scdask.analysis.power_tables import PowerGoal, finish
from scdask.api import inputs
from scdask.api.files import require_writable, write_table
from scdask.api.provenance import digest, manifest, side_fingerprints
from scdask.api.request import Request
from scdask.api.runs import run_for
from scdask.design import resolve, studies
from scdask.design.power_windows import Candidates, PastWindows, window_starts
from scdask.design.schedule import Spells
from scdask.engine.driver import drive
from scdask.engine.sizing import plan_windows
from scdask.execution.placement import runner_on_demand
from scdask.panel.model import NO_PRODUCT, Panel
from scdask.results.claim import OtherRun, claimed
from scdask.results.folder import FolderRun
from scdask.results.power import PowerResult, read_power
from scdask.results.run import Manifest, Run

_USUAL_PERCENTS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 75, 100)
_USUAL_LENGTH = 14
_WINDOW_BYTES, _LIFT_BYTES = 900, 200  # for a row of those tables, with the copies that build it


def run_power(request: Request) -> PowerResult:
    if request.treatment is not None and request.episodes is not None:
        raise InputError("Give past promotions in one way: --treatment or --episodes.")
    if request.together and not request.candidate:
        raise InputError(
            "--together needs the group's units, each with --candidate. `scdask markets` finds one."
        )
    notes, goal, analysis = RunNotes(), _goal(request), inputs.make_analysis(request)
    if request.out is not None:
        require_writable(request.out)
    panel = inputs.open_panel(request, inputs.make_roles(request), notes)
    periods = _periods(request, panel, notes)
    past = _past_windows(request, panel, periods, notes)
    named = resolve.find_ids(panel.units, "unit", "candidate", request.candidate)
    units = named if len(named) else np.arange(len(panel.units))
    _require_result_memory(len(units) * len(analysis.methods), past, goal)
    rules = inputs.make_rules(request, panel, fit_start=periods.start)
    analysis = inputs.supplied(request, analysis, panel, rules, units)
    candidates = Candidates(units, bool(len(named)), request.history)
    plan = plan_windows(panel, past, rules, analysis, candidates)

    resolved = {
        "method": list(analysis.methods),
        "lift": goal.lifts.tolist(),
        "fit_start": panel.calendar.text(periods[0]),
        "end": panel.calendar.text(periods[-1]),
    }
    record = manifest("power", request, plan, resolved=resolved, notes=notes)

    def fingerprint() -> dict[str, str]:
        promotions = digest([column.tolist() for column in vars(past.spells).values()])
        return {"data": panel.fingerprint(), "promotions": promotions} | side_fingerprints(
            rules, analysis
        )

    with ExitStack() as stack:
        run = _enter_work_folder(stack, request.out, record, fingerprint)
        seconds = plan.estimate.seconds
        runner = stack.enter_context(runner_on_demand(**request.placement, seconds=seconds))
        drive(plan, run, runner, partial(finish, panel=panel, analysis=analysis, goal=goal))
        result = read_power(run)
        if isinstance(run, FolderRun):
            write_table(result.summary, request.out)
            if not run.manifest.damage:
                run.remove()
    if isinstance(run, FolderRun):
        run.folder.prune()
    return result


def _enter_work_folder(
    stack: ExitStack, out: Any, record: Manifest, fingerprint: Callable[[], dict[str, str]]
) -> Run:
    """Beside the file, until that is written. The file is replaced, so other work there is too."""
    url = None if out is None else f"{absolute(out)}.unfinished"
    try:
        return stack.enter_context(run_for(url, record, fingerprint))
    except OtherRun:
        if (other := FolderRun.open(Folder(str(url)))).manifest.kind != record.kind:
            raise
    with leased(other.folder):
        logging.getLogger("scdask").info(
            "Starting again: %s is of other data or options.", other.folder
        )
        other.remove()
    return stack.enter_context(claimed(other.folder, record))


def _goal(request: Request) -> PowerGoal:
    if request.target <= (chance := round(1 - request.level, 12)):
        raise InputError(
            f"--target must be between the false-alarm rate, {chance:g}, and 1, such as 0.8, not "
            f"{request.target!r}."
        )
    sign = -1 if request.alternative == "less" else 1
    lifts = np.array([*map(_share, request.lift)] or sign * np.array(_USUAL_PERCENTS) / 100)
    if request.alternative != "two-sided" and (sign * lifts < 0).any():
        raise InputError(
            f"--alternative {request.alternative} cannot find a {'rise' if sign < 0 else 'fall'}. "
            "Change the sign of --lift, or the alternative."
        )
    return PowerGoal(np.unique(lifts) + 0.0, request.target)


def _share(lift: Any) -> float:
    value = lift
    if isinstance(lift, str):
        with suppress(ValueError):
            value = float(lift.removesuffix("%")) / (100 if lift.endswith("%") else 1)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"--lift takes a share of the outcome, such as 0.05 or 5%, not {lift!r}.")
    return float(value)


def _periods(request: Request, panel: Panel, notes: RunNotes) -> range:
    first = resolve.find_period(panel, "fit_start", request.fit_start, notes)
    last = resolve.find_period(panel, "end", request.end, notes)
    if last < first:
        raise InputError("No period lies from --fit-start to --end. Give the earlier first.")
    return range(first, last + 1)


def _past_windows(request: Request, panel: Panel, periods: range, notes: RunNotes) -> PastWindows:
    products = resolve.chosen_products(panel, request.only)
    lengths = request.length or [int(np.clip(len(periods) // 10, 1, _USUAL_LENGTH))]
    spans = [
        range(start, start + length)
        for length in sorted(set(lengths))
        for start in window_starts(periods, length, request.windows, request.history)
    ]
    spans.sort(key=lambda span: (span.start, span.stop))
    spells = _promotions(request, panel, products, notes)
    return PastWindows(panel.products, products, spans, spells[spells.order()])


def _promotions(request: Request, panel: Panel, products: Ints, notes: RunNotes) -> Spells:
    """Unlike studies, they may well be none for the chosen products."""
    if request.treatment is not None:
        return studies.treatment_spells(panel, products, request.treatment, notes)[0]
    if request.episodes is None:
        return Spells(*np.zeros((4, 0), np.int64))
    table = inputs.open_episodes(request, panel, notes)
    if (table["product"] != NO_PRODUCT).any():
        products = np.arange(len(panel.products))
    return studies.from_episodes(panel, products, table, notes, filtered=bool(request.only)).spells


def _require_result_memory(n_rows: int, past: PastWindows, goal: PowerGoal) -> None:
    """`n_rows` is the candidates times the methods."""
    n_points = len(past.products) * len(goal.lifts) * len(set(map(len, past.spans)))
    require_memory(
        n_rows * (_WINDOW_BYTES * len(past) + _LIFT_BYTES * n_points),
        f"The result of {counted(n_rows * len(past), 'test')}",
        "Try fewer with --only, --candidate or --windows.",
    )
