"""From the tests in past windows to each candidate's power and rank."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError
from scdask._notes import Note, note_columns
from scdask.analysis.settings import Analysis
from scdask.inference.placebo_test import RankTest
from scdask.inference.power import PowerCurves, WindowPower, excess_spread, too_many_alarms
from scdask.panel.model import Panel
from scdask.results.builder import TableBuilder
from scdask.results.run import Run
from scdask.results.schema import OK
from scdask.results.schema.power import RANKED_WITHIN, SCHEMA

_JUMPY = Note("false_alarms", "ranked down: it raises more false alarms than chance explains")
_SCARCE = Note("few_windows", "ranked down: it has under half of the windows that others have")
_UNBOUNDED = Note(
    "unbounded_interval",
    "some windows have too few placebos for the test to reject (try a lower --level)",
)
_NOTED = "some fits have warnings, in the windows table"


@dataclass(frozen=True)
class PowerGoal:
    lifts: Floats
    target: float
    """The power that makes a lift detectable."""


def finish(run: Run, *, panel: Panel, analysis: Analysis, goal: PowerGoal) -> None:
    run.finish(rated(run, panel, analysis, goal), [])


def rated(
    run: Run, panel: Panel, analysis: Analysis, goal: PowerGoal, *, were_chosen: bool = False
) -> dict[str, pa.Table]:
    """The tables that are made from all windows. Candidates that `were_chosen` had rivals each."""
    stored = pa.concat_tables(run.read_parts("windows"))
    order = np.lexsort(
        (
            stored["window"].to_numpy(),
            stored["row"].to_numpy(),
            pd.Index(list(analysis.methods)).get_indexer(stored["method"].to_pandas()),
            stored["length"].to_numpy(),
            pd.factorize(stored["product"].to_pandas())[0],
        )
    )
    windows = stored.take(order)
    rows = windows.to_pandas()
    if not (rows["status"] == OK).any():
        [(reason, _)] = Counter(stored["status"].to_pylist()).most_common(1)
        raise InputError(
            f"No candidate could be tried in any window, mostly for this reason: {reason}. Check "
            "--end, --length, the donors, --missing and the method."
        )
    powers = _window_powers(run, analysis.test)
    tables = TableBuilder(panel.calendar.labels, SCHEMA)
    for key, own in rows.groupby(RANKED_WITHIN, sort=False):
        keys = dict(zip(RANKED_WITHIN, key, strict=True))
        of_key = list(_widened(powers[key], own)) if were_chosen else powers[key]
        _Ranking(own, keys, tables).write(of_key, analysis.test, goal)
    built = {name: tables.build(name) for name in ("summary", "curves", "summary_notes")}
    return {"sorted_windows": windows, **built}


def _window_powers(run: Run, test: RankTest) -> dict[Any, list[WindowPower]]:
    found = defaultdict(list)
    for part in run.read_parts("nulls"):
        for row in part.to_pandas().itertuples():
            power = WindowPower.of(row.rows, row.signal, row.statistics, test)
            found[row.product, row.length, row.method].append(power)
    return found


def _widened(powers: Sequence[WindowPower], windows: pd.DataFrame) -> Iterator[WindowPower]:
    """Both are in the order of time, for each candidate."""
    for row, tests in windows[windows["status"] == OK].groupby("row"):
        own = [power for power in powers if power.candidates[0] == row]
        factor = excess_spread((tests["effect"] / tests["scale"]).to_numpy(), own)
        yield from (power.widened(factor) for power in own)


class _Ranking:
    """The candidates of one product, length and method."""

    def __init__(self, windows: pd.DataFrame, keys: dict[str, Any], tables: TableBuilder) -> None:
        self.keys, self.tables = keys, tables
        self.ids = dict(zip(windows["row"].tolist(), windows["unit"].tolist(), strict=True))
        is_tested = (windows["status"] == OK).to_numpy()
        self.tested = {name: windows[name].to_numpy()[is_tested] for name in windows}
        self.candidates, self.of_test = np.unique(self.tested["row"], return_inverse=True)
        self.misses: dict[int, Counter[str]] = defaultdict(Counter)
        for row, why in windows.loc[~is_tested, ["row", "status"]].to_numpy():
            self.misses[row][why] += 1

    def write(self, powers: Sequence[WindowPower], test: RankTest, goal: PowerGoal) -> None:
        if powers:
            self._write_ranked(PowerCurves(powers), test, goal)
        untried = np.setdiff1d(list(self.misses), self.candidates).tolist()
        self.tables.add(
            "summary",
            self.keys | {"n_windows": 0} | note_columns([]),
            unit=[self.ids[row] for row in untried],
            status=[self.misses[row].most_common(1)[0][0] for row in untried],
        )

    def _total(self, values: np.ndarray) -> np.ndarray:
        """(C,) the sum over each candidate's tests."""
        return np.bincount(self.of_test, values)

    def _detections(self, lift: float) -> Ints:
        """(C,) the windows in which the candidate's own test finds this lift, once planted."""
        planted = lift * np.abs(self.tested["observed"])
        found = (self.tested["lower"] + planted > 0) | (self.tested["upper"] + planted < 0)
        return self._total(found).astype(np.int64)

    def _write_ranked(self, curves: PowerCurves, test: RankTest, goal: PowerGoal) -> None:
        n_windows, ids = curves.n_windows, np.array([self.ids[row] for row in self.candidates], "O")
        lift, lower, upper = curves.detectable(goal.target, test)
        baseline, alarms = self._total(self.tested["observed"]) / n_windows, self._detections(0)
        jumpy = too_many_alarms(alarms, n_windows, test.level)
        scarce = 2 * n_windows < n_windows.max()
        # Doubtful candidates come after the others, and those that can detect nothing last.
        order = np.lexsort((-np.abs(baseline), np.abs(lift), jumpy | scarce, np.isinf(lift)))
        noted = []
        for unit, notes in zip(ids, self._notes(jumpy, scarce), strict=True):
            self.tables.add_notes("summary_notes", self.keys | {"unit": unit}, notes)
            noted.append(note_columns(notes))
        summary = {
            "unit": ids,
            **{name: np.array([each[name] for each in noted], object) for name in noted[0]},
            "n_windows": n_windows,
            "false_alarms": alarms,
            "baseline": baseline,
            "detectable_lift": lift,
            "lower": lower,
            "upper": upper,
            "detectable_effect": lift * np.where(np.isinf(lift), 1, np.abs(baseline)),
        }
        ranked = {name: values[order] for name, values in summary.items()}
        self.tables.add("summary", self.keys | {"status": OK}, **ranked, rank=1 + np.sort(order))

        lifts, units = np.broadcast_arrays(goal.lifts[:, None], ids)
        power, error = curves.power(lifts)
        detected = np.array([self._detections(each) for each in goal.lifts]) / n_windows
        points = {"unit": units, "lift": lifts, "power": power, "power_se": error}
        points["detected"] = detected
        self.tables.add("curves", self.keys, **{k: v.T[order].ravel() for k, v in points.items()})

    def _notes(self, jumpy: Mask, scarce: Mask) -> Iterator[list[Note]]:
        unbounded = np.isinf(self.tested["lower"]) & np.isinf(self.tested["upper"])
        doubtful = self._total(self.tested["flags"] != "") > 0
        noted = self._total(self.tested["warnings"] != "") > 0
        applies = {
            _JUMPY: jumpy,
            _SCARCE: scarce,
            _UNBOUNDED: self._total(unbounded) > 0,
            Note("doubtful_windows", _NOTED): doubtful,
            Note("window_records", _NOTED): noted & ~doubtful,
        }
        for at, row in enumerate(self.candidates.tolist()):
            misses = (f"some windows are left out: {why}" for why in self.misses.get(row, ()))
            notes = [note for note, to_whom in applies.items() if to_whom[at]]
            yield [*notes, *(Note("windows_left_out", text) for text in misses)]
