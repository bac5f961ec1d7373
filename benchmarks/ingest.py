"""`scdask ingest` beside DuckDB's group-by to Parquet, each as a whole process on all cores.

    python -m benchmarks.ingest --rows 30e6 --rows 300e6

The till lines have the paper's 576 stores and 476 days, and as many products as give its 0.4 rows
a cell. Both results are checked against each other.
"""

import shutil
import tempfile
from pathlib import Path

import click
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.processes import Usage, measure
from scdask.panel.model import PRICES
from scdask.panel.store.reader import open_stored

STORES, DAYS, ROWS_A_CELL = 576, 476, 0.4
ROWS_A_FILE = 2_000_000
COLUMNS = ("store", "product", "time", "quantity", "price")
GROUP_BY = """
    COPY (
        SELECT store, product, CAST(time AS DATE) AS day, sum(quantity) AS quantity,
               sum(price * quantity) / sum(quantity) AS price
        FROM '{files}' GROUP BY ALL
    ) TO '{out}' (FORMAT parquet)
"""


def write_lines(folder: Path, rows: int, suffix: str, text_ids: bool, shuffled: bool) -> None:
    """A file for each stretch of days, or all rows in random order."""
    rng = np.random.default_rng(0)
    n_products = max(1, round(rows / (ROWS_A_CELL * STORES * DAYS)))
    sales, prices = rng.lognormal(0, 1.2, n_products), rng.lognormal(1, 0.6, n_products).round(2)
    ids = {"store": np.arange(STORES), "product": 7 * 10**12 + np.arange(n_products) * 97}
    ids = {
        name: pa.array(values).cast("string" if text_ids else "int64")
        for name, values in ids.items()
    }
    n_files = -(-rows // ROWS_A_FILE)
    folder.mkdir()
    for file in range(n_files):
        size = rows // n_files
        when = rng.random(size) if shuffled else (file + np.sort(rng.random(size))) / n_files
        products = rng.choice(n_products, size, p=sales / sales.sum())
        values = (
            ids["store"].take(rng.integers(STORES, size=size)),
            ids["product"].take(products),
            np.datetime64("2023-01-02") + (when * DAYS * 86_400).astype("timedelta64[s]"),
            rng.geometric(0.7, size).astype(np.int32),
            (prices[products] * np.where(rng.random(size) < 0.05, 0.8, 1) + 0.1).round(2),
        )
        write = pyarrow.csv.write_csv if suffix == "csv" else pyarrow.parquet.write_table
        write(pa.table(values, COLUMNS), folder / f"{file:04}.{suffix}")


def run_scdask(lines: Path, out: Path, workers: int | None) -> Usage:
    shutil.rmtree(out, ignore_errors=True)
    flags = [f"--{name}={name}" for name in COLUMNS]
    flags += [] if workers is None else [f"--workers={workers}"]
    return measure("-m", "scdask", "ingest", str(lines), f"--out={out}", *flags)


def run_duckdb(lines: Path, out: Path, suffix: str) -> Usage:
    spill = f"SET temp_directory = '{out.parent}/spill';"
    query = spill + GROUP_BY.format(files=lines / f"*.{suffix}", out=out)
    return measure("-c", f"import duckdb; duckdb.sql({query!r})")


def check(panel: Path, grouped: Path) -> None:
    """Compare some products' quantities and revenues."""
    stored = open_stored(str(panel))
    for product in stored.products[:: max(1, len(stored.products) // 3)]:
        slab = stored.read(product, PRICES)
        query = f"SELECT sum(quantity), sum(quantity * price) FROM '{grouped}' WHERE product = ?"
        expected = duckdb.execute(query, [product]).fetchone()
        found = np.nansum(slab.outcome), np.nansum(slab.outcome * slab.variables["price"])
        np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-9)


@click.command()
@click.option("--rows", type=float, multiple=True, default=[30e6, 300e6], show_default=True)
@click.option("--format", "suffix", type=click.Choice(["parquet", "csv"]), default="parquet")
@click.option("--text-ids", is_flag=True, help="Ids are strings, not whole numbers.")
@click.option("--shuffled", is_flag=True, help="Every file has rows of all days.")
@click.option("--workers", type=int, help="As for `scdask ingest`, which chooses by default.")
@click.option("--repeats", default=2, show_default=True, help="The fastest run counts.")
def main(
    rows: tuple[float, ...],
    suffix: str,
    text_ids: bool,
    shuffled: bool,
    workers: int | None,
    repeats: int,
) -> None:
    click.echo("| rows | scdask | DuckDB | wall ratio |\n|---|---|---|---|")
    for count in map(int, rows):
        with tempfile.TemporaryDirectory() as folder:
            lines, panel, grouped = (Path(folder, name) for name in ("in", "p.zarr", "g.parquet"))
            write_lines(lines, count, suffix, text_ids, shuffled)
            runs = [
                (run_scdask(lines, panel, workers), run_duckdb(lines, grouped, suffix))
                for _ in range(repeats)
            ]
            check(panel, grouped)
        ours, theirs = (min(usages, key=lambda one: one.wall) for usages in zip(*runs, strict=True))
        click.echo(f"| {count:,} | {ours} | {theirs} | {ours.wall / theirs.wall:.2f} |")


if __name__ == "__main__":
    main()
