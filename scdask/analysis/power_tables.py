"""From the records of past windows to the tables of a power analysis."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scdask._arrays import Floats, Ints
from scdask._errors import InputError
from scdask.engine.plan import Plan
from scdask.engine.rehearsing import Record
from scdask.inference.placebo_test import RankTest
from scdask.inference.power import Prospects, too_many_alarms
from scdask.results.power import COLUMNS, PowerResult
from scdask.results.schema import OK

Columns = dict[str, np.ndarray]

_KEYS = ("product", "length", "method")
_BLANKS = {"warnings": "", "n_pre": 0, "n_post": 0, "n_placebos": 0, "n_windows": 0}


@dataclass(frozen=True)
class Question:
    lifts: Floats
    target: float
    """The power that makes a lift detectable."""


def conclude(plan: Plan, records: Sequence[Record], question: Question) -> PowerResult:
    if not any(record.window for record in records):
        raise InputError(_why_nothing(records))
    groups = defaultdict(list)
    for record in records:
        groups[record.when.product, record.when.length, record.method].append(record)
    products = {name: at for at, name in enumerate(plan.panel.products)}
    methods, test = list(plan.analysis.methods), plan.analysis.test

    pieces: dict[str, list[Columns]] = {table: [] for table in COLUMNS}
    for key in sorted(groups, key=lambda key: (products[key[0]], key[1], methods.index(key[2]))):
        keys = dict(zip(_KEYS, key, strict=True))
        for table, columns in _Contest(groups[key], test, question).tables():
            pieces[table].append(_filled(keys | columns, COLUMNS[table]))
    frames = {table: _frame(plan, _stacked(found)) for table, found in pieces.items()}
    return PowerResult(**frames, level=test.level, target=question.target)


class _Contest:
    """The candidates of one product, length and method."""

    def __init__(self, records: Sequence[Record], test: RankTest, question: Question) -> None:
        self.test, self.question = test, question
        self.windows = [record.window for record in records if record.window]
        self.trials = _stacked(
            [
                _filled({**vars(record.when), **record.columns}, COLUMNS["windows"])
                for record in records
            ]
        )
        self.tested = _rows(self.trials, np.flatnonzero(self.trials["status"] == OK))

    def tables(self) -> Iterator[tuple[str, dict[str, Any]]]:
        trials = _rows(self.trials, np.lexsort((self.trials["start"], self.trials["unit"])))
        yield "windows", {k: v for k, v in trials.items() if k not in _KEYS}
        if self.windows:
            yield from self._ranked()
        if len(untried := np.setdiff1d(trials["unit"], self.tested["unit"])):
            reasons = [self._misses[unit].most_common(1)[0][0] for unit in untried.tolist()]
            yield "summary", {"unit": untried, "status": reasons}

    @cached_property
    def _prospects(self) -> Prospects:
        return Prospects(self.windows)

    @cached_property
    def _misses(self) -> Mapping[int, Counter[str]]:
        """Why each candidate has no test in some windows."""
        found: dict[int, Counter[str]] = defaultdict(Counter)
        missed = self.trials["status"] != OK
        for unit, why in zip(*(self.trials[k][missed] for k in ("unit", "status")), strict=True):
            found[unit][why] += 1
        return found

    def _total(self, values: np.ndarray) -> np.ndarray:
        """(C,) the sum over each candidate's tests."""
        return np.bincount(np.searchsorted(self._prospects.candidates, self.tested["unit"]), values)

    def _detections(self, lift: float) -> Ints:
        """(C,) the windows in which the candidate's own test finds this lift, once planted."""
        planted = lift * np.abs(self.tested["observed"])
        found = (self.tested["lower"] + planted > 0) | (self.tested["upper"] + planted < 0)
        return self._total(found).astype(np.int64)

    def _ranked(self) -> Iterator[tuple[str, dict[str, Any]]]:
        units, n_windows = self._prospects.candidates, self._prospects.n_windows
        lift, lower, upper = self._prospects.detectable(self.question.target, self.test)
        baseline, alarms = self._total(self.tested["observed"]) / n_windows, self._detections(0)
        jumpy = too_many_alarms(alarms, n_windows, self.test.level)
        scarce = 2 * n_windows < n_windows.max()
        # Doubtful candidates come after the others, and those that can detect nothing last.
        order = np.lexsort((-np.abs(baseline), np.abs(lift), jumpy | scarce, np.isinf(lift)))
        summary = {
            "unit": units,
            "warnings": np.array(list(self._warnings(jumpy, scarce)), object),
            "n_windows": n_windows,
            "false_alarms": alarms,
            "baseline": baseline,
            "detectable_lift": lift,
            "lower": lower,
            "upper": upper,
            "detectable_effect": lift * np.where(np.isinf(lift), 1, np.abs(baseline)),
        }
        yield "summary", _rows(summary, order) | {"status": OK, "rank": 1 + np.arange(len(units))}
        yield "curves", self._curves(order)

    def _curves(self, order: Ints) -> Columns:
        lifts, n_windows = self.question.lifts, self._prospects.n_windows
        lift, unit = np.broadcast_arrays(lifts[:, None], self._prospects.candidates)
        power, error = self._prospects.power(lift)
        columns = {"unit": unit, "lift": lift, "power": power, "power_se": error}
        columns["detected"] = np.array([self._detections(each) for each in lifts]) / n_windows
        return {name: values.T[order].ravel() for name, values in columns.items()}

    def _warnings(self, jumpy: np.ndarray, scarce: np.ndarray) -> Iterator[str]:
        unbounded = np.isinf(self.tested["lower"]) & np.isinf(self.tested["upper"])
        doubts = {
            "ranked down: it raises more false alarms than chance explains": jumpy,
            "ranked down: it has under half of the windows that others have": scarce,
            "some windows have too few placebos for the test to reject (try a lower --level)": (
                self._total(unbounded)
            ),
            "some fits have warnings, in the windows table": (
                self._total(self.tested["warnings"] != "")
            ),
        }
        for at, unit in enumerate(self._prospects.candidates.tolist()):
            notes = [text for text, applies in doubts.items() if applies[at]]
            notes += [f"some windows are left out: {why}" for why in self._misses[unit]]
            yield "; ".join(notes)


def _filled(columns: Mapping[str, Any], names: Sequence[str]) -> Columns:
    """The named columns at full length, with blanks for those that are not given."""

    def column(value: Any) -> np.ndarray:
        is_text = isinstance(value[0] if isinstance(value, list) else value, str)
        return np.broadcast_to(np.asarray(value, object if is_text else None), len(columns["unit"]))

    return {name: column(columns.get(name, _BLANKS.get(name, np.nan))) for name in names}


def _stacked(pieces: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _rows(columns: Columns, rows: Ints) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _frame(plan: Plan, columns: Columns) -> pd.DataFrame:
    """With ids and periods in place of their positions."""
    labels = dict.fromkeys(("start", "end"), plan.panel.calendar.labels)
    labels["unit"] = np.asarray(plan.panel.units, object)
    named: dict[str, Any] = {k: labels[k][v] if k in labels else v for k, v in columns.items()}
    if "warnings" in named:  # as objects, a window's long text is held once for all of its rows
        named["warnings"] = pd.Series(named["warnings"], dtype=object)
    return pd.DataFrame(named).astype({k: "Int64" for k in ("rank", "false_alarms") if k in named})


def _why_nothing(records: Sequence[Record]) -> str:
    statuses = (_filled(record.columns, ["status"])["status"] for record in records)
    [(reason, _)] = Counter(np.concatenate(list(statuses))).most_common(1)
    return (
        f"No candidate could be tried in any window, mostly for this reason: {reason}. Check "
        "--end, --length, the donors, --missing and the method."
    )
