"""A placebo request as the user gave it, and what can be checked without the data."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, get_args

import pandas as pd

from scdask._errors import InputError, suggestion
from scdask.analysis.settings import Analysis, Check, Transform
from scdask.design.rules import Missing
from scdask.inference.conformal import Permutations
from scdask.inference.placebo_test import Alternative, RankTest
from scdask.io.episodes_file import read_episodes
from scdask.io.tables import ReadOptions
from scdask.methods.registry import resolve
from scdask.panel.model import Panel
from scdask.panel.sources import open_source


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `scdask.placebo` that shape the result; see there for their meanings."""

    source: Any
    reading: ReadOptions
    unit: str
    time: str
    outcome: str
    product: str | None
    only: Any
    treated: Any
    start: Any
    end: Any
    treatment: str | None
    episodes: Any
    fit_start: Any
    fit_end: Any
    skip_earlier: bool
    donor: Any
    exclude: Any
    groups: Any
    missing: Missing
    max_donors: int | None
    max_placebos: int | None
    method: Any
    coordinates: Any
    distances: Any
    transform: Transform
    alternative: Alternative
    level: float
    seed: int
    max_rmspe_ratio: float | None
    check: Any
    conformal: Permutations | bool | None
    pool: str | None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Request":
        given = {field.name: arguments[field.name] for field in fields(cls)}
        given["reading"] = ReadOptions.from_keywords(arguments["reading"], given)
        return cls(**given)

    def __post_init__(self) -> None:
        self._check_studies()
        for name in ("donor", "only"):
            if getattr(self, name) is not None and not several(getattr(self, name)):
                raise InputError(f"{name}= is empty. Name some, or pass None for all.")
        require_choice("missing", self.missing, get_args(Missing))
        require_choice("transform", self.transform, get_args(Transform))
        require_choice("alternative", self.alternative, get_args(Alternative))
        for check in several(self.check):
            require_choice("check", check, (*get_args(Check), "all"))
        if self.conformal not in (None, True, False):
            require_choice("conformal", self.conformal, get_args(Permutations))
        require_between("level", self.level, 0, 1, "between 0 and 1, such as 0.95")
        require_whole("seed", self.seed, 0)
        for name in ("max_donors", "max_placebos"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 1)
        if self.max_rmspe_ratio is not None:
            require_between("max_rmspe_ratio", self.max_rmspe_ratio, 0, math.inf, "above 0")
        if not isinstance(self.pool, str | None):
            raise InputError(f"--pool takes all, product or a column's name, not {self.pool!r}.")

    def _check_studies(self) -> None:
        named = bool(several(self.treated))
        ways = named + (self.treatment is not None) + (self.episodes is not None)
        if ways != 1:
            raise InputError(
                f"Say what was treated in {'only ' if ways else ''}one way: --treated ID with "
                "--start T, --treatment COLUMN or --episodes FILE."
            )
        if named and self.start is None:
            raise InputError("--treated needs --start, the first treated period.")
        if not named and (self.start is not None or self.end is not None):
            raise InputError(
                "--start and --end go with --treated; --treatment and --episodes bring their own "
                "periods. Leave them out."
            )

    def analysis(self) -> Analysis:
        checks = several(self.check)
        conformal: Any = "blocks" if self.conformal is True else self.conformal or None
        return Analysis(
            methods=resolve(self.method),
            test=RankTest(self.alternative, float(self.level)),
            seed=int(self.seed),
            transform=self.transform,
            max_donors=self.max_donors and int(self.max_donors),
            max_rmspe_ratio=self.max_rmspe_ratio and float(self.max_rmspe_ratio),
            checks=tuple(check for check in get_args(Check) if {check, "all"} & {*checks}),
            conformal=conformal,
            pooled=self.pool is not None,
            of_episodes=self.episodes is not None,
        )

    def open_panel(self) -> Panel:
        panel = open_source(
            self.source,
            unit=self.unit,
            time=self.time,
            outcome=self.outcome,
            product=self.product,
            treatment=self.treatment,
            options=self.reading,
        )
        for note in panel.notes:
            logging.getLogger("scdask").warning("%s", note)
        return panel

    def read_episodes(self, panel: Panel, keep: Sequence[str] = ()) -> pd.DataFrame:
        reading = replace(self.reading, wide=None)
        return read_episodes(
            self.episodes, panel.calendar, reading, unit=self.unit, product=self.product, keep=keep
        )


def several(value: Any) -> list[Any]:
    """A keyword that repeats takes one value, a collection of them or None."""
    if value is None:
        return []
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_many and getattr(value, "ndim", None) != 0 else [value]


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def require_choice(keyword: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag(keyword)} cannot be {value!r}. {suggestion(str(value), choices)}")


def require_whole(keyword: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{flag(keyword)} must be a whole number from {least}, not {value!r}.")


def require_between(keyword: str, value: Any, low: float, high: float, rule: str) -> None:
    if not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{flag(keyword)} must be {rule}, not {value!r}.")
