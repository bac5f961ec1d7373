"""`scdask.power`."""

import os
from typing import TYPE_CHECKING, Any, Literal

from scdask.analysis.power_tables import conclude
from scdask.api.files import require_writable, write_table
from scdask.api.power_request import PowerRequest, plan_rehearsals
from scdask.engine.rehearsing import rehearse_all
from scdask.execution.placement import Workers, check_placement, open_runner
from scdask.results.power import PowerResult

if TYPE_CHECKING:
    from distributed import Client


def power(
    source: Any,
    *,
    candidate: Any = None,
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
    transform: Literal["none", "log1p"] = "none",
    donor: Any = None,
    exclude: Any = None,
    groups: Any = None,
    missing: Literal["auto", "drop", "zero", "error"] = "auto",
    max_donors: int | None = None,
    max_placebos: int | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    level: float = 0.95,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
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
        A CSV or Parquet file to write the summary to.

    Returns
    -------
    PowerResult

    Raises
    ------
    InputError
        If the data or the request cannot be used, or no candidate can be tried.
    """
    request = PowerRequest.from_arguments(locals())
    question = request.question()
    check_placement(client, scheduler, workers)
    if out is not None:
        require_writable(out)
    plan, rules, casting = plan_rehearsals(request)
    with open_runner(client, scheduler, workers, seconds=plan.estimate.seconds) as runner:
        records = rehearse_all(plan, rules, casting, runner)
    result = conclude(plan, records, question)
    if out is not None:
        write_table(result.summary, out)
    return result
