"""A panel that ingest stored, as a source of slabs."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scdask._arrays import Floats
from scdask._errors import InputError, byte_size, counted, suggestion
from scdask._storage import Folder, explained
from scdask.io.time.calendar import Calendar
from scdask.io.time.parse import MOMENT, TimeFormat
from scdask.panel.model import Panel, Slab
from scdask.panel.prices import WeekNumbers
from scdask.panel.store import format as form
from scdask.panel.store.row_rules import EFFECTS, Rule
from scdask.panel.store.snapshot import Snapshot, arrays_of, read_root, slot_of

READINGS = {
    "zero": "till lines: no row is 0 where the store is open and carries the product",
    "missing": "period totals: no row is a missing value",
}


@dataclass(eq=False)
class StoredPanel(Panel):
    """Reads a product as one chunk of each variable."""

    snapshot: Snapshot
    units: Sequence[str]
    calendar: Calendar
    places: Mapping[str, int]
    """Each product's position in the store."""
    outcome: str
    _is_checked: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self.products = list(self.places)
        self.location = self.snapshot.folder.url

    def read(self, product: str, *, prices: bool = False) -> Slab:
        if not self._is_checked:  # after two appends, other chunks would have the same names
            self.snapshot.require_current()
            self._is_checked = True
        wanted = (
            self.snapshot.variables[1:] if prices and "price" in self.snapshot.variables else ()
        )
        found = {name: self._values(name, product) for name in wanted}
        return Slab(self._values(self.outcome, product), **found)

    def _values(self, name: str, product: str) -> Floats:
        values = np.empty((len(self.units), len(self.calendar)))
        self.snapshot.chunk(name, self.places[product], values)
        return values

    def portion(self, products: Sequence[str]) -> "StoredPanel":
        return replace(self, places={product: self.places[product] for product in products})

    def fingerprint(self) -> str:
        labels = b"".join(self.snapshot.coordinates().chunks().values())
        stated = f"{self.snapshot.attributes.get('digest')} {self.outcome}".encode()
        with explained(self.snapshot.folder.url):
            return hashlib.sha256(stated + labels + self.snapshot.checksums()).hexdigest()


def is_stored(url: str) -> bool:
    """Whether ingest began or made this, and no other tool has rearranged it since."""
    folder = Folder(url)
    root = read_root(folder)
    number = root.get("attributes", {}).get(form.VERSION_KEY)
    if number != form.VERSION:
        return number is not None
    if root.get("node_type") == form.UNFINISHED:
        return True
    slot = slot_of(arrays_of(folder, root))
    names = {name for name in folder.names() if not name.startswith(".")}
    is_plain = names <= {*form.DIMENSIONS, *form.VARIABLES, form.PRIVATE, form.METADATA}
    return slot is not None and is_plain and folder.exists(slot.ledger)


def open_stored(url: str, *, outcome: str = "quantity", treatment: str | None = None) -> Panel:
    snapshot = Snapshot.open(url)
    name = outcome.strip().lower()
    if name not in snapshot.variables:
        advice = suggestion(outcome, snapshot.variables)
        raise InputError(f"{snapshot.folder} has no variable {outcome!r} for --outcome. {advice}")
    if treatment is not None:
        raise InputError(
            f"{snapshot.folder} has no variable {treatment!r} for --treatment. "
            "Name the treated stores with --treated, or list them in a file for --episodes."
        )
    axes = snapshot.coordinates()
    places = {product: place for place, product in enumerate(axes.products)}
    return StoredPanel(
        snapshot, axes.stores, _calendar_of(axes.days, snapshot.attributes), places, name
    )


def _calendar_of(days: np.ndarray, attributes: form.Json) -> Calendar:
    """The calendar of a panel with these attributes."""
    spelt = TimeFormat(kind=attributes.get("time", "date" if days.dtype.kind == "M" else "number"))
    if days.dtype.kind == "M":
        return Calendar(days.astype(MOMENT), spelt)
    return (WeekNumbers if attributes.get("period") == "week" else Calendar)(days, spelt)


def describe(url: str, rows: Mapping[str, int] | None = None) -> dict[str, str]:
    """What a panel holds, label by label, and the `rows` of each rule: by default, all so far."""
    snapshot = Snapshot.open(url)
    axes, ledger, attributes = snapshot.coordinates(), snapshot.ledger(), snapshot.attributes
    calendar = _calendar_of(axes.days, attributes)
    periods = counted(len(calendar), attributes.get("period", "period"))
    facts = {
        "panel": f"{snapshot.folder} (format version {form.VERSION})",
        "stores": f"{len(axes.stores):,}",
        "products": f"{len(axes.products):,}",
        "calendar": f"{periods}, {calendar.text(0)} to {calendar.text(-1)}",
        "variables": ", ".join(snapshot.variables),
        "read as": READINGS.get(attributes.get("absent", ""), "unknown"),
        "closed": f"{np.count_nonzero(~ledger.is_open):,} of {ledger.is_open.size:,} store-periods",
        "files": f"{len(ledger.files):,}",
        "size": byte_size(snapshot.folder.size()),
    }
    counts = {rule: (rows or ledger.rows).get(rule) for rule in Rule}
    return facts | {rule: f"{count:,} {EFFECTS[rule]}" for rule, count in counts.items() if count}
