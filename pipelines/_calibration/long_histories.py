"""Long histories: each method's error and power, and false alarms by the size of the store.

Each store in turn plays the treated unit. A rank test then rejects its nominal share of the stores
by construction, so what tells is how the false alarms spread over small and large stores.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from _common import BLUE, GREY, ORANGE, grid, write_table
from matplotlib.figure import Figure

import scdask
from _calibration.panels import DESIGNED_UNTIL, LEVEL, Setup, read_sales, sample
from _calibration.rates import fifths, rejects, tabulate

SLOW = ("ols", "subset", "ascm", "constrained:l1=1,intercept=true", "bsts")
YARDSTICKS = ("adh", "lasso")  # run on both samples, so that errors compare on the same windows
TEST = ["product", "unit", "start"]


@dataclass(frozen=True)
class Chain:
    history: int
    length: int
    lift: float
    fewest_placebos: int = 19
    seasonal: tuple[str, ...] = ()
    """Methods that need a history of several seasons."""


CHAINS = {
    "Rossmann": Chain(200, 14, 0.05, seasonal=("nbsts:season=6,draws=200",)),
    "Frat": Chain(104, 4, 0.5),
    "Walmart": Chain(60, 8, 0.05),
    "M5": Chain(200, 14, 0.5, fewest_placebos=9),
}
# The most stores, products and windows: for the quick methods, then for the slow ones.
FULL, SMALL = {"main": (300, 55, 22), "slow": (40, 6, 4)}, {"main": (80, 8, 6)}


def untreated_tests(
    sales: pd.DataFrame, name: str, size: tuple[int, ...], **options: object
) -> pd.DataFrame:
    """A row for each store, product, window and method, with what its test did."""
    chain, (stores, products, windows) = CHAINS[name], size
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
    is_late = tests["start"] > DESIGNED_UNTIL[name]
    tests = tests[is_late & (tests["n_placebos"] >= chain.fewest_placebos)]
    usual = sales.groupby(["product", "store"])["quantity"].mean().rename("usual")
    tests = tests.join(usual, on=["product", "unit"])

    window = tests.groupby(["product", "start", "method"])
    count, planted = window["unit"].transform("size"), chain.lift * tests["observed"]
    raw = tests.assign(size=tests["effect"].abs()).groupby(["product", "start", "method"])["size"]
    return tests[[*TEST, "method"]].assign(
        fifth=fifths(tests["usual"], [tests["product"], tests["start"], tests["method"]]),
        error=tests["post_rmspe"] / tests["usual"],
        default=rejects(tests["p_value"]),
        raw=rejects(raw.rank(ascending=False, method="max") / count),
        coverage=(tests["lower"] <= 0) & (tests["upper"] >= 0),
        power=(tests["lower"] + planted > 0) | (tests["upper"] + planted < 0),
    )


def with_excess_errors(tests: pd.DataFrame) -> pd.DataFrame:
    """Add each error less a yardstick's in the same test, over the yardstick's mean error."""
    for method in YARDSTICKS:
        errors = tests[tests["method"] == method].set_index(TEST)["error"]
        theirs = tests.join(errors.rename("theirs"), on=TEST)["theirs"]
        tests = tests.assign(**{f"over_{method}": (tests["error"] - theirs) / errors.mean()})
    return tests


def draw_alarms(alarms: pd.DataFrame) -> Figure:
    title = "False alarms at a nominal 10%, with a line for each method"
    figure, axes = grid(1, len(CHAINS), title, cell=(3.2, 3.5))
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


def study(setup: Setup, methods: list[str]) -> None:
    found = []
    for name, chain in CHAINS.items():
        sales = read_sales(setup.data, name)
        for part, limits in (FULL if setup.is_full else SMALL).items():
            if part == "slow" and name == "M5":
                continue
            chosen = methods if part == "main" else [*SLOW, *chain.seasonal]
            chosen = list(dict.fromkeys([*chosen, *YARDSTICKS]))
            tests = untreated_tests(sales, name, limits, method=chosen, scheduler=setup.scheduler)
            found.append(with_excess_errors(tests).assign(chain=name, sample=part))
    tests = pd.concat(found, ignore_index=True)
    tests.to_parquet(setup.out / "tests.parquet")

    keys = ["chain", "sample", "method"]
    measures = ["error", *(f"over_{method}" for method in YARDSTICKS), "coverage", "power"]
    write_table(tabulate(tests, keys, measures), setup.out / "methods.csv")
    alarms = tabulate(tests, [*keys, "fifth"], ["default", "raw"])
    write_table(alarms, setup.out / "false_alarms.csv")
    draw_alarms(alarms).savefig(setup.out / "false_alarms.png")
