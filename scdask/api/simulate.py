"""`scdask.simulate`."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from numbers import Integral
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from scdask._errors import InputError, listing
from scdask._options import Workers, flag
from scdask._storage import Folder, absolute, filesystem, writing_to
from scdask.api.files import require_writable, write_table
from scdask.execution.placement import open_runner
from scdask.ingestion.spill import MOST_CELLS
from scdask.simulation.chain import RetailChain
from scdask.simulation.scenarios import draw_scenario
from scdask.simulation.writing import seconds_for, write_lines, write_panel

if TYPE_CHECKING:
    from distributed import Client

_DEFAULTS = {"stores": 60, "products": 20, "days": 200, "campaigns": 1, "daily_sales": 3.0}
_RECIPE, _EFFECTS, _PANEL, _LINES = "chain.json", "effects.csv", "panel.zarr", "transactions"
_ALL = (_EFFECTS, _PANEL, _LINES)


def simulate(
    out: str | os.PathLike[str] | None = None,
    *,
    scenario: str | None = None,
    stores: int | None = None,
    products: int | None = None,
    days: int | None = None,
    campaigns: int | None = None,
    daily_sales: float | None = None,
    format: Literal["parquet", "csv", "zarr"] | None = None,
    seed: int = 0,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: Workers = None,
) -> pd.DataFrame:
    """Make data with known effects: one of the paper's scenarios, or a chain's sales.

    Parameters
    ----------
    out
        For a scenario, a CSV or Parquet file to write as well. For a chain, the folder or URL
        that gets ``effects.csv`` and either ``transactions/`` or ``panel.zarr``.
    scenario
        ``"A"`` to ``"F"``. Without it, a chain is simulated.
    stores, products, days
        The chain's size: by default 60, 20 and 200.
    campaigns
        Discounts per product, each in a tenth of the stores: by default 1.
    daily_sales
        The daily sales of the median product in the median store: by default 3.
    format
        Till lines as ``"parquet"`` (the default) or ``"csv"``, or a panel as ``"zarr"``.
    seed
        The same seed gives the same sales, in every format and on any number of workers.
    client, scheduler, workers
        Where to run, as in `scdask.placebo`.

    Returns
    -------
    pandas.DataFrame
        For a scenario, ``store, day, quantity, treatment, counterfactual``. For a chain, the true
        effects: ``product, store, start, end, discount, counterfactual, effect, cumulative``.
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"--seed takes a whole number from 0, not {seed!r}.")
    sizes = dict(zip(_DEFAULTS, (stores, products, days, campaigns, daily_sales), strict=True))
    given = {name: value for name, value in sizes.items() if value is not None}
    if scenario is not None:
        if flags := [flag(name) for name in [*given, *["format"] * (format is not None)]]:
            raise InputError(f"A scenario is fixed but for its seed. Leave out {listing(flags)}.")
        return _scenario_table(str(scenario), seed, out)
    if out is None:
        raise InputError("Give --out, a folder for the chain, or --scenario with one of A to F.")
    if format not in (None, "parquet", "csv", "zarr"):
        raise InputError(f"--format takes parquet, csv or zarr, not {format!r}.")
    chain = RetailChain(**(_DEFAULTS | given), seed=seed)
    if chain.stores * chain.days > MOST_CELLS:
        raise InputError(f"--stores times --days may be at most {MOST_CELLS:,}. Lower one of them.")
    folder, as_panel = Folder(absolute(out)), format == "zarr"
    with open_runner(client, scheduler, workers, seconds=seconds_for(chain, as_panel)) as runner:
        _claim(folder, chain, _PANEL if as_panel else _LINES)
        runner.require_reach(f"{folder.url}/{_RECIPE}", folder.url)
        if as_panel:
            parts = write_panel(chain, f"{folder.url}/{_PANEL}", runner)
        else:
            parts = write_lines(
                chain, Folder(f"{folder.url}/{_LINES}"), format or "parquet", runner
            )
    effects = chain.effects_table(parts)
    write_table(effects, f"{folder.url}/{_EFFECTS}")
    return effects


def _scenario_table(name: str, seed: int, out: str | os.PathLike[str] | None) -> pd.DataFrame:
    drawn = draw_scenario(name, seed)
    n_units, n_periods = drawn.outcomes.shape
    treatment = np.zeros(drawn.outcomes.shape, np.int64)
    treatment[0, drawn.n_pre :] = 1
    columns = {
        "store": np.repeat(["treated", *(f"donor{k:03}" for k in range(1, n_units))], n_periods),
        "day": np.tile(np.arange(1, n_periods + 1), n_units),
        "quantity": drawn.outcomes.ravel(),
        "treatment": treatment.ravel(),
        "counterfactual": np.vstack([drawn.counterfactual, drawn.outcomes[1:]]).ravel(),
    }
    table = pd.DataFrame(columns)
    if out is not None:
        require_writable(out)
        write_table(table, out)
    return table


def _claim(folder: Folder, chain: RetailChain, sales: str) -> None:
    """Make room for the `sales`. Only what an earlier simulation wrote is ours to delete."""
    store, path = filesystem(folder.url)
    if store.isfile(path):
        raise InputError(f"{folder} is a file, and a chain needs a folder. Choose another --out.")
    names, files = folder.names(), [_EFFECTS, sales]
    earlier = []
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        earlier = [name for name in json.loads(folder.read(_RECIPE))["files"] if name in _ALL]
    ours = {*earlier, _RECIPE} if earlier else set()
    if taken := [name for name in (*files, _RECIPE) if name in names and name not in ours]:
        raise InputError(f"{folder} already holds {listing(taken)}. Choose a new folder for --out.")
    with writing_to(folder):
        for name in earlier:
            folder.remove(name)
        recipe = json.dumps(asdict(chain) | {"files": files}, indent=1, default=float)
        folder.write(_RECIPE, recipe.encode())
