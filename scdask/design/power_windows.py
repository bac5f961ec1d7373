"""Past windows in which each candidate for a future test plays the treated unit.

A donor's placebo fit is the fit that it would get if it alone were treated. So one cohort of all
the donors serves every candidate among them, and only the others need cohorts of their own.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Ints, Mask
from scdask._errors import InputError, counted
from scdask.design.build_cohorts import form_cohorts
from scdask.design.cohort import Cohort, Unfit
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign, Schedule, Spells

_NO_DONOR = (
    "its values are constant or too incomplete for a donor (name it with --candidate to fit it on "
    "its own periods)"
)


@dataclass(frozen=True)
class Casting:
    """Who is tried, and on how much history."""

    candidates: Ints
    """Ascending rows of the panel."""
    named: bool
    """Whether the user chose them, so that each is worth a set of placebos of its own."""
    history: int | None


@dataclass(frozen=True)
class Rehearsal:
    """A cohort, and the candidates among its rows."""

    cohort: Cohort
    units: Ints
    """(K,) rows of the panel."""
    rows: Ints
    """(K,) rows of the cohort."""
    notes: Sequence[Sequence[str]]
    """(K,) what was skipped, filled or left out."""

    @property
    def targets(self) -> Ints:
        return np.union1d(self.cohort.placebos, self.rows)


@dataclass(frozen=True)
class Missed:
    """Candidates that cannot be tried in a window."""

    units: Ints
    reason: str


def window_starts(periods: range, length: int, most: int, history: int | None) -> range:
    """Of the latest windows that do not overlap, and follow `history` or half of the periods."""
    needed = history or max(1, len(periods) // 2)
    starts = range(periods.stop - length, periods.start + needed - 1, -length)[:most]
    if not starts:
        raise InputError(
            f"A window of {counted(length, 'period')} after {needed:,} to fit on needs "
            f"{length + needed:,} periods, and there are {len(periods):,}. Give a shorter "
            "--length or --history."
        )
    if len(starts) < most:
        logging.getLogger("scdask").info(
            "The data hold only %s of length %d after the %s that are kept for fitting.",
            counted(len(starts), "window"),
            length,
            counted(needed, "period"),
        )
    return starts


def past_schedule(
    names: Sequence[str], products: Ints, windows: Sequence[range], unit: int, treatments: Spells
) -> Schedule:
    """A campaign for each product and window. Its one study, of `unit`, only sizes the work."""
    start, end = np.tile([(window[0], window[-1]) for window in windows], (len(products), 1)).T
    studies = Spells(np.repeat(products, len(windows)), np.full(len(start), unit), start, end)
    return replace(Schedule.of(names, studies), spells=treatments[treatments.order()])


def rehearse(
    product: Product, campaign: Campaign, rules: Rules, casting: Casting
) -> Iterator[Rehearsal | Missed]:
    """Account for every candidate exactly once."""
    if casting.history is not None:
        rules = replace(rules, fit_start=campaign.start - casting.history, fit_end=None)
    window, waiting = slice(campaign.start, campaign.end + 1), casting.candidates
    for barred, reason in (
        (product.absent.all(axis=1), "the unit has no data"),
        (product.treated[:, window].any(axis=1), "treated in the window"),
        (product.price_cut(window), "price cut in the window"),
        (product.absent[:, window].all(axis=1), "no value in the window"),
    ):
        if (out := np.take(barred, waiting)).any():
            yield Missed(waiting[out], reason)
            waiting = waiting[~out]
    if not len(waiting):
        return

    product = _with_stand_in(product, campaign.end + 1)
    [shared] = form_cohorts(product, replace(campaign, units=np.array([-1])), rules)
    if isinstance(shared, Cohort):
        row_of = {name: row for row, name in enumerate(shared.donors)}
        rows = np.array([row_of.get(product.panel.units[unit], -1) for unit in waiting.tolist()])
        if count := np.count_nonzero(found := rows >= 0):
            yield Rehearsal(shared, waiting[found], rows[found], [shared.studies[0].notes] * count)
        waiting = waiting[~found]
    if not casting.named and (eligible := rules.eligible[waiting]).any():
        yield Missed(waiting[eligible], shared.reason if isinstance(shared, Unfit) else _NO_DONOR)
        waiting = waiting[~eligible]
    for units, eligible in _pools(waiting, rules):
        own = replace(campaign, units=units, first_study=0, leaders=slice(None))
        yield from _as_treated(product, own, replace(rules, eligible=eligible))


def _with_stand_in(product: Product, stop: int) -> Product:
    """The periods before `stop`, and a last row to name as treated, which is never fitted.

    It lacks no value, so that no single unit's holes decide the periods of all the others.
    """

    def grown(table: np.ndarray, row: np.ndarray) -> np.ndarray:
        return np.vstack([table[:, :stop], row])

    never = np.zeros(stop, bool)
    return replace(
        product,
        outcome=grown(product.outcome, np.arange(stop)),
        absent=grown(product.absent, never),
        zeroed=None if product.zeroed is None else grown(product.zeroed, never),
    )


def _pools(units: Ints, rules: Rules) -> Iterator[tuple[Ints, Mask]]:
    """Candidates that are no donors, with who may be theirs: nobody of their own group."""
    eligible = rules.eligible.copy()
    eligible[units] = False
    groups = np.arange(len(eligible)) if rules.groups is None else rules.groups
    barred = np.where(np.isin(groups[units], groups[eligible]), groups[units], -1)
    for group in np.unique(barred):
        yield units[barred == group], eligible & (groups != group)


def _as_treated(product: Product, campaign: Campaign, rules: Rules) -> Iterator[Rehearsal | Missed]:
    for found in form_cohorts(product, campaign, rules):
        if isinstance(found, Unfit):
            yield Missed(campaign.units[[found.study.number]], found.reason)
        else:
            units = campaign.units[[study.number for study in found.studies]]
            yield Rehearsal(found, units, found.treated, [study.notes for study in found.studies])
