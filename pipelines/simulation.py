"""The simulation study of Kinn (2018): six scenarios, and its opening example of overfitting."""

import logging
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr
from _common import BLUE, GREEN, GREY, ORANGE, PAPER_METHODS, family, grid, pipeline, write_table
from matplotlib.figure import Figure

import scdask

SCENARIOS = tuple("ABCDEF")
EFFECT = 20
RELEVANT = ["donor001", "donor002"]
PAPER = Path(__file__).with_name("simulation_paper.csv")

OPENING_METHODS = ["ols", "adh", "lasso:split=random"]
OPENING_DRAWS, OPENING_DONORS, OPENING_PRE, OPENING_POST = 25, 180, 200, 20
OPENING_WEIGHTS = np.array([0.3, 0.7, -0.01])


def fit_scenario(
    scenario: str, draws: int, methods: list[str], scheduler: str | None
) -> scdask.Result:
    """Each draw is a product of one panel. Only effects matter, so one placebo will do."""
    panel = pd.concat(
        scdask.simulate(scenario=scenario, seed=seed).assign(product=seed) for seed in range(draws)
    )
    return scdask.placebo(
        panel, treatment="treatment", method=methods, max_placebos=1, scheduler=scheduler
    )


def n_fits(result: scdask.Result) -> pd.Series:
    return result.summary.query("status == 'ok'")["method"].value_counts()


def n_controls(result: scdask.Result) -> pd.Series:
    """For each method, the mean number of weights beyond 1% in either direction."""
    heavy = result.weights.query("abs(weight) > 0.01")
    return heavy["method"].value_counts().div(n_fits(result), fill_value=0)


def score(result: scdask.Result) -> pd.DataFrame:
    """The paper's columns. All but the sum and the controls are of the first treated period."""
    first = result.series.query("time == start")
    errors = (first["gap"] - EFFECT).groupby(first["method"], sort=False)
    columns = {
        "draws": errors.size(),
        "mean": errors.mean() + EFFECT,
        "std": errors.std(ddof=0),
        "sum": result.summary.groupby("method")["cumulative"].mean(),
        "controls": n_controls(result),
        "mse": errors.agg(lambda error: (error**2).mean()),
        "bias2": errors.mean() ** 2,
        "variance": errors.var(ddof=0),
        "median_error": errors.agg(lambda error: error.abs().median()),
    }
    return pd.DataFrame(columns, index=errors.size().index).reset_index()


def beside_paper(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["scenario", "family"]
    paper = pd.read_csv(PAPER, comment="#", index_col=keys).add_prefix("paper_")
    named = table.assign(family=table["method"].map(family))
    return named.join(paper, on=keys).drop(columns="family")


def mean_weights(result: scdask.Result) -> pd.DataFrame:
    """Each method's ten largest weights, averaged over the draws."""
    sums = result.weights.groupby(["method", "donor"], as_index=False)["weight"].sum()
    means = sums.assign(weight=sums["weight"] / sums["method"].map(n_fits(result)))
    return means.sort_values("weight", key=abs, ascending=False).groupby("method").head(10)


def draw_weights(weights: pd.DataFrame, methods: list[str]) -> Figure:
    scenarios = weights["scenario"].unique().tolist()
    title = "The ten largest mean weights, by donor. Only donors 1 and 2 (blue) are relevant."
    figure, axes = grid(len(scenarios), len(methods), title, cell=(2.5, 1.6))
    for (scenario, method), top in weights.groupby(["scenario", "method"]):
        ax = axes[scenarios.index(scenario), methods.index(method)]
        colours = np.where(top["donor"].isin(RELEVANT), BLUE, GREY)
        ax.bar(top["donor"].str.replace(r"^donor0*", "", regex=True), top["weight"], color=colours)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set_xlim(-0.7, 9.7)
        ax.set_title(f"{scenario}: {family(method)}", fontsize=10)
        ax.tick_params(labelsize=8)
        ax.tick_params("x", rotation=90)
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def opening_panel(draws: int) -> tuple[xr.DataArray, np.ndarray]:
    """Draws in which store 0 is a noisy sum of three donors, and its expected path."""
    day = np.arange(1, OPENING_PRE + OPENING_POST + 1)
    signals = np.tile(0.05 * day + 10 * np.sin(2 * np.pi * day / 8), (OPENING_DONORS, 1))
    signals[:3] = 0.1 * day + 10 * np.sin(2 * np.pi * day / 25)
    noise = np.random.default_rng(0).standard_normal((draws, 1 + OPENING_DONORS, len(day)))
    donors = signals + noise[:, 1:]
    treated = OPENING_WEIGHTS @ donors[:, :3] + noise[:, 0]
    values = np.concatenate([treated[:, None], donors], axis=1)
    coords = {"product": range(draws), "store": range(1 + OPENING_DONORS), "day": day}
    return xr.DataArray(values, coords, name="quantity"), OPENING_WEIGHTS @ signals[:3]


def score_opening(result: scdask.Result) -> pd.DataFrame:
    """Nothing is treated here, so every gap is an error."""
    series = result.series
    after = series["time"] >= series["start"]
    rmse = (series["gap"] ** 2).groupby([series["method"], after]).mean().unstack() ** 0.5
    predictions = series[after].groupby(["method", "time"])["counterfactual"]
    columns = {
        "controls": n_controls(result),
        "fitted_rmse": rmse[False],
        "forecast_rmse": rmse[True],
        "bias": -series[after].groupby("method")["gap"].mean(),
        "variance": predictions.var().groupby("method").mean(),
    }
    return pd.DataFrame(columns).loc[OPENING_METHODS].reset_index(names="method")


def draw_opening(result: scdask.Result, expected: np.ndarray, errors: pd.DataFrame) -> Figure:
    title = f"{OPENING_DONORS} donors, {OPENING_PRE} fitted periods and no effect"
    figure, axes = grid(2, 2, title, cell=(4.8, 3.0))
    *of_paths, of_errors = axes.flat
    for ax, row, colour in zip(of_paths, errors.itertuples(), (ORANGE, GREEN, BLUE), strict=True):
        shown = result.select(method=row.method).series.query("time > start - 40")
        paths = shown.pivot(index="time", columns="product", values="counterfactual")
        ax.plot(paths, color=GREY, linewidth=0.5)[0].set_label("each draw's fit")
        ax.plot(paths.mean(axis=1), color=colour, linewidth=2, label="mean fit")
        ax.plot(paths.index, expected[paths.index - 1], "k--", linewidth=1, label="truth")
        ax.plot("time", "observed", "k.", data=shown.query("product == '0'"), label="one draw")
        ax.axvline(OPENING_PRE + 0.5, color="black", linewidth=0.6)
        ax.set(title=family(row.method), xlabel="period", ylim=(-8, 42))
        ax.legend(ncols=4, loc="lower center", fontsize=8, columnspacing=1, framealpha=1)
    bars = errors.set_index(errors["method"].map(family))[["fitted_rmse", "forecast_rmse"]]
    bars.columns = ["fitted periods", "forecast periods"]
    bars.plot.bar(ax=of_errors, color=[GREY, "black"], rot=0, xlabel="")
    for group in of_errors.containers:
        of_errors.bar_label(group, fmt="%.2f")
    of_errors.set(title="Root mean squared error", ymargin=0.12)
    return figure


def opening(draws: int, scheduler: str | None, out: Path) -> None:
    panel, expected = opening_panel(draws)
    result = scdask.placebo(
        panel,
        treated=0,
        start=OPENING_PRE + 1,
        method=OPENING_METHODS,
        max_placebos=1,
        scheduler=scheduler,
    )
    errors = score_opening(result)
    write_table(errors, out / "overfitting.csv")
    draw_opening(result, expected, errors).savefig(out / "overfitting.png")


@pipeline("simulation", PAPER_METHODS)
@click.option("--draws", type=click.IntRange(2), default=100, help="Of each scenario.")
@click.option(
    "--scenario", "scenarios", type=click.Choice(SCENARIOS), multiple=True, default=SCENARIOS
)
def main(
    draws: int, scenarios: list[str], methods: list[str], scheduler: str | None, out: Path
) -> None:
    """Estimate a known effect of 20 in each scenario, beside the paper's figures."""
    logging.getLogger("scdask").setLevel(logging.ERROR)  # or it warns that one placebo is no test
    scores, weights = {}, {}
    for scenario in scenarios:
        result = fit_scenario(scenario, draws, methods, scheduler)
        scores[scenario], weights[scenario] = score(result), mean_weights(result)
    table, top = (
        pd.concat(parts, names=["scenario"]).reset_index("scenario") for parts in (scores, weights)
    )
    write_table(beside_paper(table), out / "table.csv")
    top.to_csv(out / "weights.csv", index=False)
    draw_weights(top, table["method"].unique().tolist()).savefig(out / "weights.png")
    opening(min(draws, OPENING_DRAWS), scheduler, out)


if __name__ == "__main__":
    main()
