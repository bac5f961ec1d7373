"""Did a higher capital requirement raise one bank's capital ratio? After Kinn (2018).

The paper's Norwegian data are private. This runs on a simulated panel of their shape, in which
the effect is known, or on a file of your own.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from _common import BLUE, GREY, PAPER_METHODS, draw_methods, family, grid, pipeline, write_table
from matplotlib.figure import Figure
from scipy.signal import lfilter

import scdask

QUARTERS = pd.period_range("2002Q1", "2015Q3", freq="Q")
TREATED, REFORM = "important", "2013Q3"
FINAL_EFFECT = 2.0  # percentage points, reached in even steps
PAPER_N_LARGER = {"PCR": 4, "LASSO": 10, "BSTS": 19}  # of 87, on the real data
KEPT = ["method", "status", "warnings", "pre_rmspe", "effect", "lower", "upper", "p_value"]
KEPT += ["n_larger", "n_placebos"]


def simulate_banks(n_donors: int, seed: int) -> pd.DataFrame:
    """Capital ratios in percent: a level, three persistent common factors and some noise.

    The treated bank has the lowest level, and is otherwise drawn like the rest.
    """
    rng = np.random.default_rng(seed)
    n_banks, n_quarters = 1 + n_donors, len(QUARTERS)
    levels = np.sort(rng.lognormal(np.log(17), 0.2, n_banks))
    factors = lfilter([0.5], [1, -0.9], rng.standard_normal((3, n_quarters)))
    loadings = rng.normal(0.4, 0.4, (n_banks, 3))
    ratios = levels[:, None] + loadings @ factors + rng.normal(0, 0.2, (n_banks, n_quarters))
    steps = np.cumsum(QUARTERS >= REFORM)
    effects = np.zeros_like(ratios)
    effects[0] = FINAL_EFFECT * steps / steps[-1]
    banks = [TREATED, *(f"bank {number}" for number in range(1, n_banks))]
    index = pd.MultiIndex.from_product([banks, QUARTERS.astype(str)], names=["bank", "quarter"])
    columns = {"capital_ratio": (ratios + effects).ravel(), "true_effect": effects.ravel()}
    return pd.DataFrame(columns, index).reset_index()


def draw_panel(panel: pd.DataFrame) -> Figure:
    figure, [[ax]] = grid(1, 1, "Simulated capital ratios", cell=(7, 4))
    ratios = panel.pivot(index="quarter", columns="bank", values="capital_ratio")
    ratios.index = QUARTERS.to_timestamp()
    ax.plot(ratios.drop(columns=TREATED), color=GREY, linewidth=0.6)[0].set_label("other banks")
    ax.plot(ratios[TREATED], color=BLUE, linewidth=2.5, label="the treated bank")
    ax.axvline(pd.Period(REFORM).start_time, color="black", linewidth=0.8, label="reform")
    ax.set_ylabel("percent")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


@pipeline("banks", PAPER_METHODS[1:])
@click.argument("data", required=False)
@click.option("--unit", default="bank", help="The column of DATA that names the bank.")
@click.option("--time", default="quarter", help="Its column of periods.")
@click.option("--outcome", default="capital_ratio", help="Its column of outcomes.")
@click.option("--treated", default=TREATED, help="The bank with the higher requirement.")
@click.option("--start", default=REFORM, help="Its first period under that requirement.")
@click.option("--donors", type=click.IntRange(2), default=87, help="Other banks to simulate.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the simulation.")
def main(
    data: str | None, donors: int, seed: int, methods: list[str], out: Path, **study: Any
) -> None:
    """DATA is a table with a row for each bank and period. Without it, banks are simulated."""
    if data is None:
        panel = simulate_banks(donors, seed)
        data = str(out / "simulated_banks.csv")
        panel.to_csv(data, index=False)
        draw_panel(panel).savefig(out / "simulated_banks.png")
        source = "simulated data"
    else:
        panel, source = None, Path(data).name
    result = scdask.placebo(data, method=methods, **study)
    table = result.summary[KEPT].assign(data=source)
    if panel is not None:
        table["true_effect"] = panel.query("true_effect > 0")["true_effect"].mean()
        table["paper_n_larger"] = table["method"].map(family).map(PAPER_N_LARGER).astype("Int64")
    write_table(table, out / "table.csv")
    draw_methods(result, f"One bank against its peers ({source})").savefig(out / "methods.png")
    result.report(out / "report.html")


if __name__ == "__main__":
    main()
