"""What every source becomes: units by periods, one product at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from scdask._arrays import Floats
from scdask.panel.calendar import Calendar

NO_PRODUCT = ""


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
