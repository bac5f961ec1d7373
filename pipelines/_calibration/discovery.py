"""A sweep of the Frat in which some effects are real: what is found, and how large it is told."""

import numpy as np
import pandas as pd
from _common import write_table

import scdask
from _calibration.panels import Setup, episodes, planted, read_sales, windows

HISTORY, LENGTH, TREATED = 52, 4, 8
LIFT, REAL_SHARES, Q = 0.5, (0.0, 0.1, 0.3), 0.05


def study(setup: Setup) -> None:
    sales, most = read_sales(setup.data, "Frat"), 200 if setup.is_full else 60
    sales = windows(sales, "Frat", HISTORY, LENGTH, most=most, fewest_stores=TREATED + 20)
    draws = pd.DataFrame(
        one_draw(setup, sales, share, seed)
        for share in REAL_SHARES
        for seed in range(setup.count(24 if share == max(REAL_SHARES) else 8))
    )
    table = draws.groupby("real").agg(["mean", "sem"])
    table.columns = [name + "_se" * (what == "sem") for name, what in table.columns]
    write_table(table.reset_index(), setup.out / "discovery.csv")


def one_draw(setup: Setup, sales: pd.DataFrame, share: float, seed: int) -> dict[str, float]:
    """In percent, but for the counts."""
    treated = episodes(sales, TREATED, HISTORY, seed)
    treated["lift"] = LIFT * (np.random.default_rng(seed).random(len(treated)) < share)
    result = scdask.placebo(planted(sales, treated), episodes=treated, scheduler=setup.scheduler)
    rows = result.summary.merge(treated.rename(columns={"store": "unit"}))
    is_real, is_found = rows["lift"] > 0, rows["q_run"] <= Q
    errors = rows[["relative", "relative_shrunk"]].sub(rows["lift"], axis=0)
    return {
        "real": 100 * share,
        "by_q_value": (rows["q_value"] <= Q).sum(),
        "by_q_run": is_found.sum(),
        "false": 100 * (is_found & ~is_real).sum() / max(1, is_found.sum()),
        "found": 100 * is_found[is_real].mean(),
        "excess_lift": 100 * errors["relative"][is_found].mean(),
        "excess_shrunk": 100 * errors["relative_shrunk"][is_found].mean(),
    }
