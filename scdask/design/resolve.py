"""Resolve a request against its data: names become rows, and times become positions."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdask._arrays import Ints
from scdask._errors import InputError, listing
from scdask.analysis.pooled_effects import Pools
from scdask.analysis.settings import Analysis
from scdask.api.request import Request, flag, several
from scdask.design import studies
from scdask.design.rules import Rules
from scdask.design.schedule import Schedule
from scdask.engine.plan import Plan
from scdask.io.ids import IdIndex
from scdask.panel.coordinates import locate
from scdask.panel.labels import episode_columns, spillover_groups, study_pools
from scdask.panel.model import NO_PRODUCT, Panel

log = logging.getLogger("scdask")


def make_plan(request: Request) -> tuple[Plan, Pools | None]:
    analysis = request.analysis()  # before the data, which may be slow to read
    panel = request.open_panel()
    episodes = None
    if request.episodes is not None:
        episodes = request.read_episodes(panel, episode_columns(request))
    schedule = _schedule(request, panel, episodes)
    rules = make_rules(request, panel, schedule)
    analysis = with_places(request, analysis, panel, rules, schedule.studies.unit)
    plan = Plan.of(panel, schedule, rules, analysis)
    return plan, study_pools(request, panel, schedule, episodes)


def with_places(
    request: Request, analysis: Analysis, panel: Panel, rules: Rules, targets: Ints
) -> Analysis:
    """The analysis with its spatial methods placed. Only donors and `targets` need a place."""
    taking_part = rules.eligible.copy()
    taking_part[targets] = True
    methods = locate(
        dict(analysis.methods),
        [panel.units[row] for row in np.flatnonzero(taking_part).tolist()],
        coordinates=request.coordinates,
        distances=request.distances,
    )
    return replace(analysis, methods=methods)


def find_ids(known: Any, noun: str, keyword: str, wanted: Any) -> Ints:
    """The sorted, distinct positions of one id or several."""
    values = several(wanted)
    if not values:
        return np.zeros(0, np.int64)
    index = IdIndex(known, noun)
    return np.unique([index.find(value, flag(keyword)) for value in values])


def chosen_products(panel: Panel, only: Any) -> Ints:
    if several(only) and list(panel.products) == [NO_PRODUCT]:
        raise InputError("--only picks products, and the data have none. Name them with --product.")
    chosen = find_ids(panel.products, "product", "only", only)
    return chosen if len(chosen) else np.arange(len(panel.products))


def find_period(panel: Panel, keyword: str, value: Any) -> int:
    calendar = panel.calendar
    find = calendar.first_from if keyword.endswith("start") else calendar.last_until
    position, note = find(value, flag(keyword))
    if note:
        log.warning("%s", note)
    return position


def _schedule(request: Request, panel: Panel, episodes: pd.DataFrame | None) -> Schedule:
    products = chosen_products(panel, request.only)
    if episodes is not None:
        return studies.from_episodes(panel, products, episodes, filtered=request.only is not None)
    if request.treatment is not None:
        return studies.from_treatment(panel, products, request.treatment)
    treated = find_ids(panel.units, "unit", "treated", request.treated)
    start = find_period(panel, "start", request.start)
    end = len(panel.calendar) - 1 if request.end is None else find_period(panel, "end", request.end)
    if end < start:
        raise InputError(
            f"No period lies from --start {request.start} to --end {request.end}. They are the "
            "first and the last treated period."
        )
    return studies.from_treated(panel, products, treated, start, end)


def make_rules(request: Request, panel: Panel, schedule: Schedule) -> Rules:
    donors = find_ids(panel.units, "unit", "donor", request.donor)
    eligible = np.full(len(panel.units), not len(donors))
    eligible[donors] = True
    eligible[find_ids(panel.units, "unit", "exclude", request.exclude)] = False
    if several(request.treated) and len(both := np.intersect1d(donors, schedule.studies.unit)):
        names = listing([panel.units[row] for row in both])
        raise InputError(f"{names} cannot be both treated and a donor. Take it out of --donor.")

    fit_start = (
        0 if request.fit_start is None else find_period(panel, "fit_start", request.fit_start)
    )
    fit_end = None if request.fit_end is None else find_period(panel, "fit_end", request.fit_end)
    _check_fit_window(request, panel, fit_start, fit_end, schedule.heads.start)
    return Rules(
        eligible=eligible,
        groups=spillover_groups(request, panel),
        fit_start=fit_start,
        fit_end=fit_end,
        missing=request.missing,
        skip_earlier=bool(request.skip_earlier),
        steady_prices=request.episodes is not None,
        max_placebos=request.max_placebos and int(request.max_placebos),
        seed=int(request.seed),
    )


def _check_fit_window(
    request: Request, panel: Panel, fit_start: int, fit_end: int | None, starts: Ints
) -> None:
    latest = panel.calendar.text(int(starts.max()))
    if fit_start >= starts.max():
        remedy = "Start later." if request.fit_start is None else "Give an earlier --fit-start."
        raise InputError(f"Treatment starts at {latest}, which leaves no period to fit. {remedy}")
    if fit_end is None:
        return
    if fit_end < fit_start:
        raise InputError("No period lies from --fit-start to --fit-end. Give the earlier first.")
    if fit_end >= starts.max():
        raise InputError(f"--fit-end must lie before the treatment, which starts at {latest}.")
    if fit_end >= starts.min():
        log.warning("Studies that start by --fit-end are fitted only up to their own start.")
