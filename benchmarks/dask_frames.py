"""The client's memory while a loopback cluster ingests Dask DataFrames of growing size.

    python -m benchmarks.dask_frames --rows 10e6 --rows 100e6

Each client is a new process. The workers draw the till lines, 40 bytes a row.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import click
import dask.dataframe as dd
import numpy as np
import pandas as pd

import scdask
from scdask.execution.cluster.connect import local_cluster

STORES, PRODUCTS, ROWS_A_DAY, ROW_BYTES = 576, 1000, 1_000_000, 40
COLUMNS = {name: name for name in ("store", "product", "time", "quantity", "price")}


def measure_client(days: int, scheduler: str) -> tuple[float, int]:
    """The seconds that an ingest takes, and the peak of this process's memory in bytes."""

    def lines(day: int, size: int = ROWS_A_DAY) -> pd.DataFrame:
        rng = np.random.default_rng(day)
        products, seconds = rng.integers(PRODUCTS, size=size), rng.integers(86_400, size=size)
        values = (
            rng.integers(STORES, size=size),
            products,
            np.datetime64("2023-01-02T00:00:00") + day * 86_400 + seconds,
            rng.geometric(0.7, size),
            1.99 + products % 7,
        )
        return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))

    frame, start = dd.from_map(lines, range(days), meta=lines(0, 0)), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        counts = scdask.ingest(frame, f"{folder}/panel.zarr", **COLUMNS, scheduler=scheduler)
    assert counts["rows"] == days * ROWS_A_DAY
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak if sys.platform == "darwin" else 1024 * peak


@click.command()
@click.option("--rows", type=float, multiple=True, default=[10e6, 100e6], show_default=True)
@click.option("--workers", default=2, show_default=True)
def main(rows: tuple[float, ...], workers: int) -> None:
    click.echo("| rows | the frame | the client's peak | wall |\n|---|---|---|---|")
    with local_cluster(workers) as cluster:
        for count in rows:
            days = max(1, round(count / ROWS_A_DAY))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as client:
                wall, peak = client.submit(measure_client, days, cluster.scheduler_address).result()
            size = days * ROWS_A_DAY
            gigabytes = f"{size * ROW_BYTES / 1e9:.2f} GB | {peak / 1e9:.2f} GB"
            click.echo(f"| {size:,} | {gigabytes} | {wall:.0f} s |")


if __name__ == "__main__":
    main()
