"""What every source becomes: units by periods, one product at a time."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Mask
from scdask._memory import require_memory
from scdask.io.time.calendar import Calendar

NO_PRODUCT = ""
PRICES = ("price", "regular_price")

_WORKING_COPIES = 3  # of a slab, while a study is laid out and fitted


@dataclass(frozen=True)
class Roles:
    """The names of the columns, variables or dimensions that a panel is made of."""

    unit: str
    time: str
    outcome: str
    product: str | None
    treatment: str | None

    @property
    def product_name(self) -> str:
        return "product" if self.product is None else self.product

    @property
    def by_flag(self) -> dict[str, str]:
        """The names that the source must have."""
        return {f"--{role}": name for role, name in vars(self).items() if name is not None}


@dataclass(frozen=True)
class Slab:
    """One product. Arrays are (units, periods) float64, NaN where there is no value."""

    outcome: Floats
    treatment: Floats | None = None
    """0, 1 or NaN."""
    price: Floats | None = None
    regular_price: Floats | None = None


class Panel(ABC):
    """A source of slabs on one list of units and one full calendar."""

    units: Sequence[str]
    """Ids in the slabs' row order."""
    products: Sequence[str]
    """Ids; ``[NO_PRODUCT]`` for a source without products."""
    calendar: Calendar
    notes: Sequence[str] = ()
    """What reading skipped or assumed, for the user."""
    location: str | None = None
    """The absolute path or URL that `read` opens; None when the data travel with the panel."""

    @abstractmethod
    def read(self, product: str, *, prices: bool = False) -> Slab:
        """One product's values, with its prices if they are wanted and the source has them."""

    @abstractmethod
    def portion(self, products: Sequence[str]) -> "Panel":
        """A panel that reads just these products and is cheap to send to a worker."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that changes when the data do, but not when they move."""

    def axes_digest(self) -> bytes:
        """The part of a fingerprint that covers the labels."""
        labels = (list(self.units), list(self.products), self.calendar.format.kind)
        return hashlib.sha256(repr(labels).encode() + self.calendar.keys.tobytes()).digest()


def slab_fields(available: Iterable[str], prices: bool) -> list[str]:
    """The fields of a slab that a read fills."""
    return [field for field in available if prices or field not in PRICES]


def cell_text(unit: str, period: str, product: str) -> str:
    return f"{unit!r} at {period}" + (f" for product {product!r}" if product else "")


def not_binary(treatment: Floats) -> Mask:
    return (treatment != 0) & (treatment != 1) & ~np.isnan(treatment)


def require_slab_memory(units: Sequence[str], calendar: Calendar, fields: int, rows: int) -> None:
    """Refuse a panel of which even one product would not fit in memory."""
    cells = len(units) * len(calendar)
    remedy = "Study fewer units or periods, or use a machine with more memory."
    if 20 * rows < cells:
        remedy = (
            f"Only {rows:,} cells have a row, so --unit probably names a timestamp or a receipt "
            f"number (its first id is {units[0]!r}), or --time is not the period."
        )
    require_memory(
        8 * cells * (fields + _WORKING_COPIES),
        f"A panel of {len(units):,} units by {len(calendar):,} periods",
        remedy,
    )
