"""One product's data, read once for all of its campaigns."""

from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import counted, listing
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign
from scdask.panel.model import Panel
from scdask.panel.prices import is_cut, slab_prices


@dataclass(frozen=True)
class Product:
    """Arrays are (units, periods)."""

    panel: Panel
    outcome: Floats
    absent: Mask
    zeroed: Mask | None
    """Absent values that were read as zero."""
    treated: Mask
    prices: tuple[Floats, Floats] | None
    """The price paid and the regular one."""

    @classmethod
    def read(cls, panel: Panel, campaign: Campaign, rules: Rules) -> "Product":
        slab = panel.read(campaign.product, prices=rules.steady_prices)
        outcome, absent, zeroed = slab.outcome, np.isnan(slab.outcome), None
        if rules.missing == "zero":
            outcome, absent, zeroed = np.where(absent, 0.0, outcome), np.zeros_like(absent), absent
        prices = slab_prices(slab, panel.calendar) if rules.steady_prices else None
        return cls(panel, outcome, absent, zeroed, campaign.spells.mask(outcome.shape), prices)

    def price_cut(self, window: slice) -> Mask:
        """(units,) whose price is below the regular one at some time in the window."""
        if self.prices is None:
            return np.zeros(len(self.outcome), bool)
        return np.asarray(is_cut(*(price[:, window] for price in self.prices)).any(axis=1))

    def discount(self, unit: int, window: slice) -> float:
        """The unit's mean share off its regular price in periods with a sale, or NaN."""
        if self.prices is None:
            return np.nan
        paid, regular = (price[unit, window] for price in self.prices)
        known = (regular > 0) & ~np.isnan(paid) & (self.outcome[unit, window] > 0)
        return float(1 - (paid[known] / regular[known]).mean()) if known.any() else np.nan

    def name_units(self, rows: Ints, noun: str) -> str:
        """``2 donors (Ohio, Utah)``"""
        names = [self.panel.units[row] for row in rows[:_NAMED]]
        return _named(names, len(rows), noun)

    def name_periods(self, positions: Ints) -> str:
        """``2 periods (1971, 1980)``"""
        names = [self.panel.calendar.text(int(position)) for position in positions[:_NAMED]]
        return _named(names, len(positions), "period")

    def name_cells(self, cells: Mask, rows: Ints, positions: Ints) -> str:
        """``2 values (Ohio at 1971, Utah at 1980)``, for a mask over these rows and periods."""
        found = np.flatnonzero(cells)
        names = [
            f"{self.panel.units[rows[row]]} at {self.panel.calendar.text(int(positions[column]))}"
            for row, column in zip(*np.divmod(found[:_NAMED], len(positions)), strict=True)
        ]
        return _named(names, len(found), "value")


_NAMED = 5


def _named(first_names: list[str], count: int, noun: str) -> str:
    rest = f" and {count - _NAMED:,} more" if count > _NAMED else ""
    return f"{counted(count, noun)} ({listing(first_names)}{rest})"
