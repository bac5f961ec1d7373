"""What an ingest is asked to do."""

from dataclasses import dataclass

from scdask._errors import InputError
from scdask.io.ids import folded


@dataclass(frozen=True, kw_only=True)
class IngestRequest:
    """The columns and flags, as `scdask.ingest` describes them."""

    store: str
    product: str
    time: str
    quantity: str
    price: str | None = None
    revenue: str | None = None
    regular_price: str | None = None
    freq: str | None = None
    absent: str | None = None

    def __post_init__(self) -> None:
        if self.price is not None and self.revenue is not None:
            raise InputError("Give --price or --revenue, not both: each one sets the price.")
        if self.regular_price is not None and self.price is None and self.revenue is None:
            raise InputError("--regular-price needs the price paid. Add --price or --revenue.")
        if self.freq not in (None, "D", "W"):
            raise InputError(f"--freq takes D or W, not {self.freq!r}.")
        if self.absent not in (None, "zero", "missing"):
            raise InputError(f"--absent takes zero or missing, not {self.absent!r}.")
        flags: dict[str, str] = {}
        for flag in ("store", "product", "time", "quantity"):
            if not isinstance(column := getattr(self, flag), str):
                raise InputError(f"--{flag} takes the name of a column, not {column!r}.")
            if (other := flags.setdefault(folded(column), flag)) != flag:
                raise InputError(f"--{other} and --{flag} both name {column!r}. Give each its own.")

    @property
    def price_columns(self) -> list[str]:
        """The sources of the panel's price and regular price, as far as it has them."""
        named = (self.price, self.revenue, self.regular_price)
        return [column for column in named if column is not None]

    @property
    def columns(self) -> list[str]:
        return [self.store, self.product, self.time, self.quantity, *self.price_columns]
