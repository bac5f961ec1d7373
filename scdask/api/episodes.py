"""`scdask.find_episodes`."""

import logging
import os
from collections import Counter
from typing import TYPE_CHECKING, Any

import pandas as pd

from scdask._errors import InputError, counted
from scdask._storage import Folder, absolute
from scdask.api.files import require_writable, write_table
from scdask.api.planning import find_ids
from scdask.engine.runners import Workers, open_runner
from scdask.panel.access import require_reach
from scdask.panel.episodes import SECONDS_A_CELL, Thresholds, search
from scdask.panel.model import Panel
from scdask.panel.sources import open_source
from scdask.panel.tables import ReadOptions
from scdask.panel.version import read_root, require_whole

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("scdask")


def find_episodes(
    panel: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    only: Any = None,
    min_discount: float = 0.1,
    min_history: int | None = None,
    min_controls: int = 10,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: Workers = None,
) -> pd.DataFrame:
    """Find the discounts of each store and product that can be studied.

    Parameters
    ----------
    panel
        The path or URL of a panel with prices, or a Dataset such as `open_panel` gives.
    out
        Also write the table here: as Parquet if the name ends so, and otherwise as CSV.
    only
        A product to search, or a list of them. By default, all.
    min_discount
        How far under the regular price an episode starts. It lasts while half of that remains.
    min_history
        The periods with a value that must precede it. By default 28 days or 26 weeks.
    min_controls
        The stores that must keep their regular price through it, and just before.
    client, scheduler, workers
        Where to run, as in `scdask.placebo`.

    Returns
    -------
    pandas.DataFrame
        ``product, store, start, end``, as ``placebo(episodes=...)`` takes them, and the deepest
        ``discount``, the ``regular_price`` and ``n_controls``.
    """
    limits = Thresholds(min_discount, min_history, min_controls)
    source = _opened(panel)
    products = _chosen(source, only)
    if out is not None:
        require_writable(out)
    seconds = SECONDS_A_CELL * len(products) * len(source.units) * len(source.calendar)
    with open_runner(client, scheduler, workers, seconds=seconds) as runner:
        if source.location:
            require_reach(runner, source.location)
        episodes, left_out = search(source, products, limits, runner)
    _report(episodes, left_out)
    if out is not None:
        write_table(episodes, out)
    return episodes


def _opened(panel: Any) -> Panel:
    if isinstance(panel, str | os.PathLike):
        folder = Folder(absolute(panel))
        if not folder.exists(".zgroup"):
            require_whole(folder, read_root(folder))
    elif not hasattr(panel, "data_vars"):
        raise InputError(
            f"A {type(panel).__name__} is not a panel. Give the path that `ingest` wrote, or a "
            "Dataset with quantity and price over store, product and day."
        )
    names = {"unit": "store", "time": "day", "outcome": "quantity"}
    return open_source(panel, **names, product=None, treatment=None, options=ReadOptions())


def _chosen(panel: Panel, only: Any) -> list[str]:
    places = find_ids(panel.products, "product", "only", only)
    return [panel.products[place] for place in places] or list(panel.products)


def _report(episodes: pd.DataFrame, left_out: Counter[str]) -> None:
    for reason, count in left_out.items():
        log.info(f"Left out {counted(count, 'discount')} that {reason}.")
    if episodes.empty:
        remedy = "Lower the limits named above." if left_out else "Try a lower --min-discount."
        log.warning(f"No episodes were found. {remedy}")
