"""Short histories with more donors than periods, where fits overfit by very different amounts."""

import pandas as pd
from _common import write_table

import scdask
from _calibration.panels import LEVEL, Setup, episodes, read_sales, windows
from _calibration.rates import fifths, rejects, tabulate

METHODS = ["lasso", "blend", "recent"]
# Fitted and treated periods, and the lift that is planted.
PANELS = {
    "Walmart": (24, 2, 0.05),
    "Frat": (26, 4, 0.5),
    "liberalisation": (20, 2, 0.1),
    "sparse": (26, 4, 1.0),
}
POOLS, POOL_SIZE = 4, 4  # in each window, sharing their donors


def study(setup: Setup) -> None:
    single, pooled = [], []
    for name, (history, length, lift) in PANELS.items():
        sales = windows(
            read_sales(setup.data, name),
            name,
            history,
            length,
            most=setup.count(60),
            fewest_stores=history + POOLS * POOL_SIZE + 1,
        )
        single.append(single_tests(setup, sales, history, lift).assign(panel=name))
        pooled.append(pooled_tests(setup, sales, history).assign(panel=name))
    keys, rules = ["panel", "method"], ["default", "fit"]
    tests = pd.concat(single)
    write_table(tabulate(tests, [*keys, "fifth"], rules), setup.out / "short_alarms.csv")
    write_table(tabulate(tests, keys, ["power_gained"]), setup.out / "short_power.csv")
    write_table(tabulate(pd.concat(pooled), keys, rules), setup.out / "short_pooled.csv")


def single_tests(setup: Setup, sales: pd.DataFrame, history: int, lift: float) -> pd.DataFrame:
    """Each store in turn. The first fifth has the least fitted error for its held-out error."""
    length = sales["day"].max() + 1 - history
    options = {"length": length, "history": history, "windows": 1, "level": LEVEL}
    default, fit = (
        scdask.power(sales, method=METHODS, scale=scale, scheduler=setup.scheduler, **options)
        .windows.query("status == 'ok'")
        .set_index(["product", "unit", "method"])
        for scale in ("auto", "fit")
    )

    def finds(tests: pd.DataFrame) -> pd.Series:
        return (tests["lower"] + lift * tests["observed"] > 0).astype(int)

    tests = default.assign(fit=rejects(fit["p_value"]), power_gained=finds(default) - finds(fit))
    tests = tests.reset_index()
    return tests.assign(
        start=tests["product"],
        default=rejects(tests["p_value"]),
        fifth=fifths(tests["pre_rmspe"] / tests["scale"], [tests["product"], tests["method"]]),
    )


def pooled_tests(setup: Setup, sales: pd.DataFrame, history: int) -> pd.DataFrame:
    found = []
    for draw in range(max(1, setup.count(120) // sales["product"].nunique())):
        treated = episodes(sales, POOLS * POOL_SIZE, history, seed=draw)
        treated["group"] = treated["product"] + f"/{draw}." + (treated.index % POOLS).astype(str)
        options = {"pool": "group", "level": LEVEL, "scheduler": setup.scheduler}
        default, fit = (
            scdask.placebo(sales, episodes=treated, method=METHODS, scale=scale, **options).pooled
            for scale in ("auto", "fit")
        )
        found.append(
            default.assign(
                unit=default["pool"],
                start=default["pool"].str.rpartition("/")[0],
                default=rejects(default["p_value"]),
                fit=rejects(fit["p_value"]),
            )
        )
    return pd.concat(found)
