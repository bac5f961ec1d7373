"""How good are the baselines and intervals of `scdask promotions`?

``hidden`` hides clean weeks of Breakfast at the Frat, whose sales are known. ``truth`` compares
with simulated chains, and ``sparse`` puts fake discounts on sales that nobody touched.
"""

import logging
import tempfile
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr
from _common import ingest_frat, write_table

import scdask

LEVEL = 0.9
LENGTHS = (1, 2, 4)
CLEAN_SHARE = 0.7  # of the stores with sales, in every week of a window
WINDOWS_A_ROUND = 3  # of each product; more would starve the others of controls

out_option = click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="out/promotions_accuracy"
)


@click.group(help=__doc__, context_settings={"show_default": True})
def main() -> None:
    logging.disable(logging.WARNING)


def hidden_windows(product: xr.Dataset, rng: np.random.Generator) -> list[dict]:
    """Some clean windows, with the mean of the last four clean weeks as the rule to beat."""
    units, price, regular = (
        product[name].values for name in ("quantity", "price", "regular_price")
    )
    offered = (price < 0.98 * regular) | (product["feature"] + product["display"] > 0).values
    clean = ~np.isnan(units) & ~offered
    clean[:, 1:] &= ~offered[:, :-1]
    usable = clean.sum(axis=0) >= np.maximum(CLEAN_SHARE * (~np.isnan(units)).sum(axis=0), 10)
    sold, size = np.where(clean, units, 0), np.ones(len(units))
    for _ in range(20):
        index = sold.sum(axis=0) / np.maximum(size @ clean, 1e-9)
        size = sold.sum(axis=1) / np.maximum(clean @ index, 1e-9)

    windows, free = [], usable.copy()
    for length in rng.permutation(np.resize(LENGTHS, WINDOWS_A_ROUND)):
        fits = np.convolve(free, np.ones(length), "valid") == length
        starts = np.flatnonzero(fits & (np.cumsum(usable)[: len(fits)] > 4))
        if not len(starts):
            continue
        start = rng.choice(starts)
        weeks = slice(start, start + length)
        stores = clean[:, weeks].all(axis=1)
        before = np.flatnonzero(usable[:start])[-4:]
        free[max(0, start - 2) : weeks.stop + 2] = False
        windows.append(
            {
                "product": product["product"].item(),
                "store": product["store"].values[stores].tolist(),
                "start": product["day"].values[start],
                "end": product["day"].values[weeks.stop - 1],
                "weeks": length,
                "rule": index[before].mean() * size[stores].sum() * length,
                "volume": index[usable].mean() * size.sum(),
            }
        )
    return windows


def scores(rows: pd.DataFrame) -> pd.Series:
    def error(forecast: str) -> float:
        return (rows[forecast] / rows["units"] - 1).abs().mean()

    def weighted(forecast: str) -> float:
        return (rows[forecast] - rows["units"]).abs().sum() / rows["units"].sum()

    covered = (rows["cumulative_lower"] <= 0) & (rows["cumulative_upper"] >= 0)
    return pd.Series(
        {
            "windows": len(rows),
            "error, %": 100 * error("baseline"),
            "rule's, %": 100 * error("rule"),
            "gain, %": 100 * (1 - error("baseline") / error("rule")),
            "gain in units, %": 100 * (1 - weighted("baseline") / weighted("rule")),
            "bias, %": 100 * (rows["baseline"].sum() / rows["units"].sum() - 1),
            "covered, %": 100 * covered.mean(),
        }
    )


@main.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--rounds", default=20, help="Each hides other windows, and tunes without them.")
@click.option("--seed", default=0)
@out_option
def hidden(data: Path, rounds: int, seed: int, out: Path) -> None:
    """DATA is a folder with frat_transactions.csv.gz and frat_products.csv."""
    out.mkdir(parents=True, exist_ok=True)
    panel, rng = scdask.open_panel(ingest_frat(data, out)).load(), np.random.default_rng(seed)
    categories = {"products": data / "frat_products.csv", "category": "category"}
    found = []
    for _ in range(rounds):
        chosen = [hidden_windows(panel.sel(product=name), rng) for name in panel["product"].values]
        windows = pd.DataFrame([window for own in chosen for window in own])
        calendar = windows.explode("store").dropna()
        for controls, options in (("other categories", categories), ("all products", {})):
            result = scdask.promotions(panel, calendar=calendar, level=LEVEL, **options)
            estimated = result.campaigns.query("status == 'ok'").drop(columns="controls")
            found.append(estimated.merge(windows).assign(controls=controls, all="all"))
    rows = pd.concat(found)
    rows["fifth"] = 1 + pd.qcut(rows.groupby("product")["volume"].transform("first"), 5, False)
    tables = {
        by: rows.groupby(["controls", by]).apply(scores).rename_axis(["controls", "value"])
        for by in ("all", "weeks", "fifth")
    }
    write_table(pd.concat(tables, names=["by"]).reset_index(), out / "hidden.csv")


ESTIMATES = (
    "cumulative",
    "extra_revenue",
    "extra_margin",
    "after",
    "siblings",
    "net",
    "elasticity",
)


def against_truth(folder: Path, truth: pd.DataFrame, listed: bool) -> pd.DataFrame:
    """Each estimate of one chain beside its truth."""
    catalogue = pd.read_csv(folder / "products.csv", dtype=str)
    result = scdask.promotions(
        folder / "panel.zarr",
        calendar=folder / "calendar.csv" if listed else None,
        products=catalogue,
        category="category",
        level=LEVEL,
    )
    truth = truth.merge(catalogue).assign(all="all")
    truth["net"] = truth[["cumulative", "after", "siblings"]].sum(axis=1)
    names, rows = ["baseline", *ESTIMATES], []
    campaigns = result.campaigns.query("status == 'ok'")
    rows.append(campaigns.merge(truth, on=["product", "start", "end"], suffixes=("", "_true")))
    rows[0] = (
        rows[0].drop(columns=["after", "siblings", "net", "elasticity"]).assign(level="campaign")
    )
    for level in ("all", "category", "product"):
        weighted = truth.assign(elasticity=truth["elasticity"] * truth["baseline"])
        sums = weighted.groupby(level)[names].sum().rename_axis("name")
        sums["elasticity"] /= sums["baseline"]
        own = result.totals[result.totals["level"] == level]
        rows.append(own.merge(sums.reset_index(), on="name", suffixes=("", "_true")))
    return pd.concat(rows)


@main.command()
@click.option("--chains", default=30)
@click.option("--stores", default=60)
@click.option("--products", default=30)
@click.option("--days", default=365)
@click.option("--seed", default=0, help="Of the first chain.")
@click.option("--calendar", "listed", is_flag=True, help="Give the true dates and stores.")
@out_option
def truth(chains: int, seed: int, listed: bool, out: Path, **sizes: int) -> None:
    found = []
    for chain in range(seed, seed + chains):
        with tempfile.TemporaryDirectory() as folder:
            effects = scdask.simulate(
                folder, pricing="high-low", format="zarr", seed=chain, **sizes
            )
            found.append(against_truth(Path(folder), effects, listed))
    rows, table = pd.concat(found), []
    for level, own in rows.groupby("level"):
        for name in ("baseline", *ESTIMATES):
            known = own.dropna(subset=[name, f"{name}_true"])
            true = known[f"{name}_true"]
            if known.empty:
                continue
            row = {"level": level, "estimate": name, "rows": len(known)}
            row["bias, %"] = 100 * (known[name].sum() / true.sum() - 1)
            if level == "all":
                row["worst, %"] = 100 * (known[name] / true - 1).abs().max()
            if name != "baseline":
                covered = (known[f"{name}_lower"] <= true) & (true <= known[f"{name}_upper"])
                row |= {"covered, %": 100 * covered.mean(), "zeros": (true == 0).sum()}
                row["zeros covered, %"] = 100 * covered[true == 0].mean()
            table.append(row)
    out.mkdir(parents=True, exist_ok=True)
    write_table(pd.DataFrame(table), out / "truth.csv")


def fake_discounts(pattern: str, rng: np.random.Generator) -> xr.Dataset:
    """Weekly Poisson sales at 0.3 a period, whose price shows only with a sale."""
    shape = (80, 12, 150)
    units = rng.poisson(0.3 * rng.lognormal(-0.125, 0.5, (*shape[:2], 1)), shape).astype(float)
    if pattern == "single cells":
        cut = rng.random(shape) < 0.05
    else:
        share, length = {"chain-wide": (1, 1), "some stores": (0.3, 1), "longer": (0.3, 6)}[pattern]
        cut = np.zeros(shape, bool)
        for start in range(10, 140, 15):
            cut[:, :, start : start + length] = rng.random((*shape[:2], 1)) < share
    price = np.where(units > 0, np.where(cut, 1.5, 2.0), np.nan)
    dims = ("store", "product", "day")
    weeks = pd.date_range("2022-01-03", periods=shape[2], freq="7D")
    return xr.Dataset({"quantity": (dims, units), "price": (dims, price)}, {"day": weeks})


@main.command()
@click.option("--chains", default=5)
@out_option
def sparse(chains: int, out: Path) -> None:
    table = []
    for pattern in ("single cells", "some stores", "longer", "chain-wide"):
        results = [
            scdask.promotions(fake_discounts(pattern, np.random.default_rng(seed)))
            for seed in range(chains)
        ]
        totals = pd.concat(result.totals.iloc[:1] for result in results)
        row = {"discounts": pattern, "covered, %": 100 * totals["markdown_covered"].mean()}
        table.append(row | {"lift, %": 100 * totals["relative"].mean()})
        table[-1]["worst, %"] = 100 * totals["relative"].abs().max()
    out.mkdir(parents=True, exist_ok=True)
    write_table(pd.DataFrame(table), out / "sparse.csv")


if __name__ == "__main__":
    main()
