"""`scdask.markets`. The command's flags are made from this signature, so imports here are light."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from scdask._options import Alternative, Missing, Scale, Transform, Workers
from scdask._wording import worded_errors

if TYPE_CHECKING:
    from distributed import Client

    from scdask.results.markets.result import MarketResult


@worded_errors()
def markets(
    source: Any,
    *,
    size: Any = None,
    length: Any = None,
    include: Any = None,
    ineligible: Any = None,
    exclude: Any = None,
    max_share: float | None = None,
    cost_per_unit: float | None = None,
    budget: float | None = None,
    cells: int = 1,
    groups: Any = None,
    lift: Any = None,
    target: float = 0.8,
    windows: int = 10,
    history: int | None = None,
    fit_start: Any = None,
    end: Any = None,
    treatment: str | None = None,
    episodes: Any = None,
    unit: str = "store",
    time: str = "day",
    outcome: str = "quantity",
    product: str | None = None,
    only: Any = None,
    method: Any = "lasso",
    coordinates: Any = None,
    distances: Any = None,
    transform: Transform = "none",
    donor: Any = None,
    missing: Missing = "auto",
    max_donors: int | None = None,
    max_placebos: int | None = None,
    scale: Scale = "auto",
    alternative: Alternative = "two-sided",
    level: float = 0.95,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: Workers = None,
    **reading: Any,
) -> MarketResult:
    """Choose the units for a test that treats several together, and say what it would detect.

    Earlier periods choose the sets whose total the other units predict best. The latest windows,
    which that search never sees, give each one's detectable lift. Keywords that are not described
    here are those of `scdask.power`; give the ones that the real test will have.

    Parameters
    ----------
    source
        A path or URL of a table or a Zarr panel, a DataFrame, or an xarray DataArray or Dataset.
        Of several products, choose one with `only`.
    size, length
        The units to treat, and the periods that the test would last. Each takes one value or a
        list, and every pair is searched. `length` has the default of `scdask.power`.
    include
        Units that every design must have. Several cells get them in turn.
    ineligible, exclude
        Units that may not be treated. Ineligible ones are still donors; excluded ones are not.
    max_share
        The largest part of the total outcome that a cell may have, such as 0.2.
    cost_per_unit, budget
        The spend that buys one more unit of the outcome, and the most to spend on a cell. A design
        needs that cost times the extra outcome at its detectable lift.
    cells
        How many disjoint groups to design, each for its own treatment. None is a donor of another.
    groups
        Units that spill over on each other. Those near a cell are no donors, and in no other cell.
    out
        A folder to store the run in, which the same call resumes and `scdask.open_run` opens. A
        name that ends in ``.csv`` or ``.parquet`` gets the summary alone.

    Returns
    -------
    MarketResult

    Raises
    ------
    InputError
        If the data or the request cannot be used. Where no set meets the limits, it names the one
        that binds.
    """
    arguments = dict(locals())
    from scdask.api.markets_run import run_markets
    from scdask.api.request import Request

    return run_markets(Request(markets, arguments))
