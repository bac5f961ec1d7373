"""Get a panel's data to the workers: they read it themselves, or the client sends it."""

import logging
from collections.abc import Callable, Sequence

from scdask._errors import RunError
from scdask._runner import Runner
from scdask._storage import redacted
from scdask.panel.model import Panel, Slab


def portioner(panel: Panel, runner: Runner, *, prices: bool) -> Callable[[Sequence[str]], Panel]:
    """A function from products to a panel that the runner's workers can read them from."""
    if panel.location is None or runner.reaches(panel.location):
        return panel.portion
    if "://" in panel.location and not panel.location.startswith(("file://", "memory://")):
        raise RunError(
            f"Some workers cannot reach the panel at {redacted(panel.location)}. Give every worker "
            "the endpoint and credentials that this client has, and the store's package (for S3, "
            "scdask[s3])."
        )
    logging.getLogger("scdask").warning(
        "Some workers cannot reach the panel at %s, so this client reads each product and sends "
        "it. For a large sweep, put the panel on storage that the workers share.",
        panel.location,
    )
    return lambda products: _Relayed(panel, products, prices)


class _Relayed(Panel):
    """Some products of a panel, already read."""

    def __init__(self, panel: Panel, products: Sequence[str], prices: bool) -> None:
        self.units, self.calendar, self.products = panel.units, panel.calendar, products
        self._slabs = {product: panel.read(product, prices=prices) for product in products}

    def read(self, product: str, *, prices: bool = False) -> Slab:
        return self._slabs[product]

    def portion(self, products: Sequence[str]) -> Panel:
        return self

    def fingerprint(self) -> str:
        raise NotImplementedError("only the client fingerprints a panel, and it has the original")
