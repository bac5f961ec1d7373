"""`scdask promotions` on two real chains, beside fixed-effects regressions on their raw rows.

The regressions share no code with scdask. They have an effect for every store and product and,
unless they are of one product, for every week.
"""

import logging
from pathlib import Path

import click
import numpy as np
import pandas as pd
from _common import ingest_frat, read_table, write_table

import scdask

EFFECTS = (["store", "product"], ["week"])
SWEEPS = 30


def within(
    rows: pd.DataFrame, columns: list[str], weights: pd.Series, effects: tuple
) -> pd.DataFrame:
    """The columns, less their fixed effects."""
    values = rows[columns].copy()
    groups = [rows.groupby(keys).ngroup() for keys in effects]
    for group in groups * (SWEEPS if len(groups) > 1 else 1):
        sums = values.mul(weights, axis=0).groupby(group).transform("sum")
        values -= sums.div(weights.groupby(group).transform("sum"), axis=0)
    return values


def elasticity(
    rows: pd.DataFrame, price: str, marks: list[str], weights: pd.Series, effects: tuple = EFFECTS
) -> float:
    values = within(rows, ["log_units", price, *marks], weights, effects).mul(
        np.sqrt(weights), axis=0
    )
    return np.linalg.lstsq(values[[price, *marks]], values["log_units"])[0][0]


def poisson_elasticity(rows: pd.DataFrame, marks: list[str]) -> float:
    """Of one product's mean sales, where a regression of logarithms follows the typical week."""
    terms, stores = rows[["log_share", *marks]].to_numpy(), rows["store"]
    slopes = np.zeros(terms.shape[1])
    for _ in range(SWEEPS):
        mean = pd.Series(np.exp(terms @ slopes), rows.index)
        mean *= rows["units"].groupby(stores).transform("sum") / mean.groupby(stores).transform(
            "sum"
        )
        centred = within(rows, ["log_share", *marks], mean, EFFECTS[:1]).to_numpy()
        step = np.linalg.lstsq(
            centred.T * mean.to_numpy() @ centred, centred.T @ (rows["units"] - mean)
        )[0]
        slopes += step / max(1, np.abs(step).max())
    return slopes[0]


def lift(rows: pd.DataFrame, marks: list[str]) -> float:
    """Of the rows on offer, against a Poisson regression on the others."""
    offered = (rows["log_share"] < np.log(0.98)) | rows[marks].any(axis=1)
    baseline = pd.Series(1.0, rows.index)
    for group in [rows.groupby(keys).ngroup() for keys in EFFECTS] * SWEEPS:
        sold, fitted = (
            (each * ~offered).groupby(group).transform("sum") for each in (rows["units"], baseline)
        )
        baseline *= (sold / fitted).fillna(1)
    return rows["units"][offered].sum() / baseline[offered].sum() - 1


def compared(rows: pd.DataFrame, marks: list[str], result: scdask.PromotionResult) -> dict:
    rows = rows.query("units > 0 and price > 0 and regular > 0").copy()
    rows[marks] = (rows[marks] > 0).astype(float)
    rows["log_units"], rows["log_price"] = np.log(rows["units"]), np.log(rows["price"])
    rows["log_share"] = np.log(rows["price"] / rows["regular"]).clip(upper=0)
    equal = pd.Series(1.0, rows.index)
    products = result.totals.query("level == 'product'").dropna(subset="elasticity")
    own = dict(list(rows.groupby(rows["product"].astype(str))))
    each = [
        elasticity(own[name], "log_share", marks, equal[own[name].index], EFFECTS[:1])
        for name in products["name"]
    ]
    means = [poisson_elasticity(own[name], marks) for name in products["name"]]
    across_stores = (EFFECTS[0], ["product", "week"])
    total, campaigns = result.totals.iloc[0], result.campaigns
    is_bounded = np.isfinite(campaigns[["relative_lower", "relative_upper"]]).all(axis=1)
    return {
        "markdown with a bounded interval, %": 100
        * campaigns["markdown"][is_bounded].sum()
        / campaigns["markdown"].sum(),
        "lift, %": 100 * total["relative"],
        "lift, lower": 100 * total["relative_lower"],
        "lift, upper": 100 * total["relative_upper"],
        "regression's lift, %": 100 * lift(rows, marks),
        "elasticity": total["elasticity"],
        "elasticity, lower": total["elasticity_lower"],
        "elasticity, upper": total["elasticity_upper"],
        "regression on log price": elasticity(rows, "log_price", marks, equal),
        "on the log discount": elasticity(rows, "log_share", marks, equal),
        "for each product, then averaged": np.average(each, weights=products["baseline"]),
        "the same by Poisson regression": np.average(means, weights=products["baseline"]),
        "with an effect for each product and week": elasticity(
            rows, "log_price", marks, equal, across_stores
        ),
    }


def frat(data: Path, out: Path) -> dict:
    names = {"store_id": "store", "upc_id": "product", "week_end_date": "week"}
    rows = read_table(data / "frat_transactions.csv.gz").rename(columns=names)
    panel = ingest_frat(data, out)
    result = scdask.promotions(panel, products=data / "frat_products.csv", category="category")
    return compared(rows.assign(regular=rows["base_price"]), ["feature", "display"], result)


def dominicks(data: Path) -> dict:
    rows = read_table(data / "dominicks_oj.csv.gz").rename(
        columns={"brand": "product", "move": "units"}
    )
    result = scdask.promotions(rows, time="week", outcome="units", promoted="feat")
    prices = rows.sort_values("week").groupby(["store", "product"])["price"]
    regular = prices.transform(lambda own: own.rolling(13, 1, center=True).quantile(0.85))
    return compared(rows.assign(regular=regular), ["feat"], result)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), default="out/promotions_regression")
def main(data: Path, out: Path) -> None:
    logging.disable(logging.WARNING)
    out.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame({"Frat": frat(data, out), "Dominick's": dominicks(data)})
    write_table(table.rename_axis("figure").reset_index(), out / "table.csv")


if __name__ == "__main__":
    main()
