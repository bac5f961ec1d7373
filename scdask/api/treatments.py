"""From what a request of `scdask.placebo` says was treated to a schedule of studies."""

from typing import Any

import numpy as np
import pandas as pd

from scdask._arrays import Ints
from scdask._errors import InputError, listing
from scdask._notes import Note, RunNotes
from scdask._options import several
from scdask.api.request import Request
from scdask.design import resolve, studies
from scdask.design.first_treated import from_first_treated
from scdask.design.schedule import Schedule
from scdask.io.time.windows import treated_windows
from scdask.panel.model import Panel


def check_treatment(request: Request) -> None:
    named = bool(request.treated)
    others = (request.treatment, request.first_treated, request.episodes)
    ways = named + sum(way is not None for way in others)
    if ways != 1:
        raise InputError(
            f"Say what was treated in {'only ' if ways else ''}one way: --treated ID with "
            "--start T, --treatment COLUMN, --first-treated COLUMN or --episodes FILE."
        )
    for keyword in ("start", "end"):
        if len(set(map(str, several(getattr(request, keyword))))) > 1:
            raise several_windows(keyword)
    has_window = request.start is not None or request.end is not None
    if has_window and not named and request.treatment is None:
        raise InputError(
            "--start and --end go with --treated or --treatment; --first-treated and --episodes "
            "bring their own periods. Leave them out, or shorten the windows with --horizon N."
        )
    if (named or has_window) and not several(request.start):
        needing = "--treated" if named else "--end"
        raise InputError(f"{needing} needs --start, the first treated period.")


def several_windows(keyword: str) -> InputError:
    return InputError(
        f"All treated units share one --{keyword}, and several were given. For a window for each "
        "unit, give --episodes FILE, a table of store, start and end, or --first-treated COL."
    )


def resolved_treatment(request: Request, panel: Panel, schedule: Schedule) -> dict[str, Any]:
    """The units and the window that were named, in the data's spelling."""
    spells, text = schedule.spells, panel.calendar.text
    resolved: dict[str, Any] = {"treated": None}
    if request.treated:
        resolved["treated"] = [panel.units[row] for row in np.unique(spells.unit)]
    if request.start is not None:
        resolved |= {"start": text(int(spells.start[0])), "end": text(int(spells.end[0]))}
    return resolved


def make_schedule(
    request: Request, panel: Panel, episodes: pd.DataFrame | None, notes: RunNotes
) -> Schedule:
    schedule = _treatments(request, panel, episodes, notes)
    if request.horizon is None:
        return schedule
    return studies.within_horizon(schedule, request.horizon, notes)


def _treatments(
    request: Request, panel: Panel, episodes: pd.DataFrame | None, notes: RunNotes
) -> Schedule:
    products = resolve.chosen_products(panel, request.only)
    if episodes is not None:
        return studies.from_episodes(panel, products, episodes, notes, filtered=bool(request.only))
    if request.first_treated is not None:
        return from_first_treated(panel, products, request.first_treated, notes)
    if request.start is None:
        return studies.from_treatment(panel, products, request.treatment, notes)
    if request.treatment is not None:
        start, end = _window(request, panel, notes)
        return studies.from_test_group(panel, products, request.treatment, start, end, notes)
    treated = _treated_units(request, panel)
    return studies.from_treated(panel, products, treated, *_window(request, panel, notes))


def _treated_units(request: Request, panel: Panel) -> Ints:
    treated = resolve.find_ids(panel.units, "unit", "treated", request.treated)
    donors = resolve.find_ids(panel.units, "unit", "donor", request.donor)
    if both := [panel.units[row] for row in np.intersect1d(donors, treated)]:
        raise InputError(
            f"{listing(both)} cannot be both treated and a donor. Take it out of --donor."
        )
    return treated


def _window(request: Request, panel: Panel, notes: RunNotes) -> tuple[int, int]:
    """The first and the last period that --start and --end touch."""
    start, end = several(request.start)[0], next(iter(several(request.end)), None)
    start, end = (panel.headings.get(str(value), value) for value in (start, end))
    calendar = panel.calendar
    starts = calendar.edge(start, "--start", is_start=True)
    ends = calendar.edge(end, "--end", is_start=False) if end is not None else calendar.open_ends(1)
    window = treated_windows(calendar, starts, ends)
    first, last = np.clip([window.start[0], window.end[0]], 0, len(calendar) - 1).tolist()
    if last < first or (end is not None and ends.keys[0] < starts.keys[0]):
        raise InputError(
            f"No period lies from --start {start} to --end {end}. They are the first and the last "
            "treated period."
        )
    notes.add(*window.notes)
    for value, flag, edge, used in ((start, "--start", starts, first), (end, "--end", ends, last)):
        may_be_between = value is not None and not edge.is_inside.any()
        if may_be_between and (moved := calendar.moved(value, flag, used)):
            notes.add(Note("time_adjusted", moved, [calendar.text(used)]))
    return first, last
