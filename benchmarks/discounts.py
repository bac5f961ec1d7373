"""Every discount of a simulated chain of 576 stores and 476 days.

    python -m benchmarks.discounts beside EARLIER    CPU time and effects, beside release 0.1
    python -m benchmarks.discounts alarms            false alarms, beside --own-placebos
    python -m benchmarks.discounts catalogue         27,207 products with adh, a sample with lasso

A campaign covers a tenth of the stores, and the stores are closed on different days.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
import pandas as pd
import xarray as xr

import scdask
from benchmarks.processes import Usage, measure
from benchmarks.servers import HERE
from benchmarks.sweep import DAYS, STORES, choose, folder_option, simulate, sweep
from scdask._storage import Folder

PRODUCTS = 27_207
KEYS = ["product", "unit"]

main = click.Group(help=__doc__)


def in_checkout(checkout: Path, *arguments: str) -> Usage:
    with patch.dict(os.environ, PYTHONPATH=str(checkout), DASK_NUM_WORKERS="1"):
        return measure("-P", "-m", "scdask", *arguments)


def timed_sweep(checkout: Path, chain: Path, method: str, size: int) -> tuple[float, pd.DataFrame]:
    """The CPU time and the summary of the first `size` products, stored with all of its series."""
    choose(chain, size, STORES)
    shutil.rmtree(chain / "run", ignore_errors=True)
    study = [str(chain / "panel.zarr"), f"--episodes={chain}/studied.csv", f"--method={method}"]
    usage = in_checkout(checkout, "placebo", *study, f"--out={chain}/run", "--workers=0")
    return usage.cpu, scdask.open_run(chain / "run").summary.set_index(KEYS)


def start_up(checkout: Path, chain: Path, method: str) -> float:
    """The CPU time of one study with one placebo, after a call that compiles the kernels."""
    choose(chain, 1, 1)
    study = [str(chain / "panel.zarr"), f"--episodes={chain}/studied.csv", f"--method={method}"]
    in_checkout(checkout, "placebo", *study, "--workers=0")
    return in_checkout(checkout, "placebo", *study, "--workers=0", "--max-placebos=1").cpu


@main.command()
@click.argument("earlier", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--adh", default=40, show_default=True, help="Products.")
@click.option("--lasso", default=10, show_default=True, help="Products.")
def beside(earlier: Path, **sizes: int) -> None:
    """Start-up is taken off both, as a whole chain pays it once.

    Differences of effects are in the earlier release's standard errors.
    """
    click.echo(
        "| method | studies | earlier, a product | now | ratio | median, largest difference |"
    )
    click.echo("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        chain = Path(scratch)
        shape = [f"--stores={STORES}", f"--days={DAYS}", f"--products={max(sizes.values())}"]
        # In the earlier format, which both can read.
        in_checkout(earlier, "simulate", f"--out={chain}", "--format=zarr", "--workers=0", *shape)
        for method, size in sizes.items():
            seconds, rows = [], []
            for checkout in (earlier, HERE):
                fixed = start_up(checkout, chain, method)
                cpu, summary = timed_sweep(checkout, chain, method, size)
                seconds.append((cpu - fixed) / size)
                rows.append(summary)
            (old, new), (before, now) = seconds, rows
            errors = (now["cumulative"] - before["cumulative"]).abs() / before["cumulative_se"]
            click.echo(
                f"| `{method}` | {len(now):,} | {old:.3g} s | {new:.3g} s | {old / new:.1f} | "
                f"{errors.median():.1g}, {errors.max():.1g} |"
            )


@main.command()
@click.option("--method", default="adh", show_default=True)
@click.option("--products", default=60, show_default=True)
@click.option(
    "--holes", default=0.0, show_default=True, help="Further absent days of treated units."
)
def alarms(method: str, products: int, holes: float) -> None:
    """Each campaign's stores are given a window that ends before the real one begins."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        chain = simulate(Path(scratch), products)
        episodes = pd.read_csv(chain / "effects.csv", parse_dates=["start", "end"])
        start = episodes.groupby("product")["start"].transform("min") - pd.Timedelta(days=21)
        episodes = episodes.assign(start=start, end=start + pd.Timedelta(days=9))
        sales = scdask.open_panel(chain / "panel.zarr")["quantity"].load()
    is_treated = xr.zeros_like(sales.isel(day=0, drop=True), bool)
    is_treated.loc[episodes[["store", "product"]].astype(str).to_xarray()] = True
    sales = sales.where(~(is_treated & (sales.copy(data=rng.random(sales.shape)) < holes)))
    shared, own = (
        scdask.placebo(sales, episodes=episodes, method=method, own_placebos=apart).summary
        for apart in (False, True)
    )
    full = shared.groupby("product")[["n_pre", "n_post"]].transform("max")
    lacks = (shared[["n_pre", "n_post"]] < full).any(axis=1) & shared["p_value"].notna()
    for level in (0.05, 0.1):
        now, apart = (rows["p_value"][lacks] <= level for rows in (shared, own))
        error = (now.astype(float) - apart).sem()
        click.echo(
            f"{lacks.sum():,} units with holes, p <= {level}: {now.mean():.1%} shared, "
            f"{apart.mean():.1%} with their own; standard error of the difference {error:.2%}"
        )


@main.command()
@click.option("--adh", default=PRODUCTS, show_default=True, help="Products.")
@click.option("--lasso", default=PRODUCTS // 50, show_default=True, help="Products.")
@folder_option
def catalogue(folder: Path | None, **sizes: int) -> None:
    """Whole commands on two workers, and then the report on the stored run."""
    click.echo("| method | products | studies | the sweep | stored | its report |")
    click.echo("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        chain = simulate(folder or Path(scratch), max(sizes.values()))
        for method, size in sizes.items():
            if size:
                studies = choose(chain, size, STORES)
                usage = sweep(chain, method, "--workers=2", "--keep-series=14", "--pool=product")
                stored = Folder(str(chain / "run")).size() / 1e9
                report = measure("-m", "scdask", "report", str(chain / "run"))
                cells = [
                    f"`{method}`",
                    f"{size:,}",
                    f"{studies:,}",
                    usage,
                    f"{stored:.2f} GB",
                    report,
                ]
                click.echo(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
