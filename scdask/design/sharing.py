"""Which of a campaign's treated units are alike enough to share one set of placebos."""

import numpy as np

from scdask._arrays import Ints, Mask, alike
from scdask.design import missing
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign, Window

# Beyond these, a placebo's errors say little about the unit's.
_MOST_LACKING = 0.1  # share of the cohort's fitted periods
_LAST, _MOST_OF_LAST = 10, 0.5  # the same for the periods just before the start
_MOST_OTHER_DONORS = 0.1  # share of its own donors that the cohort would not have


def own_periods(product: Product, window: Window, rules: Rules, units: Ints) -> Mask:
    """(units, periods) the fitted and treated periods that each treated unit can use."""
    fit = rules.fit_span(window.start)
    usable = np.zeros((len(units), product.absent.shape[1]), bool)
    usable[:, fit] = ~product.treated[units, fit] if rules.skip_earlier else True
    usable[:, window.periods] = True
    return usable & ~product.absent[units]


def partition(product: Product, campaign: Campaign, rules: Rules) -> list[Ints]:
    """Positions in ``campaign.units``, cohort by cohort."""
    usable = own_periods(product, campaign, rules, campaign.units)
    groups = alike(usable)
    if rules.own_placebos or len(groups) == 1:
        return groups

    periods = np.r_[rules.fit_span(campaign.start), campaign.periods]
    untreated = np.flatnonzero(rules.eligible & ~product.treated[:, campaign.periods].any(axis=1))
    holes = product.absent[untreated][:, periods]
    absent: Mask = holes[missing.count(holes, axis=1) < len(periods)]
    patterns = np.asarray(usable[[group[0] for group in groups]].take(periods, axis=1))
    patterns &= missing.covered_periods(absent)
    n_fitted = int(np.searchsorted(periods, campaign.start))

    cohorts = []
    waiting: Ints = np.arange(len(groups))
    while len(waiting):
        joins = _can_share(patterns[waiting], absent, n_fitted, rules)
        if not joins.any():  # the fullest may be what sets the others apart
            fullest = waiting[np.argmax(patterns[waiting].sum(axis=1))]
            joins = np.array([np.array_equal(patterns[at], patterns[fullest]) for at in waiting])
            if not _has_both(patterns[[fullest]], n_fitted)[0]:
                joins = waiting == fullest
        cohorts.append(np.sort(np.concatenate([groups[at] for at in waiting[joins]])))
        waiting = waiting[~joins]
    return sorted(cohorts, key=lambda members: members[0])


def _can_share(patterns: Mask, absent: Mask, n_fitted: int, rules: Rules) -> Mask:
    """(patterns,) which are close to the periods that any of them has."""
    joint = np.asarray(patterns.any(axis=0))
    fitted = patterns[:, :n_fitted][:, joint[:n_fitted]]
    last = fitted[:, -_LAST:]
    pools = missing.complete_donors(absent, np.vstack([joint, patterns]), n_fitted, rules.missing)
    return np.asarray(
        _has_both(patterns, n_fitted)
        & ((~fitted).sum(axis=1) <= _MOST_LACKING * fitted.shape[1])
        & ((~last).sum(axis=1) <= _MOST_OF_LAST * last.shape[1])
        & ((pools[1:] & ~pools[0]).sum(axis=1) <= _MOST_OTHER_DONORS * pools[1:].sum(axis=1))
    )


def _has_both(patterns: Mask, n_fitted: int) -> Mask:
    """(patterns,) which have a period to fit and one to score."""
    return np.asarray(patterns[:, :n_fitted].any(axis=1) & patterns[:, n_fitted:].any(axis=1))
