"""Lifts: their bias under `log1p` with no effect, and the coverage of their intervals."""

from itertools import product

import numpy as np
import pandas as pd
from _common import write_table

import scdask
from _calibration.panels import (
    LEVEL,
    Setup,
    counts,
    episodes,
    planted,
    read_sales,
    sample,
    windows,
)
from _calibration.rates import tabulate

MEANS, HISTORIES = (0.2, 0.5, 2, 20), (26, 100)
LIFTS = np.array([0.5, 1.0, 2.0])
PANELS = {"Rossmann": (100, 14), "Frat": (52, 4), "Walmart": (60, 4), "M5": (200, 14)}


def study(setup: Setup) -> None:
    cases = product(("log1p", "none"), HISTORIES, MEANS)
    biases = [bias(setup, *case) for case in cases if case[0] == "log1p" or case[2] == min(MEANS)]
    write_table(pd.concat(biases), setup.out / "log1p_bias.csv")
    tests = pd.concat([lift_tests(setup, name).assign(panel=name) for name in PANELS])
    write_table(tabulate(tests, ["panel", "lift"], ["coverage"]), setup.out / "lift_coverage.csv")


def bias(setup: Setup, transform: str, history: int, mean: float) -> pd.DataFrame:
    """The lift of all stores together, in percent. Products are independent draws."""
    sales = counts(mean=mean, n_products=setup.count(36), n_days=history + 14)
    tests = scdask.power(
        sales.drop(columns="promoted"),
        length=14,
        history=history,
        windows=1,
        method=["lasso", "adh", "did", "recent"],
        transform=transform,
        scale="fit",  # it has no bearing on the estimate, and saves the refits
        scheduler=setup.scheduler,
    ).windows.query("status == 'ok'")
    sums = tests.groupby(["method", "product"])[["effect", "observed"]].sum()
    lifts = 100 * sums["effect"] / (sums["observed"] - sums["effect"])
    found = lifts.groupby("method").agg(bias="mean", bias_se="sem").reset_index()
    return found.assign(transform=transform, history=history, mean=mean)


def lift_tests(setup: Setup, name: str) -> pd.DataFrame:
    history, length = PANELS[name]
    n_treated, n_donors = (1, 9) if name == "M5" else (6, 29)
    sales = sample(read_sales(setup.data, name), "store", 150)
    most = setup.count(600 if name == "M5" else 100)
    sales = windows(sales, name, history, length, most=most, fewest_stores=n_treated + n_donors)
    found = []
    for draw in range(max(1, most // sales["product"].nunique())):
        treated = episodes(sales, n_treated, history, seed=draw)
        for lift in LIFTS:
            rows = scdask.placebo(
                planted(sales, treated.assign(lift=lift)),
                episodes=treated,
                level=LEVEL,
                scheduler=setup.scheduler,
            ).summary.dropna(subset="relative")
            covers = (rows["relative_lower"] <= lift) & (lift <= rows["relative_upper"])
            found.append(rows.assign(start=rows["product"], lift=lift, coverage=covers))
    return pd.concat(found)
