"""Rates and their standard errors."""

import numpy as np
import pandas as pd

from _calibration.panels import LEVEL


def rejects(p_values: pd.Series) -> pd.Series:
    return p_values <= 1 - LEVEL + 1e-12


def fifths(values: pd.Series, windows: list[pd.Series]) -> pd.Series:
    """From 1 for the smallest to 5, within each window."""
    groups = values.groupby(windows)
    return 1 + (5 * (groups.rank(method="first") - 0.5) // groups.transform("size")).astype(int)


def percentages(tests: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Means, with standard errors that let tests of one unit or one start be correlated."""
    found = {"n_tests": len(tests)}
    for name in columns:
        shares = (tests[name] - tests[name].mean()) / len(tests)
        by_unit, by_start, by_both = (
            shares.groupby([tests[key] for key in keys]).sum().pow(2).sum()
            for keys in (["unit"], ["start"], ["unit", "start"])
        )
        variance = max(by_unit + by_start - by_both, by_unit, by_start)
        found |= {name: 100 * tests[name].mean(), f"{name}_se": 100 * np.sqrt(variance)}
    return pd.Series(found)


def tabulate(tests: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    groups = tests.groupby(keys, sort=False)[["unit", "start", *columns]]
    table = groups.apply(percentages, columns).astype({"n_tests": int}).reset_index()
    return table.sort_values(keys, kind="stable")
