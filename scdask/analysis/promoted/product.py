"""What both passes do first with a product: lay out its cells, and fit the clean ones."""

from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Floats
from scdask.design.aggregates import Aggregates
from scdask.design.promoted.layout import CellLayout, PromotionRules, lay_out
from scdask.design.promoted.sales import Sales
from scdask.design.schedule import Spells
from scdask.methods._baseline.controls import Controls
from scdask.methods._baseline.two_way import TwoWay, fit_two_way
from scdask.panel.model import Slab


@dataclass(frozen=True)
class ProductItem:
    """What a task is told of one product."""

    product: str
    number: int
    calendar: Spells | None
    left_out: Controls | None = None
    """Of itself, or of its whole category."""
    pressure: Floats | None = None
    """(periods,) its siblings' extra units, as a share of the sales that those could come from."""
    digest: int | None = None
    """Of its data, for ``--reuse``."""


@dataclass(frozen=True)
class CleanFit:
    sales: Sales
    layout: CellLayout
    two_way: TwoWay
    aggregates: Aggregates

    @classmethod
    def of(cls, slab: Slab, item: ProductItem, rules: PromotionRules) -> "CleanFit":
        aggregates = Aggregates(slab.outcome)
        if aggregates.certain.any():  # their sales would count twice
            outcome = np.where(aggregates.certain[:, None], np.nan, slab.outcome)
            slab = replace(slab, outcome=outcome)
        sales = Sales.of(slab, rules.promoted, rules.pace)
        layout = lay_out(sales, item.calendar, rules)
        return cls(sales, layout, fit_two_way(sales.units, layout.clean, sales.present), aggregates)

    @property
    def n_known(self) -> int:
        return int(np.count_nonzero(self.two_way.known))
