"""What a nightly job pays and saves: syncing, `--reuse` and an adaptive cluster.

Each is timed beside the same work without it, on threads and on simulated chains of 576 stores.
"""

import logging
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from unittest.mock import patch

import click
import numpy as np
import pandas as pd
from distributed import Client

import scdask
from benchmarks.sweep import DAYS, STORES
from scdask._storage import disk
from scdask.execution.cluster.connect import local_cluster
from scdask.execution.placement import open_runner

DAY = np.timedelta64(1, "D")
SIZES = {"stores": STORES, "days": DAYS, "workers": 0}
COLUMNS = {name: name for name in ("store", "product", "time", "quantity", "price")}


def seconds(job: Callable[..., object]) -> float:
    shutil.rmtree("out", ignore_errors=True)
    began = time.perf_counter()
    job(out="out", workers=0)
    return time.perf_counter() - began


def row(name: str, pairs: list[tuple[float, float]]) -> None:
    without, ours = map(min, zip(*pairs, strict=True))
    click.echo(f"| {name} | {without:.3g} s | {ours:.3g} s | {ours / without:.2f} |")


def syncing(turns: int) -> None:
    def unsynced(job: Callable[..., object]) -> float:
        with patch.object(disk, "_sync", lambda _: None):
            return seconds(job)

    scdask.simulate("tills", products=30, **SIZES)
    effects = scdask.simulate("chain", products=60, format="zarr", **SIZES)
    four = effects.groupby("product").head(4)
    jobs = {
        "syncing, ingest": partial(scdask.ingest, "tills/transactions", **COLUMNS),
        "syncing, `adh` sweep": partial(
            scdask.placebo, "chain/panel.zarr", episodes=four, method="adh"
        ),
    }
    for name, job in jobs.items():
        row(name, [(unsynced(job), seconds(job)) for _ in range(turns)])


def reuse(turns: int) -> None:
    """The earlier run lacks the last week, and a hundredth of the studies."""
    effects = scdask.simulate("few", products=20, format="zarr", **SIZES)
    before = scdask.open_panel("few/panel.zarr").isel(day=slice(-7)).load()
    effects = effects[effects["end"] <= before["day"].values[-1]]
    for method, count in (("adh", 20), ("lasso", 5)):
        episodes = effects.groupby("product").head(count)
        added = episodes.sample(len(episodes) // 100, random_state=0)
        added = added.assign(
            start=before["day"].values[-1] + DAY, end=before["day"].values[-1] + 7 * DAY
        )
        scdask.placebo(before, episodes=episodes, method=method, out=f"old-{method}", workers=0)
        tonight = pd.concat([episodes, added])
        job = partial(scdask.placebo, "few/panel.zarr", episodes=tonight, method=method)
        again = partial(job, reuse=f"old-{method}")
        name = f"reuse, {len(tonight)} studies with `{method}`"
        row(name, [(seconds(job), seconds(again)) for _ in range(turns)])


def reuse_of_promotions(turns: int) -> None:
    """The earlier run lacks a late sale of one product, or the last day of all."""
    scdask.simulate("shop", products=100, pricing="high-low", format="zarr", **SIZES)
    job, panel = partial(scdask.promotions, "shop/panel.zarr"), scdask.open_panel("shop/panel.zarr")
    late = (panel["product"] == "1") & (panel["day"] == panel["day"][100])
    earlier = {
        "a late sale": panel.assign(quantity=panel["quantity"] + late),
        "a new day": panel.isel(day=slice(-1)),
    }
    for name, before in earlier.items():
        scdask.promotions(before, out=name, workers=0)
        pairs = [(seconds(job), seconds(partial(job, reuse=name))) for _ in range(turns)]
        taken = scdask.open_run("out").notes.query("code == 'reused'")["text"].str.cat()
        row(f"reuse, promotions after {name} ({taken.partition(' from')[0]})", pairs)


def adapting(turns: int) -> None:
    """A minute of sleep, so that the workers need no cores."""
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=8)
        began, most = time.perf_counter(), 0
        with open_runner(client) as runner:
            for _ in runner.map(time.sleep, [1.0] * 60, label="Sleeping", total=60):
                most = max(most, len(client.nthreads()))
        took = time.perf_counter() - began
        click.echo(f"| 60 s of work on `adapt(0, 8)` | | {took:.3g} s | {most} workers |")


JOBS = {"syncing": syncing, "reuse": reuse, "promotions": reuse_of_promotions, "adapting": adapting}


@click.command(help=__doc__)
@click.option("--turns", default=2, show_default=True, help="The best one counts.")
@click.option("--only", type=click.Choice(list(JOBS)), multiple=True, default=list(JOBS))
def main(turns: int, only: list[str]) -> None:
    logging.getLogger("scdask").setLevel(logging.ERROR)
    click.echo("| job | without | with | ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in only:
            JOBS[name](turns)


if __name__ == "__main__":
    main()
