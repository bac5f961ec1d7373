"""A power request as the user gave it, and the plan that it makes on its data."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self, cast

import numpy as np

from scdask._arrays import Ints
from scdask._errors import InputError, counted
from scdask._memory import require_memory
from scdask.analysis.power_tables import Question
from scdask.api.request import Request, require_between, require_whole, several
from scdask.design import studies
from scdask.design.power_windows import Casting, past_schedule, window_starts
from scdask.design.resolve import chosen_products, find_ids, find_period, make_rules, with_places
from scdask.design.rules import Rules
from scdask.design.schedule import Spells
from scdask.engine.plan import Plan
from scdask.panel.model import NO_PRODUCT, Panel

_USUAL_LIFTS = (
    np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 75, 100]) / 100
)
_USUAL_LENGTH = 14
_WINDOW_BYTES, _LIFT_BYTES = 600, 200  # for a row of those tables, with the copies that build it
_PLACEBO_ONLY = dict.fromkeys(
    ("treated", "start", "fit_end", "skip_earlier", "max_rmspe_ratio", "check", "conformal", "pool")
)


@dataclass(frozen=True, kw_only=True)
class PowerRequest(Request):
    """The keywords of `scdask.power`; see there for their meanings."""

    candidate: Any
    length: Any
    lift: Any
    target: float
    windows: int
    history: int | None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        return cast(Self, super().from_arguments({**_PLACEBO_ONLY, **arguments}))

    def _check_studies(self) -> None:
        if self.treatment is not None and self.episodes is not None:
            raise InputError("Give past promotions in one way: --treatment or --episodes.")
        for length in several(self.length):
            require_whole("length", length, 1)
        require_whole("windows", self.windows, 1)
        if self.history is not None:
            require_whole("history", self.history, 1)

    def question(self) -> Question:
        chance = round(1 - self.level, 12)
        rule = f"between the false-alarm rate, {chance:g}, and 1, such as 0.8"
        require_between("target", self.target, chance, 1, rule)
        sign = -1 if self.alternative == "less" else 1
        lifts = np.array([*map(_share, several(self.lift))] or sign * _USUAL_LIFTS)
        if self.alternative != "two-sided" and (sign * lifts < 0).any():
            raise InputError(
                f"--alternative {self.alternative} cannot find a {'rise' if sign < 0 else 'fall'}. "
                "Change the sign of --lift, or the alternative."
            )
        return Question(np.unique(lifts) + 0.0, float(self.target))


def _share(lift: Any) -> float:
    value = lift
    if isinstance(lift, str):
        with suppress(ValueError):
            value = float(lift.removesuffix("%")) / (100 if lift.endswith("%") else 1)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"--lift takes a share of the outcome, such as 0.05 or 5%, not {lift!r}.")
    return float(value)


def plan_rehearsals(request: PowerRequest) -> tuple[Plan, Rules, Casting]:
    """A plan whose campaigns are the past windows, and how to form their cohorts."""
    analysis, panel = request.analysis(), request.open_panel()
    products, windows = chosen_products(panel, request.only), _windows(request, panel)
    named = find_ids(panel.units, "unit", "candidate", request.candidate)
    candidates = named if len(named) else np.arange(len(panel.units))
    _require_result_memory(
        request, len(products) * len(candidates) * len(analysis.methods), windows
    )

    promotions = _promotions(request, panel, products)
    schedule = past_schedule(panel.products, products, windows, candidates[0], promotions)
    rules = make_rules(request, panel, schedule)
    analysis = with_places(request, analysis, panel, rules, candidates)
    casting = Casting(candidates, bool(len(named)), request.history and int(request.history))
    return Plan.of(panel, schedule, _as_sized(rules, casting), analysis), rules, casting


def _windows(request: PowerRequest, panel: Panel) -> list[range]:
    first = 0 if request.fit_start is None else find_period(panel, "fit_start", request.fit_start)
    last = (
        len(panel.calendar) - 1 if request.end is None else find_period(panel, "end", request.end)
    )
    if last < first:
        raise InputError("No period lies from --fit-start to --end. Give the earlier first.")
    periods = range(first, last + 1)
    lengths = several(request.length) or [np.clip(len(periods) // 10, 1, _USUAL_LENGTH)]
    return [
        range(start, start + length)
        for length in sorted(set(map(int, lengths)))
        for start in window_starts(periods, length, request.windows, request.history)
    ]


def _promotions(request: PowerRequest, panel: Panel, products: Ints) -> Spells:
    """Unlike studies, they may well be none for the chosen products."""
    if request.episodes is not None:
        table = request.read_episodes(panel)
        if (table["product"] != NO_PRODUCT).any():
            products = np.arange(len(panel.products))
        return studies.from_episodes(
            panel, products, table, filtered=request.only is not None
        ).spells
    found = [np.zeros((4, 0), np.int64)]
    for product in products if request.treatment is not None else ():
        treatment = panel.read(panel.products[product]).treatment
        assert treatment is not None
        unit, start, end, _ = studies.runs_of_ones(treatment)
        found.append(np.stack([np.full(len(unit), product), unit, start, end]))
    return Spells(*np.hstack(found))


def _as_sized(rules: Rules, casting: Casting) -> Rules:
    """Rules that give a campaign as many periods and fits as its rehearsal will have."""
    n_fits = (rules.max_placebos or math.inf) + len(casting.candidates)
    return replace(
        rules,
        fit_end=casting.history and rules.fit_start + casting.history - 1,
        max_placebos=int(n_fits) if n_fits < rules.eligible.sum() else None,
    )


def _require_result_memory(request: PowerRequest, n_rows: int, windows: list[range]) -> None:
    n_points = len(request.question().lifts) * len(set(map(len, windows)))
    require_memory(
        n_rows * (_WINDOW_BYTES * len(windows) + _LIFT_BYTES * n_points),
        f"The result of {counted(n_rows * len(windows), 'test')}",
        "Try fewer with --only, --candidate or --windows.",
    )
