"""From what a request of `scdask.placebo` says was treated to a schedule of studies."""

from typing import Any

import numpy as np
import pandas as pd

from scdask._errors import InputError, listing
from scdask._notes import RunNotes
from scdask._options import several
from scdask.api.request import Request
from scdask.design import resolve, studies
from scdask.design.schedule import Schedule
from scdask.panel.model import Panel


def check_treatment(request: Request) -> None:
    named = bool(request.treated)
    ways = named + (request.treatment is not None) + (request.episodes is not None)
    if ways != 1:
        raise InputError(
            f"Say what was treated in {'only ' if ways else ''}one way: --treated ID with "
            "--start T, --treatment COLUMN or --episodes FILE."
        )
    for keyword in ("start", "end"):
        if len(set(map(str, several(getattr(request, keyword))))) > 1:
            raise several_windows(keyword)
    if named and request.start is None:
        raise InputError("--treated needs --start, the first treated period.")
    if not named and (request.start is not None or request.end is not None):
        raise InputError(
            "--start and --end go with --treated; --treatment and --episodes bring their own "
            "periods. Leave them out."
        )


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
    products = resolve.chosen_products(panel, request.only)
    if episodes is not None:
        return studies.from_episodes(panel, products, episodes, notes, filtered=bool(request.only))
    if request.treatment is not None:
        return studies.from_treatment(panel, products, request.treatment, notes)
    treated = resolve.find_ids(panel.units, "unit", "treated", request.treated)
    start = resolve.find_period(panel, "start", request.start, notes)
    end = resolve.find_period(panel, "end", request.end, notes)
    if end < start:
        raise InputError(
            f"No period lies from --start {request.start} to --end {request.end}. They are the "
            "first and the last treated period."
        )
    donors = resolve.find_ids(panel.units, "unit", "donor", request.donor)
    if both := [panel.units[row] for row in np.intersect1d(donors, treated)]:
        raise InputError(
            f"{listing(both)} cannot be both treated and a donor. Take it out of --donor."
        )
    return studies.from_treated(panel, products, treated, start, end)
