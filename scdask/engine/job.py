"""One part of a run as a Dask graph.

Small campaigns are batched into one task. A large one fans out, with each method's treated and
placebo units dealt into blocks of about a second::

    form cohorts -> fit block 1..n (for each method) -> conclude
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from scdask._errors import RunError
from scdask.analysis.checks import Trial, trials
from scdask.analysis.cohort_tables import Conclusion, add_unfit
from scdask.analysis.estimator import Estimator
from scdask.analysis.fitting import Fitted, fit_block, on_one_scale
from scdask.analysis.settings import Analysis
from scdask.design.build_cohorts import form_cohorts
from scdask.design.cohort import Study, Unfit
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign
from scdask.execution.graph import Graph, single
from scdask.inference.diagnostics import Diagnostics
from scdask.panel.model import Panel
from scdask.results.builder import TableBuilder
from scdask.results.schema import part_tables

Formed = list[Trial] | Unfit
"""A cohort's trials, or a study that has no cohort."""
Part = Mapping[str, Any]
"""Tables by name: Parquet bytes for a folder, and otherwise Arrow tables."""


@dataclass(frozen=True)
class Job:
    panel: Panel
    campaigns: Sequence[Campaign]
    rules: Rules
    analysis: Analysis
    to_bytes: bool

    def graph(self, blocks: Mapping[str, int] | None) -> Graph:
        """One task, or the given number of blocks for each method."""
        if blocks is None:
            return single("placebo batch", run_batch, self)
        graph, analysis = Graph(), self.analysis
        formed = graph.add("form cohorts", form_all, self)
        shares = [
            graph.add("fit block", fit_share, formed, analysis, label, share, count)
            for label, count in blocks.items()
            for share in range(count)
        ]
        graph.add("conclude", conclude, self.output(), formed, *shares)
        return graph

    def output(self) -> "Output":
        labels = self.panel.calendar.labels
        return Output(self.analysis, labels, self.to_bytes)


@dataclass(frozen=True)
class Output:
    """What concluding needs of a job. The data stay out, so that they travel only once."""

    analysis: Analysis
    period_labels: Any
    to_bytes: bool

    def part(self, cohorts: Iterable[tuple[Formed, Mapping[str, Sequence[Fitted]]]]) -> Part:
        analysis = self.analysis
        tables = TableBuilder(self.period_labels, analysis.features)
        for formed, fits in cohorts:
            if isinstance(formed, Unfit):
                for label in analysis.methods:
                    add_unfit(tables, formed.study, label, formed.reason)
                continue
            cohort = formed[0].cohort
            donors = cohort.values[: cohort.n_donors, : cohort.n_fitted]
            diagnostics = Diagnostics(donors, cohort.donors)
            for label, fitted in fits.items():
                estimator = Estimator(analysis.methods[label], analysis)
                done = [
                    (trial, on_one_scale(estimator, trial.cohort, found))
                    for trial, found in zip(formed, fitted, strict=True)
                ]
                Conclusion(tables, analysis, label, done, diagnostics).write()
        built = {name: tables.build(name) for name in part_tables(analysis.features)}
        if not self.to_bytes:
            return built
        from scdask.results.folder import encode

        return {name: encode(table) for name, table in built.items()}


def run_batch(job: Job) -> Part:
    """Form, fit and conclude cohort by cohort, so that only one is ever in memory."""
    analysis = job.analysis
    return job.output().part(
        (formed, {label: _fit(formed, analysis, label, 0, 1) for label in analysis.methods})
        for formed in _form(job)
    )


def form_all(job: Job) -> list[Formed]:
    return list(_form(job))


def fit_share(
    cohorts: Sequence[Formed], analysis: Analysis, label: str, share: int, shares: int
) -> tuple[str, list[list[Fitted]]]:
    return label, [_fit(formed, analysis, label, share, shares) for formed in cohorts]


def conclude(
    output: Output, cohorts: Sequence[Formed], *shares: tuple[str, list[list[Fitted]]]
) -> Part:
    def merged(at: int, label: str) -> list[Fitted]:
        own = [fits[at] for of, fits in shares if of == label]
        return [Fitted.merged(blocks) for blocks in zip(*own, strict=True)]

    return output.part(
        (formed, {label: merged(at, label) for label in output.analysis.methods})
        for at, formed in enumerate(cohorts)
    )


def _fit(formed: Formed, analysis: Analysis, label: str, share: int, shares: int) -> list[Fitted]:
    """Every `shares`-th target of each trial; dealing them spreads the costly treated rows."""
    if isinstance(formed, Unfit):
        return []
    estimator = Estimator(analysis.methods[label], analysis)
    return [
        fit_block(
            estimator, trial.cohort, trial.cohort.targets[share::shares], detailed=not trial.check
        )
        for trial in formed
    ]


def _form(job: Job) -> Iterator[Formed]:
    for _, group in groupby(job.campaigns, key=lambda campaign: campaign.product):
        campaigns = list(group)
        try:
            product = Product.read(job.panel, campaigns[0], job.rules)
        except (RunError, OSError, MemoryError):
            raise  # the machine's fault: stop, so that the run can resume
        except Exception as error:  # a damaged chunk or a bad value concerns this product alone
            reason = f"the product could not be read: {str(error).rstrip('.')}"
            for campaign in campaigns:
                yield from (Unfit(study, reason) for study in _studies(job.panel, campaign))
            continue
        for campaign in campaigns:
            for found in form_cohorts(product, campaign, job.rules):
                yield found if isinstance(found, Unfit) else trials(found, job.analysis)


def _studies(panel: Panel, campaign: Campaign) -> Iterator[Study]:
    when = (campaign.start, campaign.end)
    for number, unit in list(enumerate(campaign.units, campaign.first_study))[campaign.leaders]:
        yield Study(number, number, campaign.product, panel.units[unit], *when)
