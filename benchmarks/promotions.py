"""`scdask promotions` on simulated high-low chains of 576 stores and 476 days, on two workers.

Its peer is an `adh` sweep of one discount for each of as many products, by an earlier checkout.
A chain of 27,207 products takes 17 GB of disk, and the peer's 14 GB.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import click

import scdask
from benchmarks.processes import Usage, measure
from benchmarks.sweep import DAYS, STORES, choose, sweep
from scdask._storage import Folder


def promotions(folder: Path, products: int) -> Usage:
    chain = folder / f"high-low-{products}"
    if not (chain / "effects.csv").exists():
        sizes = {"stores": STORES, "products": products, "days": DAYS}
        scdask.simulate(chain, pricing="high-low", format="zarr", workers=2, **sizes)
    shutil.rmtree(chain / "run", ignore_errors=True)
    flags = [f"--products={chain}/products.csv", "--category=category", f"--out={chain}/run"]
    return measure("-m", "scdask", "promotions", f"{chain}/panel.zarr", *flags, "--workers=2")


def peer(folder: Path, products: int, checkout: Path) -> Usage:
    chain = folder / f"earlier-{products}"  # in a format that the earlier checkout reads
    with patch.dict(os.environ, PYTHONPATH=str(checkout), PYTHONSAFEPATH="1"):
        if not (chain / "effects.csv").exists():
            sizes = [f"--stores={STORES}", f"--products={products}", f"--days={DAYS}"]
            measure("-m", "scdask", "simulate", f"--out={chain}", "--format=zarr", *sizes)
        choose(chain, products, 1)
        return sweep(chain, "adh", "--workers=2")


@click.command(help=__doc__)
@click.argument("earlier", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--products", "sizes", multiple=True, default=[100, 1000], show_default=True)
@click.option("--folder", type=click.Path(path_type=Path), help="Keep the simulated chains here.")
def main(earlier: Path, sizes: list[int], folder: Path | None) -> None:
    click.echo("| products | promotions | stored | `adh` sweep | ratio |\n|--:|---|--:|---|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        promotions(folder, 10), peer(folder, 10, earlier)  # compiles the kernels
        for products in sizes:
            ours, theirs = promotions(folder, products), peer(folder, products, earlier)
            stored = Folder(str(folder / f"high-low-{products}" / "run")).size() / 1e6
            ratio = ours.wall / theirs.wall
            click.echo(f"| {products:,} | {ours} | {stored:,.0f} MB | {theirs} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
