"""The panels, and their windows in which nothing is known to have happened."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from _common import read_table

LEVEL = 0.9
# Rules and methods were chosen on windows that start up to these days. Only later ones are used.
DESIGNED_UNTIL = {
    "Rossmann": "2014-08-15",
    "Frat": "2011-07-13",
    "Walmart": "2012-01-13",
    "M5": "2013-12-25",
}


@dataclass(frozen=True)
class Setup:
    data: Path
    is_full: bool
    scheduler: str | None
    out: Path

    def count(self, full: int) -> int:
        return full if self.is_full else max(2, full // 12)


def read_sales(data: Path, name: str) -> pd.DataFrame:
    """The columns store, product, day, quantity and promoted."""
    if name == "Frat":
        rows = read_table(data / "frat_transactions.csv.gz")
        promoted = rows.eval("price < 0.98 * base_price or feature == 1 or display == 1")
        columns = rows["store_id"], rows["upc_id"], rows["week_end_date"], rows["units"], promoted
    elif name == "Rossmann":  # few stores open on Sundays, and promotions are chain-wide
        rows = read_table(data / "rossmann_daily.csv.gz")
        rows = rows[pd.to_datetime(rows["Date"]).dt.day_of_week < 6]
        columns = rows["Store"], "all", rows["Date"], rows["Sales"], False
    elif name == "Walmart":
        rows = read_table(data / "walmart_weekly.csv")
        columns = rows["Store"], "all", rows["Date"], rows["Weekly_Sales"], False
    elif name == "M5":
        rows = read_table(data / "m5_tiny.csv.gz")
        columns = rows["store_id"], rows["item_id"], rows["date"], rows["units"], False
    elif name == "liberalisation":  # a year in which a country opens counts as promoted
        rows = read_table(data / "bn_liberalization.csv").dropna(subset="rgdppp")
        opens = rows.groupby("country")["liberalization"].diff() == 1
        columns = rows["country"], "all", rows["year"].astype(str), rows["rgdppp"], opens
    else:
        return counts(mean=0.7, n_products=60, n_days=30)
    names = "store", "product", "day", "quantity", "promoted"
    sales = pd.DataFrame(dict(zip(names, columns, strict=True)))
    sales["day"] = pd.to_datetime(sales["day"]).astype("datetime64[us]")
    return sales.astype({"store": str, "product": str, "promoted": int})


def counts(*, mean: float, n_products: int, n_days: int, n_stores: int = 80) -> pd.DataFrame:
    """Poisson sales with log-normal sizes and two common factors that drift."""
    rng = np.random.default_rng(2018)
    factors = rng.normal(size=(n_products, 2, n_days))
    for day in range(1, n_days):
        factors[..., day] = 0.9 * factors[..., day - 1] + np.sqrt(1 - 0.9**2) * factors[..., day]
    sizes = rng.lognormal(np.log(mean) - 0.18, 0.6, (n_products, n_stores, 1))
    sold = rng.poisson(sizes * np.exp(rng.normal(0, 0.14, (n_products, n_stores, 2)) @ factors))
    axes = [[f"{at:03}" for at in range(count)] for count in (n_products, n_stores)]
    cells = pd.MultiIndex.from_product([*axes, range(n_days)], names=["product", "store", "day"])
    return pd.DataFrame({"quantity": sold.ravel(), "promoted": 0}, cells).reset_index()


def sample(sales: pd.DataFrame, column: str, most: int) -> pd.DataFrame:
    ids = np.random.default_rng(0).permutation(sorted(sales[column].unique()))
    return sales[sales[column].isin(ids[:most])]


def windows(
    sales: pd.DataFrame, name: str, history: int, length: int, *, most: int, fewest_stores: int
) -> pd.DataFrame:
    """Each window as a product of its own, whose treated days begin at `history`.

    It has the stores with every day, some variation, and no promotion in the treated days.
    """
    rows_a_day, found = sales.groupby("day").size(), []
    days = rows_a_day.index[rows_a_day > rows_a_day.median() / 2]  # without holidays
    first = days.searchsorted(DESIGNED_UNTIL[name], "right") if name in DESIGNED_UNTIL else 0
    for product, rows in sales.groupby("product"):
        sold, promoted = (
            rows.pivot(index="store", columns="day", values=column).reindex(columns=days)
            for column in ("quantity", "promoted")
        )
        for start in range(max(history, first), len(days) - length + 1, length):
            own = sold.iloc[:, start - history : start + length].set_axis(
                pd.RangeIndex(history + length, name="day"), axis=1
            )
            is_clean = (promoted.iloc[:, start : start + length] == 0).all(axis=1)
            own = own[is_clean & (own.iloc[:, :history].std(axis=1) > 0)].dropna()
            if len(own) >= fewest_stores:
                found.append((f"{product}@{start}", own))
    chosen = dict(found[at] for at in np.random.default_rng(0).permutation(len(found))[:most])
    stacked = pd.concat(chosen, names=["product"]).stack()
    return stacked.rename("quantity").reset_index()


def episodes(sales: pd.DataFrame, n_stores: int, start: int, seed: int) -> pd.DataFrame:
    """Some stores of each of the `windows`, drawn at random, as if they were treated."""
    stores = sales[["product", "store"]].drop_duplicates()
    drawn = stores.groupby("product").sample(n_stores, random_state=seed)
    return drawn.assign(start=start, end=sales["day"].max()).reset_index(drop=True)


def planted(sales: pd.DataFrame, treated: pd.DataFrame) -> pd.DataFrame:
    """With the episodes' `lift` in their treated days."""
    rows = sales.merge(treated, how="left")
    return sales.assign(
        quantity=rows["quantity"] * (1 + rows["lift"].where(rows["day"] >= rows["start"], 0))
    )
