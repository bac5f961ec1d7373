"""What `scdask.placebo` does with a product: form cohorts, fit their targets, write the rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from scdask._errors import InputError
from scdask._notes import Note
from scdask.analysis.checks import Split, splits
from scdask.analysis.cohort_tables import CohortRows, add_cohort_notes, add_unfit
from scdask.analysis.estimator import Estimator
from scdask.analysis.fitted import Fitted
from scdask.analysis.fitting import fit_block
from scdask.analysis.scales import on_one_scale
from scdask.analysis.settings import Analysis
from scdask.design.build_cohorts import build_cohorts
from scdask.design.cohort import Study, Unfit, joined
from scdask.design.digests import CampaignDigests
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign
from scdask.inference.diagnostics import Diagnostics
from scdask.panel.model import Panel, Slab
from scdask.results.builder import TableBuilder

_UNCHECKED = Note(
    "unchecked_controls", "the data have no prices, so donors could not be checked for promotions"
)

Formed = list[Split] | Unfit
"""A cohort's splits, or a study that has no cohort."""


@dataclass(frozen=True)
class PlaceboProcedure:
    rules: Rules
    analysis: Analysis

    @property
    def variables(self) -> Sequence[str]:
        return self.rules.variables

    def form(self, panel: Panel, slab: Slab, campaigns: Sequence[Campaign]) -> Iterator[Formed]:
        product = Product.of(panel, slab, campaigns[0].spells, self.rules)
        if self.analysis.is_stored:
            digests = CampaignDigests(product, slab.outcome, self.rules)
            campaigns = [replace(one, digest=digests.of(one)) for one in campaigns]
        for campaign in campaigns:
            for found in build_cohorts(product, campaign, self.rules):
                if isinstance(found, Unfit):
                    yield found
                    continue
                if self.rules.steady_prices and product.prices is None:
                    found = replace(found, notes=[*found.notes, _UNCHECKED])
                yield splits(found, self.analysis)

    def fail(self, panel: Panel, campaign: Campaign, reason: str) -> Iterator[Formed]:
        when = (campaign.start, campaign.end)
        ids = [panel.units[unit] for unit in campaign.units]
        ids = [joined(ids)] if self.rules.together else ids
        for number, unit in list(enumerate(ids, campaign.first_study))[campaign.leaders]:
            yield Unfit(Study(number, number, campaign.product, unit, *when), reason)

    def fit(self, formed: Formed, label: str, block: slice) -> list[Fitted]:
        if isinstance(formed, Unfit):
            return []
        estimator = Estimator(self.analysis.methods[label], self.analysis)
        return [
            fit_block(estimator, split.cohort, split.targets[block], detailed=not split.check)
            for split in formed
        ]

    def reduce(
        self, tables: TableBuilder, formed: Formed, fits: Mapping[str, Sequence[list[Fitted]]]
    ) -> None:
        if isinstance(formed, Unfit):
            add_cohort_notes(tables, formed.study, formed.notes)
            for label in fits:
                add_unfit(tables, formed, label)
            return
        cohort = formed[0].cohort
        add_cohort_notes(tables, cohort.studies[0], cohort.notes)
        donors = cohort.values[: cohort.n_donors, : cohort.n_fitted]
        diagnostics = Diagnostics(donors, cohort.donors)
        for label, blocks in fits.items():
            estimator = Estimator(self.analysis.methods[label], self.analysis)
            done = [
                (split, on_one_scale(estimator, split.cohort, Fitted.merged(own)))
                for split, *own in zip(formed, *blocks, strict=True)
            ]
            CohortRows(tables, self.analysis, label, done, diagnostics).write()


def campaign_digests(job: tuple[Panel, Sequence[Campaign]], rules: Rules) -> list[int]:
    """As `form` would give them. A product that cannot be read gets zeros, which match nothing."""
    (panel, campaigns), found = job, []
    for name, group in groupby(campaigns, key=lambda campaign: campaign.product):
        own = list(group)
        try:
            slab = panel.read(name, rules.variables)
        except InputError:
            found += [0] * len(own)
        else:
            product = Product.of(panel, slab, own[0].spells, rules)
            found += map(CampaignDigests(product, slab.outcome, rules).of, own)
    return found
