"""How well bsts and nbsts forecast.

    python -m benchmarks.bsts_accuracy [scenarios] [rossmann] [r] [nonlinear]

The Rossmann and R comparisons read the public panels from the folder in SCDASK_DATA.
"""

import logging
import os
from pathlib import Path

import click
import numpy as np
import pandas as pd

import scdask
from scdask._arrays import Floats, Ints
from scdask.methods.base import Fits, Sample
from scdask.methods.registry import parse
from scdask.simulation.scenarios import draw_scenario

PARTS = ["scenarios", "rossmann", "r", "nonlinear"]


def make_sample(series: Floats, n_fitted: int, n_treated: int, times: Ints | None = None) -> Sample:
    """A sample whose last rows are treated."""
    n_units, n_periods = series.shape
    history, future = series[:, :n_fitted].copy(), series[: n_units - n_treated, n_fitted:].copy()
    times = np.arange(n_periods) if times is None else times
    units = [str(unit) for unit in range(n_units)]
    return Sample(history, future, times, np.ones(n_periods - n_fitted, bool), units)


def fit_first(spec: str, series: Floats, n_fitted: int) -> Fits:
    """The first row, fitted on the others."""
    return parse(spec).fit(make_sample(series[::-1], n_fitted, 1), np.array([len(series) - 1]))


def on_scenarios(repeats: int) -> pd.DataFrame:
    """Squared error in the first treated period, and how often the 90% band holds the truth."""
    rows = []
    for name in "ABCDE":
        for seed in range(repeats):
            scenario = draw_scenario(name, seed)
            first, truth = scenario.n_pre, scenario.counterfactual[scenario.n_pre]
            fits = fit_first("bsts", scenario.outcomes, first)
            lower, upper = np.quantile(fits.posteriors[0].paths[:, first], [0.05, 0.95])
            rows.append((name, (fits.counterfactual[0, first] - truth) ** 2, lower < truth < upper))
    table = pd.DataFrame(rows, columns=["scenario", "squared error", "90% coverage"])
    return table.groupby("scenario").mean()


def on_rossmann(folder: Path, n_stores: int) -> pd.DataFrame:
    """Held-out RMSE over mean sales, in five windows of 200 + 14 trading days with no effect."""
    rows = pd.read_csv(folder / "rossmann_daily.csv.gz", parse_dates=["Date"])
    sales = rows.pivot(index="Store", columns="Date", values="Sales")
    sales = sales.loc[:, sales.notna().mean() > 0.5]
    errors = {}
    for end in np.linspace(214, sales.shape[1], 5).astype(int):
        window = sales.iloc[:, end - 214 : end].dropna()
        days = (window.columns - window.columns[0]).days.to_numpy(np.int64)
        sample = make_sample(window.to_numpy(float), 200, 0, days)
        stores = np.random.default_rng(end).permutation(len(window))[:n_stores]
        for spec in ("lasso", "bsts"):
            gaps = parse(spec).fit(sample, stores).counterfactual[:, 200:] - sample.future[stores]
            relative = np.sqrt(np.mean(gaps**2, axis=1)) / sample.history[stores].mean(axis=1)
            errors.setdefault(spec, {})[str(window.columns[-1].date())] = relative.mean()
    table = pd.DataFrame(errors)
    table.loc["all"] = table.mean()
    return table.assign(ratio=table["bsts"] / table["lasso"])


def beside_r(folder: Path) -> pd.DataFrame:
    """The effect and its 95% interval with priors=causalimpact, beside R CausalImpact's."""
    simulated = pd.read_csv(folder / "causalimpact_sim_data.csv").set_index(["scenario", "t"])
    cases = {
        row.scenario: (
            simulated.loc[row.scenario].dropna(axis=1),
            row.n_pre,
            "none" if pd.isna(row.nseasons) else int(row.nseasons),
            [row.point_effect_mean, row.ci_lower, row.ci_upper],
        )
        for row in pd.read_csv(folder / "causalimpact_sim_r_results.csv").itertuples()
    }
    wide = pd.read_csv(folder / "causalimpact_comparison.csv", index_col="DATE")
    cases["comparison"] = (wide, wide.index.get_loc("2019-07-15"), "none", [-657, -2076, 832])

    rows = {}
    for name, (frame, n_fitted, season, theirs) in cases.items():
        long = frame.reset_index(drop=True).rename_axis("day").reset_index()
        long = long.melt("day", var_name="store", value_name="quantity")
        spec = f"bsts:priors=causalimpact,season={season}"
        summary = scdask.placebo(
            long, treated=frame.columns[0], start=n_fitted, method=spec
        ).summary
        ours = summary.loc[0, ["effect", "credible_lower", "credible_upper"]].to_numpy(float)
        rows[name] = [*ours, *theirs, np.abs(ours - theirs).max() / (theirs[2] - theirs[1])]
    columns = ["effect", "lower", "upper", "R effect", "R lower", "R upper"]
    return pd.DataFrame(rows, index=[*columns, "largest difference / width"]).T


def growing_season(beta: float, seed: int) -> Floats:
    """(21, 168) a target from the nonlinear model that leans on the next row, and 20 donors."""
    rng, time = np.random.default_rng(seed), np.arange(168)
    trend = 0.1 * (time - 84) + np.cumsum(rng.normal(0, 0.05, 168))
    season = np.exp(beta * trend) * np.resize([3.0, 1, -2, -4, 0, 5, -3], 168)
    donors = rng.normal(size=(20, 168)) + np.sin(2 * np.pi * time / 7)
    return np.vstack([trend + season + donors[0] + rng.normal(0, 0.3, 168), donors])


def on_nonlinear(repeats: int) -> pd.DataFrame:
    """Beta's estimate and the RMSE of 28-period forecasts, on data from the nonlinear model."""
    rows = []
    for beta in (-0.1, 0.0, 0.05, 0.12):
        for seed in range(repeats):
            series = growing_season(beta, seed)
            fits = [fit_first(spec, series, 140) for spec in ("nbsts:season=7", "bsts:season=7")]
            trace = fits[0].posteriors[0].traces["beta"]
            lower, upper = np.quantile(trace, [0.05, 0.95])
            gaps = np.array([(fit.counterfactual[0] - series[0])[140:] for fit in fits])
            rows.append([beta, trace.mean(), lower < beta < upper, *np.sqrt(np.mean(gaps**2, 1))])
    columns = ["beta", "estimate", "90% coverage", "nbsts RMSE", "bsts RMSE"]
    return pd.DataFrame(rows, columns=columns).groupby("beta").mean()


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--repeats", default=100, show_default=True, help="Draws, or stores in a window.")
def main(parts: tuple[str, ...], repeats: int) -> None:
    logging.getLogger("scdask").setLevel(logging.ERROR)
    folder = Path(os.environ.get("SCDASK_DATA", ""))
    tables = {
        "scenarios": lambda: on_scenarios(repeats),
        "rossmann": lambda: on_rossmann(folder, repeats),
        "r": lambda: beside_r(folder),
        "nonlinear": lambda: on_nonlinear(max(repeats // 10, 1)),
    }
    for part in parts or PARTS:
        try:
            click.echo(f"{part}\n{tables[part]().round(4).to_string()}\n")
        except FileNotFoundError as error:
            click.echo(f"Skipped {part}: set SCDASK_DATA to the public panels ({error})", err=True)


if __name__ == "__main__":
    main()
