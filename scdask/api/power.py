"""`scdask.power`. The command's flags are made from this signature, so imports here are light."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from scdask._options import Alternative, Missing, Scale, Transform, Workers
from scdask._wording import worded_errors

if TYPE_CHECKING:
    from distributed import Client

    from scdask.results.power import PowerResult


@worded_errors()
def power(
    source: Any,
    *,
    candidate: Any = None,
    together: bool = False,
    length: Any = None,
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
    exclude: Any = None,
    groups: Any = None,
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
) -> PowerResult:
    """Find the smallest lift that a test in each unit would detect, and rank the units by it.

    The placebo test is run on past windows, with each candidate as the one treated unit.
    `candidate`, `length` and `lift` take one value or a list. Keywords that are not described
    here are those of `scdask.placebo`; give the ones that the real test will have.

    Parameters
    ----------
    source
        A path or URL of a table or a Zarr panel, a DataFrame, or an xarray DataArray or Dataset.
    candidate
        The units in which the test could run. By default, all.
    together
        Try the candidates as one group, and not each alone.
    length
        The periods that the test would last. By default 14, or a tenth of the data if less.
    lift
        Where to give the power: shares of the outcome, such as ``0.05`` or ``"5%"``. By default,
        steps from 0 to 100%, which go down under the alternative ``"less"``.
    target
        The power that makes a lift detectable.
    windows
        How many past windows to try at most. They follow each other, up to `end`.
    history
        Fit on this many periods before each window. By default, on all from `fit_start` on; the
        windows then keep to the later half of the data.
    fit_start, end
        The first and the last period to use.
    treatment, episodes
        Past promotions, as a 0/1 column or a table. In a window that one touches, its unit is
        neither a candidate nor a donor.
    out
        A CSV or Parquet file to write the summary to. Until then, finished work is kept in a
        folder beside it, so that the same call resumes after an interruption.

    Returns
    -------
    PowerResult

    Raises
    ------
    InputError
        If the data or the request cannot be used, or no candidate can be tried.
    """
    arguments = dict(locals())
    from scdask.api.power_run import run_power
    from scdask.api.request import Request

    return run_power(Request(power, arguments))
