"""Sweeps over a chain of 576 stores and 476 days, with a discount for every product.

    python -m benchmarks.sweep scaling      one and two workers, 100 and 1,000 products
    python -m benchmarks.sweep overhead     the share of a many-cohort sweep that is fits

A simulated campaign covers a tenth of the stores, and a stated number of them is studied; the rest
drop out of the donors by their prices. Wall times are of the whole command, cluster start included.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import click
import dask.config
import dask.local
import pandas as pd

import scdask
from benchmarks.processes import Usage, measure
from scdask._storage import Folder
from scdask.design import product
from scdask.methods.registry import parse
from scdask.panel.store.reader import open_stored

STORES, DAYS = 576, 476


def simulate(folder: Path, products: int) -> Path:
    """A chain in this folder, unless an earlier call has left it there."""
    chain = folder / f"chain-{products}"
    if not (chain / "effects.csv").exists():
        scdask.simulate(
            chain, stores=STORES, products=products, days=DAYS, format="zarr", workers=2
        )
    return chain


def choose(chain: Path, products: int, stores: int) -> int:
    """Study the first `stores` of each campaign, for the first `products`. Returns how many."""
    effects = pd.read_csv(chain / "effects.csv", dtype=str)
    effects = effects[effects["product"].isin(effects["product"].unique()[:products])]
    studied = effects.groupby("product").head(stores)
    studied.to_csv(chain / "studied.csv", index=False)
    return len(studied)


def sweep(chain: Path, method: str, *flags: str) -> Usage:
    shutil.rmtree(chain / "run", ignore_errors=True)
    study = [str(chain / "panel.zarr"), f"--episodes={chain}/studied.csv", f"--method={method}"]
    return measure("-m", "scdask", "placebo", *study, f"--out={chain}/run", *flags)


class Stopwatch:
    """Sums the time spent in one function."""

    def __init__(self, owner: Any, name: str) -> None:
        self.seconds = 0.0
        function: Callable[..., Any] = getattr(owner, name)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            began = time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds += time.perf_counter() - began

        self.patch = patch.object(owner, name, timed)


def profile(panel: Path, episodes: Any, method: str, out: Path, **options: Any) -> pd.Series:
    """Seconds in reads, price kernels, fits and whole tasks, on one thread of this process."""
    reads = Stopwatch(type(open_stored(str(panel))), "read")
    prices = Stopwatch(product, "slab_prices")
    fits, tasks = Stopwatch(type(parse(method)), "fit"), Stopwatch(dask.local, "get_sync")
    with dask.config.set(scheduler="sync"), reads.patch, prices.patch, fits.patch, tasks.patch:
        scdask.placebo(panel, episodes=episodes, method=method, out=out, workers=0, **options)
    shutil.rmtree(out)
    return pd.Series({"reads": reads, "prices": prices, "fits": fits, "tasks": tasks}).map(
        lambda watch: watch.seconds
    )


def reads_and_kernels(chain: Path, method: str, sample: int) -> float:
    """Seconds for one product, from the first `sample` of them."""
    episodes = pd.read_csv(chain / "studied.csv", dtype=str)
    only = episodes["product"].unique()[:sample]
    arguments = (chain / "panel.zarr", episodes, method, chain / "sample")
    profile(*arguments, only=only[:1])  # loads the kernels
    return float(profile(*arguments, only=only)[["reads", "prices", "fits"]].sum()) / len(only)


def report(
    chain: Path, method: str, products: int, workers: int, usage: Usage, each: float
) -> None:
    stored, share = Folder(str(chain / "run")).size(), usage.wall * workers / (each * products)
    cells = [
        f"`{method}`",
        f"{products:,}",
        workers,
        usage,
        f"{stored / 1e9:.2f} GB",
        f"{share:.2f}",
    ]
    click.echo(f"| {' | '.join(map(str, cells))} |")


HEADER = (
    "| method | products | workers | time, peak of a process | stored | over reads and kernels |\n"
    "|---|---|---|---|---|---|"
)
main = click.Group(help=__doc__)
folder_option = click.option(
    "--folder", type=click.Path(path_type=Path), help="Keep the simulated chains here."
)


@main.command()
@click.option("--method", default="adh", show_default=True)
@click.option("--products", "sizes", multiple=True, default=[100, 1000], show_default=True)
@click.option("--workers", "counts", multiple=True, default=[1, 2], show_default=True)
@click.option("--stores", default=4, show_default=True, help="Studied in each campaign.")
@folder_option
def scaling(
    method: str, stores: int, sizes: list[int], counts: list[int], folder: Path | None
) -> None:
    click.echo(HEADER)
    with tempfile.TemporaryDirectory() as scratch:
        for products in sizes:
            chain = simulate(folder or Path(scratch), products)
            choose(chain, products, stores)
            each = reads_and_kernels(chain, method, max(5, products // 10))
            for workers in counts:
                usage = sweep(chain, method, f"--workers={workers}")
                report(chain, method, products, workers, usage, each)


@main.command()
@click.option("--method", default="lasso", show_default=True)
def overhead(method: str) -> None:
    """Breakfast at the Frat, from the folder in SCDASK_DATA."""
    lines = Path(os.environ["SCDASK_DATA"], "frat_transactions.csv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        panel, run = Path(scratch, "panel.zarr"), Path(scratch, "run")
        columns = {"store": "store_id", "product": "upc_id", "time": "week_end_date"}
        prices = {"price": "price", "regular_price": "base_price"}
        scdask.ingest(lines, out=panel, quantity="units", **columns, **prices)
        episodes = scdask.find_episodes(panel)
        profile(panel, episodes[:20], method, run)
        seconds = profile(panel, episodes, method, run)
    click.echo(
        f"{len(episodes):,} episodes: {seconds['tasks']:.1f} s in tasks, of which "
        f"{seconds['fits'] / seconds['tasks']:.0%} in fits and "
        f"{seconds['reads'] / seconds['tasks']:.0%} in reads"
    )


if __name__ == "__main__":
    main()
