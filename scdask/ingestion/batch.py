"""A batch of rows, after the rules for empty cells, returns and prices."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from scdask._arrays import Floats
from scdask._notes import Note
from scdask.ingestion.keys import Coded, read_ids, read_periods
from scdask.ingestion.request import IngestRequest
from scdask.io.tables import Table
from scdask.panel.store.row_rules import Rule


@dataclass
class Findings:
    """What reading met, apart from the rows."""

    rows: Counter[str] = field(default_factory=Counter)
    """How many each rule touched."""
    clocks: set[int] = field(default_factory=set)
    notes: dict[Note, None] = field(default_factory=dict)
    skipped: dict[Rule, str] = field(default_factory=dict)
    """For each rule that skips rows, a file in which it did."""

    def add(self, other: "Findings") -> None:
        self.rows += other.rows
        self.clocks |= other.clocks
        self.notes |= other.notes
        self.skipped |= other.skipped


@dataclass(frozen=True)
class Batch:
    """Rows with all their keys and a quantity."""

    products: Coded
    stores: Coded
    times: Coded
    quantities: Floats
    prices: Floats
    """(kinds, rows): the price paid and the regular price; NaN where they are not to count."""

    def __len__(self) -> int:
        return len(self.quantities)


def read_batch(table: Table, request: IngestRequest, findings: Findings) -> Batch | None:
    """A table's usable rows; None if it has none."""
    findings.notes |= dict.fromkeys(table.notes)
    findings.rows.update({Rule.READ: len(table) + table.blank_rows, Rule.EMPTY: table.blank_rows})
    if not len(table):
        return None
    periods = read_periods(table, request.time)
    findings.clocks |= periods.clocks
    zone_rule = Rule.MOVED_ZONE if table.spelling.time.zone else Rule.OWN_ZONE
    findings.rows[zone_rule] += periods.zoned_rows
    keys = [read_ids(table, request.product), read_ids(table, request.store), periods.coded]
    quantities = table.numbers(request.quantity)
    prices = np.empty((len(request.price_columns), len(table)))
    for kind, column in enumerate(request.price_columns):
        prices[kind] = table.numbers(column)
    if np.isnan(quantities.min()) or any(key.codes.min() < 0 for key in keys):
        has_keys = np.logical_and.reduce([key.codes >= 0 for key in keys])
        kept = has_keys & ~np.isnan(quantities)
        for rule, skipped in ((Rule.NO_KEY, ~has_keys), (Rule.NO_QUANTITY, has_keys > kept)):
            if skipped.any():
                findings.rows[rule] += _count(skipped)
                findings.skipped[rule] = table.origin
        if not kept.any():
            return None
        keys = [key.where(kept) for key in keys]
        quantities, prices = quantities[kept], prices.compress(kept, axis=1)
    _clear_prices(quantities, prices, findings.rows)
    if request.revenue is not None:
        prices[0] /= quantities
    return Batch(keys[0], keys[1], keys[2], quantities, prices)


def _clear_prices(quantities: Floats, prices: Floats, counts: Counter[str]) -> None:
    """Leave a price only where something was sold for more than nothing."""
    is_sale = quantities > 0
    if not is_sale.all():
        counts[Rule.RETURNS] += _count(quantities < 0)
        counts[Rule.ZERO_QUANTITY] += _count(quantities == 0)
    for kind, price in enumerate(prices):
        cleared = np.flatnonzero(~(is_sale & (price > 0)))
        unpriced = price[cleared[is_sale[cleared]]]
        price[cleared] = np.nan
        if kind == 0:
            counts[Rule.NO_PRICE] += _count(np.isnan(unpriced))
            counts[Rule.ZERO_PRICE] += _count(unpriced <= 0)
        else:
            counts[Rule.NO_REGULAR] += len(unpriced)


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))
