"""False alarms of the pooled test, on staggered campaigns that had no effect.

python -m benchmarks.pooled_alarms

Each campaign has 60 stores and 150 days, and treats some for 14 days from one of four starts.
Stores are simulated, and drawn from Rossmann's if SCDASK_DATA names the folder of public panels.
"""

import logging
import os

import numpy as np
import pandas as pd
import xarray as xr

import scdask
from benchmarks.methods import rossmann_panel
from benchmarks.panels import count_panel

CAMPAIGNS, STORES, DAYS, STARTS, LENGTH = 400, 60, 150, (110, 118, 126, 134), 14
METHODS = ["did", "adh", "lasso"]


def false_alarms(panels: list[np.ndarray], n_treated: int) -> pd.Series:
    """By method, the share of campaigns that a test at 10% rejects."""
    coords = {"product": range(CAMPAIGNS), "store": range(STORES), "day": range(DAYS)}
    episodes = pd.DataFrame(
        [(p, unit, STARTS[unit % 4]) for p in range(CAMPAIGNS) for unit in range(n_treated)],
        columns=["product", "store", "start"],
    ).assign(end=lambda rows: rows["start"] + LENGTH - 1)
    source = xr.DataArray(np.stack(panels), coords, name="quantity")
    pooled = scdask.placebo(source, episodes=episodes, method=METHODS, pool="product").pooled
    return (pooled["p_value"] <= 0.1).groupby(pooled["method"]).mean()[METHODS]


def main() -> None:
    logging.getLogger("scdask").setLevel(logging.ERROR)
    sources = {"simulated": [count_panel(STORES, DAYS, seed=s).values for s in range(CAMPAIGNS)]}
    if "SCDASK_DATA" in os.environ:
        sales, rng = rossmann_panel().values, np.random.default_rng(0)
        sources["Rossmann"] = [
            sales[rng.choice(len(sales), STORES, replace=False), first : first + DAYS]
            for first in rng.integers(sales.shape[1] - DAYS, size=CAMPAIGNS)
        ]
    print(f"| stores | treated | {' | '.join(METHODS)} |\n|{'---|' * (2 + len(METHODS))}")
    for name, panels in sources.items():
        for n_treated in (3, 20):
            shares = " | ".join(f"{share:.1%}" for share in false_alarms(panels, n_treated))
            print(f"| {name} | {n_treated} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
