"""Tests in several Rossmann stores: a group's false alarms, and what a chosen design delivers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from _common import write_table

import scdask
from _calibration.panels import LEVEL, Setup, read_sales
from _calibration.rates import rejects

METHODS = ("adh", "lasso")
LENGTH = 12  # two weeks without their Sundays
SIZES, STORES, HISTORY = (2, 5, 20), 100, 150
DESIGN_SIZE, DESIGN_STORES, PAST, LATER, RANDOM_SETS = 5, 200, 360, 8, 8


def draws(setup: Setup, n_draws: int, n_stores: int, n_days: int) -> Iterator[pd.DataFrame]:
    """Wide tables of random days in a row, and of random stores that lack few of them."""
    sales = read_sales(setup.data, "Rossmann").pivot(
        index="day", columns="store", values="quantity"
    )
    sales = sales[sales.notna().mean(axis=1) > 0.97 * sales.notna().mean(axis=1).quantile(0.1)]
    rng = np.random.default_rng(0)
    for _ in range(n_draws):
        first = rng.integers(len(sales) - n_days + 1)
        days = sales.iloc[first : first + n_days]
        stores = days.loc[:, days.notna().mean() > 0.95].sample(n_stores, axis=1, random_state=rng)
        yield stores.reset_index(drop=True).rename_axis(index="day", columns=None).reset_index()


def groups(setup: Setup) -> None:
    tests = []
    for table in draws(setup, setup.count(1000), STORES, HISTORY + LENGTH):
        for size in SIZES:
            study = {"treated": table.columns[1 : 1 + size], "start": HISTORY, "together": True}
            tests.append(
                scdask.placebo(table, wide=True, method=METHODS, workers=0, **study)
                .summary[["method", "p_value"]]
                .assign(size=size)
            )
    rows = pd.concat(tests).dropna()
    alarms = (100.0 * rejects(rows["p_value"])).groupby([rows["method"], rows["size"]])
    table = alarms.agg(n_tests="size", false_alarms="mean", false_alarms_se="sem")
    write_table(table.reset_index(), setup.out / "groups.csv")


def designs(setup: Setup) -> None:
    tables = draws(setup, setup.count(24), DESIGN_STORES, PAST + LATER * LENGTH)
    rows = pd.DataFrame(one_design(table, method) for table in tables for method in METHODS)
    usual = rows.groupby("method")["random_error"].transform("mean")
    rows["gain"] = 100 * (rows["random_error"] - rows["error"]) / usual
    table = rows.groupby("method").agg(["mean", "sem"])
    table.columns = [name + "_se" * (what == "sem") for name, what in table.columns]
    write_table(table.reset_index(), setup.out / "designs.csv")


def one_design(table: pd.DataFrame, method: str) -> dict[str, Any]:
    """The best design of the past, in the windows that follow. In percent."""
    test = {"wide": True, "length": LENGTH, "method": method, "level": LEVEL, "workers": 0}
    best = scdask.markets(table[:PAST], size=DESIGN_SIZE, **test).summary.iloc[0]

    def later(units: Any, **options: Any) -> scdask.PowerResult:
        return scdask.power(table, candidate=units, together=True, windows=LATER, **test, **options)

    def error(result: scdask.PowerResult) -> float:
        return 100 * np.sqrt(result.windows.eval("(effect / observed) ** 2").mean())

    chosen = later(best["units"].split("+"), lift=best["detectable_lift"])
    others = table.columns[1 : 1 + RANDOM_SETS * DESIGN_SIZE].to_numpy().reshape(RANDOM_SETS, -1)
    return {
        "method": method,
        "stated_lift": 100 * best["detectable_lift"],
        "found": 100 * chosen.curves["detected"][0],
        "false_alarms": 100 * rejects(chosen.windows["p_value"].dropna()).mean(),
        "error": error(chosen),
        "random_error": np.mean([error(later(units, max_placebos=1)) for units in others]),
    }
