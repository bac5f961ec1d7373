"""Time the reading of a table as a panel, at one size and at ten times that size.

    python -m benchmarks.reading
    python -m benchmarks.reading --stores 100 --form csv --form parquet

Each file is read in a fresh process, on one core, beside pandas' reader and `pivot`. Memory is the
growth of the process's peak. The exit status is 1 if the two give different values.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np
import pandas as pd
import psutil

from benchmarks.panels import count_panel
from scdask.io.tables import ReadOptions
from scdask.panel.model import Roles
from scdask.panel.sources import open_source

DAYS = 414
GROWTH = 10


@dataclass(frozen=True)
class Form:
    """A way to save the table. pandas is told the dialect; scdask has to detect it."""

    suffix: str
    dialect: dict[str, Any] = field(default_factory=dict)
    date_format: str = "%Y-%m-%d"
    shape: Literal["long", "wide", "units_in_rows"] = "long"
    is_flagged: bool = False
    """Whether one value in ten has a flag beside it, as in ``110 p``."""


FORMS = {
    "csv": Form(".csv"),
    "gzip": Form(".csv.gz"),
    "european": Form(".csv", {"sep": ";", "decimal": ",", "encoding": "cp1252"}, "%d.%m.%Y"),
    "utf-16": Form(".tsv", {"sep": "\t", "encoding": "utf-16"}),
    "wide": Form(".csv", shape="wide"),
    "units-in-rows": Form(".csv", shape="units_in_rows"),
    "flagged-rows": Form(".tsv", {"sep": "\t"}, shape="units_in_rows", is_flagged=True),
    "parquet": Form(".parquet"),
    "feather": Form(".feather"),
    "json-lines": Form(".jsonl", {"orient": "records", "lines": True}),
}
FORMATS = {".parquet": "parquet", ".feather": "feather", ".jsonl": "json"}
"""As pandas' functions name them. All else is "csv"."""


def write(path: Path, form: Form, stores: int) -> None:
    sales = (count_panel(stores, DAYS) * 1.25).to_pandas()
    sales.index = pd.Index([f"Tromsø {store:06}" for store in range(stores)], name="store")
    sales.columns = pd.date_range("2020-01-01", periods=DAYS, name="day").strftime(form.date_format)
    if form.is_flagged:
        sales = sales.astype(str) + np.where(np.arange(DAYS) % 10, "", " p")
    table = sales if form.shape == "units_in_rows" else sales.T
    table = (table.stack().rename("quantity") if form.shape == "long" else table).reset_index()
    if form.suffix in FORMATS:
        getattr(table, f"to_{FORMATS[form.suffix]}")(path, **form.dialect)
    else:
        table.to_csv(path, index=False, **form.dialect)


def with_scdask(source: Any, form: Form) -> np.ndarray:
    roles = {"unit": "store", "time": "day", "outcome": "quantity"}
    options = ReadOptions(wide=form.shape == "wide")
    return open_source(source, Roles(**roles), options).read("").outcome


def with_pandas(path: Path, form: Form) -> np.ndarray:
    table = getattr(pd, f"read_{FORMATS.get(form.suffix, 'csv')}")(path, **form.dialect)
    if form.shape == "units_in_rows":
        table = table.set_index("store")
        if form.is_flagged:
            table = table.apply(lambda column: column.astype(str).str.removesuffix(" p"))
        return table.to_numpy(float)
    table["day"] = pd.to_datetime(table["day"], format=form.date_format)
    if form.shape == "wide":
        return table.set_index("day").to_numpy().T
    return table.pivot(index="store", columns="day", values="quantity").to_numpy()


def measure(
    read: Callable[[Path, Form], np.ndarray], path: Path, warm_up: Path, form: Form
) -> tuple[float, float, np.ndarray]:
    """CPU seconds, megabytes and the values. Reading `warm_up` first takes imports out of it."""
    read(warm_up, form)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    start = time.process_time()
    try:
        values = read(path, form)
        return time.process_time() - start, (max(sizes) - sizes[0]) / 1e6, values
    finally:
        done.set()


def in_fresh_process(*arguments: Any) -> tuple[float, float, np.ndarray]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


@click.command()
@click.option("--stores", default=1000, show_default=True, help="Of the smaller table.")
@click.option("--form", "names", type=click.Choice(list(FORMS)), multiple=True)
def main(stores: int, names: tuple[str, ...]) -> None:
    """Print one row for each form and size."""
    print(
        "| form | values | seconds | MB | pandas: seconds | pandas: MB |\n|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in names or FORMS:
            form = FORMS[name]
            warm_up, path = (Path(folder, stem + form.suffix) for stem in ("small", "sales"))
            write(warm_up, form, 3)
            for count in (stores, GROWTH * stores):
                write(path, form, count)
                ours = in_fresh_process(with_scdask, path, warm_up, form)
                peer = in_fresh_process(with_pandas, path, warm_up, form)
                if not np.array_equal(ours[2], peer[2]):
                    sys.exit(f"{name}: the values differ from those of pandas")
                figures = " | ".join(
                    f"{seconds:.2f} | {size:.0f}" for seconds, size, _ in (ours, peer)
                )
                print(f"| {name} | {count * DAYS:,} | {figures} |", flush=True)
    array, repeats = count_panel(), 200
    start = time.process_time()
    for _ in range(repeats):
        with_scdask(array, FORMS["csv"])
    print(f"\nA DataArray of {array.shape}: {1e3 * (time.process_time() - start) / repeats:.2f} ms")


if __name__ == "__main__":
    main()
