"""Do the tests keep their promise? Every method on windows of real sales in which nothing happened.

Each store in turn plays the treated unit. A rank test then rejects its nominal share of the stores
by construction, so what tells is how the false alarms spread over small and large stores.
"""

from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pandas as pd
from _common import BLUE, GREY, ORANGE, grid, pipeline, read_table, write_table
from matplotlib.figure import Figure

import scdask

LEVEL = 0.9
FEWEST_PLACEBOS = 19
QUICK = ("did", "mdd", "adh", "sdid", "pcr", "ridge", "enet", "lasso", "blend")
SLOW = ("ols", "subset", "ascm", "constrained:l1=1,intercept=true", "bsts")
YARDSTICKS = ("adh", "lasso")  # run on both samples, so that errors compare on the same windows
TEST = ["product", "unit", "start"]


@dataclass(frozen=True)
class Chain:
    history: int
    length: int
    lift: float
    designed_until: str
    """`blend` was chosen on windows up to this day, so only later ones are used."""
    seasonal: tuple[str, ...] = ()
    """Methods that need a history of several seasons."""


CHAINS = {
    "Rossmann": Chain(200, 14, 0.05, "2014-04-16", ("nbsts:season=6,draws=200",)),
    "Frat": Chain(104, 4, 0.5, "2010-07-07"),
    "Walmart": Chain(60, 8, 0.05, "2011-06-10"),
}
# The most stores, products and windows: for the quick methods, then for the slow ones.
SIZES = {
    "small": {"main": (80, 8, 8)},
    "full": {"main": (300, 55, 30), "slow": (40, 6, 4)},
}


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
    else:
        rows = read_table(data / "walmart_weekly.csv")
        columns = rows["Store"], "all", rows["Date"], rows["Weekly_Sales"], False
    names = "store", "product", "day", "quantity", "promoted"
    sales = pd.DataFrame(dict(zip(names, columns, strict=True)))
    return sales.astype({"store": str, "product": str, "day": "datetime64[us]", "promoted": int})


def sample(sales: pd.DataFrame, column: str, most: int) -> pd.DataFrame:
    ids = np.random.default_rng(0).permutation(sorted(sales[column].unique()))
    return sales[sales[column].isin(ids[:most])]


def untreated_tests(
    sales: pd.DataFrame, chain: Chain, size: tuple[int, ...], **options: object
) -> pd.DataFrame:
    """A row for each store, product, window and method, with what its test did."""
    stores, products, windows = size
    sales = sample(sample(sales, "store", stores), "product", products)
    days = pd.Index(np.unique(sales["day"]))  # numbered, so that windows count open days
    tests = scdask.power(
        sales.assign(day=days.get_indexer(sales["day"])),
        treatment="promoted",
        history=chain.history,
        length=chain.length,
        windows=windows,
        level=LEVEL,
        **options,
    ).windows
    tests["start"] = days[tests["start"]]
    tests = tests.query("n_placebos >= @FEWEST_PLACEBOS and start > @chain.designed_until")
    usual = sales.groupby(["product", "store"])["quantity"].mean().rename("usual")
    tests = tests.join(usual, on=["product", "unit"])

    window = tests.groupby(["product", "start", "method"])
    count, planted = window["unit"].transform("size"), chain.lift * tests["observed"]
    raw = tests.assign(size=tests["effect"].abs()).groupby(["product", "start", "method"])["size"]
    return tests[[*TEST, "method"]].assign(
        fifth=1 + (5 * (window["usual"].rank() - 0.5) // count).astype(int),
        error=tests["post_rmspe"] / tests["usual"],
        default=tests["p_value"] <= 1 - LEVEL + 1e-12,
        raw=raw.rank(ascending=False, method="max") / count <= 1 - LEVEL + 1e-12,
        coverage=(tests["lower"] <= 0) & (tests["upper"] >= 0),
        power=(tests["lower"] + planted > 0) | (tests["upper"] + planted < 0),
    )


def percentages(tests: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Means, with standard errors that let tests of one store or one window be correlated."""
    found = {"n_tests": len(tests)}
    for name in columns:
        shares = (tests[name] - tests[name].mean()) / len(tests)
        by_store, by_window, by_both = (
            shares.groupby([tests[key] for key in keys]).sum().pow(2).sum()
            for keys in (["unit"], ["start"], ["unit", "start"])
        )
        variance = max(by_store + by_window - by_both, by_store, by_window)
        found |= {name: 100 * tests[name].mean(), f"{name}_se": 100 * np.sqrt(variance)}
    return pd.Series(found)


def with_excess_errors(tests: pd.DataFrame) -> pd.DataFrame:
    """Add each error less a yardstick's in the same test, over the yardstick's mean error."""
    for method in YARDSTICKS:
        errors = tests[tests["method"] == method].set_index(TEST)["error"]
        theirs = tests.join(errors.rename("theirs"), on=TEST)["theirs"]
        tests = tests.assign(**{f"over_{method}": (tests["error"] - theirs) / errors.mean()})
    return tests


def tabulate(tests: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    groups = tests.groupby(["chain", "sample", "method", *keys], observed=True)
    table = groups[[*TEST, *columns]].apply(percentages, columns)
    return table.astype({"n_tests": int}).reset_index()


def draw_alarms(alarms: pd.DataFrame) -> Figure:
    title = "False alarms at a nominal 10%, with a line for each method"
    figure, axes = grid(1, len(CHAINS), title, cell=(3.9, 3.5))
    rules = {"raw": ("rank of raw effects", ORANGE), "default": ("default test", BLUE)}
    for name, ax in zip(CHAINS, axes.flat, strict=True):
        rows = alarms[(alarms["chain"] == name) & (alarms["sample"] == "main")]
        ax.axhspan(6, 14, color=GREY, alpha=0.25, linewidth=0, label="6 to 14%")
        for rule, (label, colour) in rules.items():
            rates = rows.pivot(index="fifth", columns="method", values=rule)
            ax.plot(rates, color=colour, linewidth=1.1)[0].set_label(label)
        ax.set_xticks(range(1, 6), ["smallest", "2", "3", "4", "largest"])
        ax.set(title=name, xlabel="fifth of the stores", ylim=(0, 1.05 * alarms["raw"].max()))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set_ylabel("% of tests")
    axes[0, 0].legend(frameon=False, loc="upper left")
    return figure


@pipeline("calibration", QUICK)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--size", type=click.Choice(list(SIZES)), default="full", help="Small skips the slow."
)
def main(data: Path, size: str, methods: list[str], scheduler: str | None, out: Path) -> None:
    """DATA holds rossmann_daily.csv.gz, frat_transactions.csv.gz and walmart_weekly.csv."""
    found = []
    for name, chain in CHAINS.items():
        sales = read_sales(data, name)
        for part, limits in SIZES[size].items():
            chosen = methods if part == "main" else [*SLOW, *chain.seasonal]
            chosen = list(dict.fromkeys([*chosen, *YARDSTICKS]))
            tests = untreated_tests(sales, chain, limits, method=chosen, scheduler=scheduler)
            found.append(with_excess_errors(tests).assign(chain=name, sample=part))
    tests = pd.concat(found, ignore_index=True)
    tests = tests.astype(
        {key: pd.CategoricalDtype(tests[key].unique()) for key in ("chain", "method")}
    )
    tests.to_parquet(out / "tests.parquet")

    measures = ["error", *(f"over_{method}" for method in YARDSTICKS), "coverage", "power"]
    write_table(tabulate(tests, [], measures), out / "methods.csv")
    alarms = tabulate(tests, ["fifth"], ["default", "raw"])
    write_table(alarms, out / "false_alarms.csv")
    draw_alarms(alarms).savefig(out / "false_alarms.png")


if __name__ == "__main__":
    main()
