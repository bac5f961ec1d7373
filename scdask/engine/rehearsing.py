"""Fit and test candidates on past windows, in graphs of the same shape as a placebo job's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from scdask._arrays import Ints, Mask
from scdask._errors import counted
from scdask.analysis.estimator import Estimator
from scdask.analysis.fitting import Fitted, fit_block, on_one_scale
from scdask.analysis.settings import Analysis
from scdask.design.power_windows import Casting, Missed, Rehearsal, rehearse
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign
from scdask.engine.data_delivery import arrange_delivery
from scdask.engine.driver import require_room
from scdask.engine.plan import Plan
from scdask.execution.graph import Graph, single
from scdask.execution.runner import Runner
from scdask.inference.placebo_test import RankTest
from scdask.inference.power import Window
from scdask.panel.model import Panel
from scdask.results.schema import OK


@dataclass(frozen=True)
class When:
    product: str
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start + 1


@dataclass(frozen=True)
class Record:
    """What one method made of some candidates in one window."""

    when: When
    method: str
    columns: Mapping[str, Any]
    """Of the windows table, each one value or one for each candidate; `unit` holds panel rows."""
    window: Window | None = None


Formed = tuple[When, Rehearsal | Missed]


@dataclass(frozen=True)
class _Job:
    panel: Panel
    campaigns: Sequence[Campaign]
    rules: Rules
    analysis: Analysis
    casting: Casting

    def graph(self, blocks: Mapping[str, int] | None) -> Graph:
        if blocks is None:
            return single("power batch", _run_batch, self)
        graph = Graph()
        formed, judged = graph.add("form cohorts", _form_all, self), []
        for label, count in blocks.items():
            estimator = Estimator(self.analysis.methods[label], self.analysis)
            shares = [
                graph.add("fit block", _fit, formed, estimator, slice(share, None, count))
                for share in range(count)
            ]
            judged.append(graph.add("judge", _judge, formed, label, self.analysis, *shares))
        graph.add("gather", _gather, *judged)
        return graph


def rehearse_all(plan: Plan, rules: Rules, casting: Casting, runner: Runner) -> list[Record]:
    """Every window's records, in an order that does not depend on the runner."""
    require_room(plan, runner)
    delivery = arrange_delivery(plan.panel, runner, prices=rules.steady_prices)
    batches = list(plan.batches([], sends_data=delivery.sends_data))

    def graph_of(numbers: range, blocks: Mapping[str, int] | None) -> Graph:
        campaigns = list(plan.schedule.campaigns(numbers))
        panel = delivery.panel_for(campaigns)
        return _Job(panel, campaigns, rules, plan.analysis, casting).graph(blocks)

    graphs = (graph_of(batch.studies, batch.blocks) for batch in batches)
    total = sum(batch.n_tasks + len(batch.blocks or ()) for batch in batches)
    parts = dict(runner.compute(graphs, label="Fitting", total=total))
    return _gather(*(parts[position] for position in sorted(parts)))


def _gather(*parts: list[Record]) -> list[Record]:
    return [record for part in parts for record in part]


def _run_batch(job: _Job) -> list[Record]:
    records = []
    for formed in _form(job):
        for label, method in job.analysis.methods.items():
            fits = _fit([formed], Estimator(method, job.analysis), slice(None))
            records += _judge([formed], label, job.analysis, fits)
    return records


def _form_all(job: _Job) -> list[Formed]:
    return list(_form(job))


def _form(job: _Job) -> Iterator[Formed]:
    for name, group in groupby(job.campaigns, key=lambda campaign: campaign.product):
        campaigns = list(group)
        product = Product.read(job.panel, campaigns[0], job.rules)
        for campaign in campaigns:
            when = When(name, campaign.start, campaign.end)
            for found in rehearse(product, campaign, job.rules, job.casting):
                yield when, found


def _fit(formed: Sequence[Formed], estimator: Estimator, share: slice) -> dict[int, Fitted]:
    return {
        at: fit_block(estimator, found.cohort, found.targets[share], detailed=False)
        for at, (_, found) in enumerate(formed)
        if isinstance(found, Rehearsal)
    }


def _judge(
    formed: Sequence[Formed], label: str, analysis: Analysis, *shares: dict[int, Fitted]
) -> list[Record]:
    estimator, test = Estimator(analysis.methods[label], analysis), analysis.test
    records = []
    for at, (when, found) in enumerate(formed):
        if isinstance(found, Missed):
            records.append(Record(when, label, {"unit": found.units, "status": found.reason}))
        else:
            fitted = Fitted.merged([share[at] for share in shares])
            fitted = on_one_scale(estimator, found.cohort, fitted)
            records += (Record(when, label, *pair) for pair in _outcomes(found, fitted, test))
    return records


def _outcomes(
    rehearsal: Rehearsal, fitted: Fitted, test: RankTest
) -> Iterator[tuple[dict[str, Any], Window | None]]:
    """For the candidates without a fit, those among the placebos, and the rest."""
    rows, placebos = rehearsal.rows, rehearsal.cohort.placebos
    has_fit, is_placebo = np.isin(rows, fitted.rows), np.isin(rows, placebos)
    if not has_fit.all():
        reasons = [fitted.failures[row] for row in rows[~has_fit].tolist()]
        yield {"unit": rehearsal.units[~has_fit], "status": reasons}, None
    for chosen in (has_fit & is_placebo, has_fit & ~is_placebo):
        if chosen.any():
            yield _tested(rehearsal, chosen, fitted, test)


def _tested(
    rehearsal: Rehearsal, chosen: Mask, fitted: Fitted, test: RankTest
) -> tuple[dict[str, Any], Window | None]:
    cohort, units, rows = rehearsal.cohort, rehearsal.units[chosen], rehearsal.rows[chosen]
    in_null = np.isin(fitted.rows, cohort.placebos)
    null = (fitted.statistics.effect / fitted.statistics.scale)[in_null]
    own = fitted.statistics[np.searchsorted(fitted.rows, rows)]
    are_placebos = rows[0] in cohort.placebos
    if len(null) <= are_placebos:
        return {"unit": units, "status": "there are no placebos to test against"}, None
    if are_placebos:
        positions = np.searchsorted(fitted.rows[in_null], rows).tolist()
        verdicts = [test.judge(null[at], 1.0, np.delete(null, at)) for at in positions]
    else:
        verdicts = [test.judge(statistic, 1.0, null) for statistic in own.effect / own.scale]
        null = np.append(null, np.median(null))  # for the candidate, so that the ranks are as many

    observed = cohort.values[np.ix_(rows, cohort.scored)].mean(axis=1)
    columns = vars(own) | {
        "unit": units,
        "status": OK,
        "warnings": list(_warnings(rehearsal, np.flatnonzero(chosen), fitted)),
        "n_pre": cohort.n_fitted,
        "n_post": int(cohort.scored.sum()),
        "n_placebos": len(null) - 1,
        "observed": observed,
        "p_value": [verdict.p_value for verdict in verdicts],
        "lower": own.scale * [verdict.lower for verdict in verdicts],
        "upper": own.scale * [verdict.upper for verdict in verdicts],
    }
    return columns, Window.of(units, np.abs(observed - own.effect) / own.scale, null, test)


def _warnings(rehearsal: Rehearsal, chosen: Ints, fitted: Fitted) -> Iterator[str]:
    failed = np.isin(rehearsal.cohort.placebos, list(fitted.failures)).sum()
    lost = [f"{counted(failed, 'placebo')} could not be fitted"] if failed else []
    texts: dict[str, str] = {}  # most candidates share one, which is then held once
    for at in chosen.tolist():
        text = "; ".join([*rehearsal.notes[at], *fitted.notes.get(rehearsal.rows[at], ()), *lost])
        yield texts.setdefault(text, text)
