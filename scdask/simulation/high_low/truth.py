"""The truth about a high-low chain: as tasks hand it back, and as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scdask.simulation.chain import RetailChain, Truth
from scdask.simulation.high_low.campaigns import ProductPlan
from scdask.simulation.high_low.sales import ProductSales
from scdask.simulation.high_low.switching import Pull

_EFFECTS = {
    **dict.fromkeys(("product", "start", "end", "n_stores"), np.int64),
    "discount": np.float64,
    **dict.fromkeys(("feature", "units", "baseline", "cumulative"), np.int64),
    **dict.fromkeys(("markdown", "extra_revenue", "extra_margin"), np.float64),
    **dict.fromkeys(("after", "siblings"), np.int64),
    "elasticity": np.float64,
}
_MONEY = ("markdown", "extra_revenue", "extra_margin")
_ALL_STORES = -1


def product_truth(plan: ProductPlan, sales: ProductSales, pulls: Sequence[Pull]) -> Truth:
    """The columns of its campaigns, their stores end to end, and its losses to siblings."""
    columns: Truth = {
        name: np.array([row[name] for row in sales.campaigns], dtype)
        for name, dtype in _EFFECTS.items()
        if name != "siblings"  # known only once they have all been drawn
    }
    listed = [[_ALL_STORES] if one.is_chain_wide else one.stores for one in plan.campaigns]
    return columns | {
        "n_listed": np.array([len(stores) for stores in listed], np.int64),
        "listed": np.concatenate([np.zeros(0, np.int64), *listed]),
        "lost": sales.lost,
        "lost_to_product": np.array([pull.product for pull in pulls], np.int64),
        "lost_to_start": np.array([pull.campaign.days.start for pull in pulls], np.int64),
    }


def effects_table(chain: RetailChain, truth: Truth) -> pd.DataFrame:
    """A row for each campaign."""
    keys = truth["product"] * chain.days + truth["start"]  # ascending
    takers = np.searchsorted(keys, truth["lost_to_product"] * chain.days + truth["lost_to_start"])
    columns = truth | {"siblings": -np.bincount(takers, truth["lost"], len(keys)).astype(np.int64)}
    # Money is whole cents but for rounding errors. Adding 0 turns -0.0 into 0.0.
    columns |= {name: truth[name].round(2) + 0.0 for name in _MONEY}
    return chain.labelled(pd.DataFrame({name: columns[name] for name in _EFFECTS}))


def calendar_table(chain: RetailChain, truth: Truth) -> pd.DataFrame:
    """A row for each campaign and store, or one without a store if all take part."""
    product, start, end = (
        np.repeat(truth[name], truth["n_listed"]) for name in ("product", "start", "end")
    )
    stores = truth["listed"]
    table = pd.DataFrame({"product": product, "store": stores, "start": start, "end": end})
    return chain.labelled(table)
