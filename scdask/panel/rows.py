"""A panel held as the rows of a table, spread out one product at a time."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.io.time.calendar import Calendar
from scdask.panel.model import Panel, Slab, slab_fields


@dataclass(frozen=True)
class ProductRows:
    """Rows of a table. In a panel they are one product's, in the order of their cells."""

    cells: Ints
    """``unit * periods + period``"""
    values: Mapping[str, Floats]
    """By the name of the slab's field."""

    def __getitem__(self, chosen: Ints | slice) -> "ProductRows":
        values = {field: column[chosen] for field, column in self.values.items()}
        return ProductRows(self.cells[chosen], values)


@dataclass(eq=False)
class RowPanel(Panel):
    """Takes memory by the row, however many products and empty cells there are."""

    units: Sequence[str]
    calendar: Calendar
    rows: Mapping[str, ProductRows]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.products = list(self.rows)

    def read(self, product: str, *, prices: bool = False) -> Slab:
        rows = self.rows[product]
        fields = slab_fields(rows.values, prices)
        return Slab(**{field: self._spread(rows.cells, rows.values[field]) for field in fields})

    def _spread(self, cells: Ints, values: Floats) -> Floats:
        grid = np.full((len(self.units), len(self.calendar)), np.nan)
        grid.reshape(-1)[cells] = values
        return grid

    def portion(self, products: Sequence[str]) -> "RowPanel":
        return replace(self, rows={product: self.rows[product] for product in products})

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.axes_digest())
        for rows in self.rows.values():
            digest.update(f"{len(rows.cells)} {list(rows.values)}".encode())
            for array in (rows.cells, *rows.values.values()):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()
