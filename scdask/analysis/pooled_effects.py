"""Pool a finished run's studies, reading its tables one part at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scdask._errors import counted
from scdask._notes import Note, note_columns
from scdask.analysis.settings import Analysis
from scdask.design.pools import Pools
from scdask.design.schedule import Schedule
from scdask.inference.lifts import lift_interval
from scdask.inference.placebo_groups import StandIns, can_form
from scdask.inference.pooled import Members, PlaceboSet, judge_pool
from scdask.panel.model import Panel
from scdask.results.builder import TableBuilder
from scdask.results.run import Run
from scdask.results.schema import OK

_MEANS = ["observed", "counterfactual", "effect"]
_FEWEST_LEADS = 10  # periods before the start that `pooled_series` shows


def pooled_tables(
    run: Run, summary: pa.Table, pools: Pools, panel: Panel, schedule: Schedule, analysis: Analysis
) -> dict[str, pa.Table]:
    tables = TableBuilder(panel.calendar.labels, run.schema)
    wanted = ["study", "cohort", "method", "status", "n_placebos", "n_post", "scale", *_MEANS]
    rows = summary.select(wanted).to_pandas()
    for number, pool in rows.groupby(pools.of_study[rows["study"]]):
        for label, studies in pool.groupby("method", sort=False):
            keys = {"pool": pools.names[number], "method": label}
            _Pool(run, panel, schedule, analysis, keys, studies).write(tables)
    return {name: tables.build(name) for name in ("pooled", "pooled_series", "pooled_notes")}


class _Pool:
    def __init__(
        self,
        run: Run,
        panel: Panel,
        schedule: Schedule,
        analysis: Analysis,
        keys: dict[str, Any],
        rows: pd.DataFrame,
    ) -> None:
        self.run, self.panel, self.schedule, self.analysis = run, panel, schedule, analysis
        self.keys = keys
        fitted = rows[rows["status"] == OK]
        sizes = fitted.groupby("cohort")["n_placebos"].agg(["size", "max"])
        testable = [cohort for cohort, *pair in sizes.itertuples() if can_form(*pair)]
        self.n_testable = len(testable)
        self.rows = fitted[fitted["cohort"].isin(testable)] if testable else fitted
        self.studies = self.rows["study"].to_numpy()
        self._links = pa.table(self.rows[["study", "cohort", "method"]])
        self.left_out = {
            "no estimate": len(rows) - len(fitted),
            "too few placebos for a group": len(fitted) - len(self.rows),
        }

    def write(self, tables: TableBuilder) -> None:
        notes = [
            Note("studies_left_out", f"left out {counted(count, 'study')}: {why}")
            for why, count in self.left_out.items()
            if count
        ]
        row = self.keys | {"n_studies": len(self.rows), "n_units": 0, "n_groups": 0}
        if self.rows.empty:
            tables.add("pooled", row | {"status": "no study has an estimate"} | note_columns([]))
            return
        members = self._members()
        means, totals = self.rows[_MEANS].mean(), self.rows[_MEANS].T @ self.rows["n_post"]
        row |= means.to_dict() | {"status": OK, "n_units": int(members.unit.max()) + 1}
        row["cumulative"] = totals["effect"]
        sizes = self.rows["counterfactual"].abs()
        for name, sums, size in (
            ("relative", means, sizes.mean()),
            ("cumulative_relative", totals, sizes @ self.rows["n_post"]),
        ):
            if abs(sums["counterfactual"]) > 0.01 * size:
                row[name] = sums["effect"] / abs(sums["counterfactual"])

        verdicts = {}
        if self.n_testable:
            controls, test = self._controls(), self.analysis.test
            stand_ins = StandIns(
                len(controls),
                row["n_units"],
                one_cohort=self.n_testable == 1,
                seed=self.analysis.seed,
            )
            judged = judge_pool(members, self._sets(controls), stand_ins, test)
            row |= vars(judged.mean.verdict) | {"effect_se": judged.mean.standard_error}
            total, n_groups = judged.total.verdict, judged.n_groups
            row |= {"cumulative_lower": total.lower, "cumulative_upper": total.upper}
            row |= {"p_cumulative": total.p_value, "n_groups": n_groups}
            for prefix, sums in (("", means), ("cumulative_", totals)):
                if f"{prefix}relative" in row:
                    ends = row[f"{prefix}lower"], row[f"{prefix}upper"]
                    lifts = lift_interval(sums["observed"], *ends)
                    row[f"{prefix}relative_lower"], row[f"{prefix}relative_upper"] = lifts
            verdicts = {lag: vars(found.verdict) for lag, found in judged.since_start.items()}
            if not test.rejecting_ranks(n_groups):
                text = (
                    f"the interval is unbounded: with {counted(n_groups, 'distinct group')} the "
                    f"smallest reachable p is {1 / (1 + n_groups):.3g}"
                )
                notes.append(Note("unbounded_interval", text))
        else:
            text = "there are fewer placebos than treated units, so there is no test"
            notes.append(Note("no_placebos", text))
        tables.add("pooled", row | note_columns(notes))
        tables.add_notes("pooled_notes", self.keys, notes)

        horizon = int((members.end - members.start).max()) + 1
        for lag in range(-max(horizon, _FEWEST_LEADS), horizon):
            gaps = members.gaps_at(lag)
            if count := np.count_nonzero(~np.isnan(gaps)):
                found = {"since_start": lag, "n_studies": count, "effect": np.nanmean(gaps)}
                tables.add("pooled_series", self.keys | found | verdicts.get(lag, {}))

    def _read(self, table: str, link: str) -> Iterator[pa.Table]:
        return self.run.read_rows(table, link, self._links)

    def _members(self) -> Members:
        schedule, calendar = self.schedule, self.panel.calendar
        studies, scale = schedule.studies[self.studies], self.rows["scale"].to_numpy()
        gaps, periods = np.full((len(studies), len(calendar)), np.nan), pd.Index(calendar.labels)
        errors = gaps
        for part in self._read("series", "study"):
            rows = np.searchsorted(self.studies, part["study"].to_numpy())
            cells = rows, periods.get_indexer(part["time"].to_numpy())
            gaps[cells] = part["gap"].to_numpy()
            if errors is gaps and part["held_out_gap"].null_count < len(part):
                errors = gaps.copy()
            if errors is not gaps:
                errors[cells] = pc.coalesce(part["held_out_gap"], part["gap"]).to_numpy()

        untreated = np.arange(len(calendar)) < studies.start[:, None]
        for product in np.unique(studies.product):
            own = slice(*np.searchsorted(studies.product, [product, product + 1]))
            treated = schedule.spells.of_product(product).mask(
                (len(self.panel.units), len(calendar))
            )
            untreated[own] &= ~treated[studies.unit[own]]

        # Numbered by size and not by name, as the controls are, so that names change no draw.
        by_size = pd.unique(studies.unit[np.argsort(scale, kind="stable")])
        unit = pd.Index(by_size).get_indexer(studies.unit)
        return Members(unit, studies.start, studies.end, scale, gaps, errors, untreated)

    def _valid_placebos(self) -> Iterator[pa.Table]:
        for part in self._read("placebos", "cohort"):
            yield part.filter(pc.equal(part["status"], OK)).sort_by(
                [("cohort", "ascending"), ("scale", "ascending")]
            )

    def _controls(self) -> pd.Index:
        names: dict[str, None] = {}
        for part in self._valid_placebos():
            names |= dict.fromkeys(pc.unique(part["placebo"]).to_pylist())
        return pd.Index(list(names))

    def _sets(self, controls: pd.Index) -> Iterator[PlaceboSet]:
        members = self.rows.groupby("cohort").indices
        for part in self._valid_placebos():
            numbers = controls.get_indexer(part["placebo"].to_pandas())
            cohorts, firsts, counts = np.unique(
                part["cohort"].to_numpy(), return_index=True, return_counts=True
            )
            for cohort, first, count in zip(cohorts, firsts, counts, strict=True):
                own = part.slice(first, count)
                window = pc.list_flatten(own["window_gaps"]).to_numpy().reshape(count, -1)
                gaps = np.column_stack([own["effect"].to_numpy(), window])
                statistics = gaps / own["scale"].to_numpy()[:, None]
                yield PlaceboSet(members[cohort], numbers[first : first + count], statistics)
