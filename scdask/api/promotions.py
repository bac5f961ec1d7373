"""`scdask.promotions`. The command's flags are made from this signature, so imports are light."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from scdask._options import Workers
from scdask._wording import worded_errors

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from scdask.results.promoted.result import PromotionResult


@worded_errors()
def promotions(
    panel: Any,
    *,
    calendar: Any = None,
    products: Any = None,
    stores: Any = None,
    category: str | None = None,
    margin: float | None = None,
    after: int | None = None,
    min_discount: float = 0.1,
    only: Any = None,
    level: float = 0.95,
    seed: int = 0,
    unit: str = "store",
    time: str = "day",
    outcome: str = "quantity",
    product: str | None = None,
    promoted: Any = None,
    cost: str | None = None,
    out: str | os.PathLike[str] | None = None,
    reuse: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: Workers = None,
    dry_run: bool = False,
    **reading: Any,
) -> PromotionResult | pd.Series:
    """Estimate what every promotion of a chain sold and earned, against a baseline of clean sales.

    Parameters
    ----------
    panel
        A panel that `ingest` wrote, or a table or Dataset as `scdask.placebo` takes it. Prices are
        the variables ``price`` and, if there is one, ``regular_price``.
    calendar
        A file or DataFrame with ``product, start, end`` and perhaps ``store``; without a store, a
        row means all. By default, campaigns are found from prices and `promoted`.
    products, stores
        Files or DataFrames whose first column is the id. A column such as ``name`` or
        ``description`` names them in reports.
    category
        A column of `products`, or else of the data. A product's category is then no control for
        it, and what its siblings lose is estimated.
    margin
        Where costs are unknown: ``0.3`` says that a unit costs 70% of its regular price.
    after
        How many periods after a promotion may show a dip, and so are not clean. By default, a week.
    min_discount
        The least share off the regular price that is a promotion.
    only
        The products to study, one or a list. All still serve as controls.
    level, seed
        Of the intervals, and of the choice of placebo windows.
    unit, time, outcome, product
        The columns or dimensions of a table or a Dataset.
    promoted, cost
        The columns that mark features or displays, and that of a unit's cost. A panel knows those
        that `ingest` was given.
    reuse
        An earlier run, or a folder of runs. Products whose earlier data are unchanged, and which
        have had no offer since, are taken over.
    out, client, scheduler, workers, dry_run, **reading
        As in `scdask.placebo`.

    Returns
    -------
    PromotionResult
        Or, for a dry run, a pandas Series with the size of the work.

    Raises
    ------
    InputError
        If the data or the request cannot be used, or there is no promotion.
    """
    arguments = dict(locals())
    from scdask.api.promotions_run import run_promotions
    from scdask.api.request import Request

    return run_promotions(Request(promotions, arguments))
