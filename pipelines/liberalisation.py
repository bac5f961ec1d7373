"""Did opening an economy raise its GDP per head? The 30 cases of Kinn (2018).

The cases and the data are Billmeier and Nannicini's (2013).
"""

from pathlib import Path
from typing import Any

import click
import pandas as pd
from _common import PAPER_METHODS, draw_methods, family, pipeline, read_table, write_table

import scdask

FIRST_YEAR, LAST_YEAR = 1964, 2000  # the paper starts in 1963, which many countries lack
YEARS_ON = 10
PICTURED = ["Mexico", "Uganda", "Tunisia"]
KEPT = ["status", "warnings", "n_pre", "n_donors", "n_placebos", "effect", "n_larger", "p_value"]


def horizon(year: int) -> int:
    return min(year + YEARS_ON, LAST_YEAR)


def donors(panel: pd.DataFrame, until: int) -> list[str]:
    """Countries never in the OECD, with GDP in every year, and closed from 1963 to `until`."""
    wide = panel.pivot(index="country", columns="year")
    outside = wide["oecd_ever"].eq(0).all(axis=1)
    complete = wide["rgdppp"].loc[:, FIRST_YEAR:LAST_YEAR].notna().all(axis=1)
    closed = wide["liberalization"].loc[:, 1963:until].eq(0).all(axis=1)
    return wide.index[outside & complete & closed].tolist()


def study(
    panel: pd.DataFrame, country: str, year: int, start: int, **options: Any
) -> scdask.Result:
    """Fit up to and with the `year` of opening, and score from `start` to the horizon."""
    return scdask.placebo(
        panel.query("year.between(@FIRST_YEAR, @LAST_YEAR)"),
        unit="country",
        time="year",
        outcome="rgdppp",
        treated=country,
        donor=donors(panel, horizon(year)),
        fit_end=year,
        start=start,
        end=horizon(year),
        **options,
    )


def verdict(row: dict) -> str:
    """No effect (N), a robust one (E*), one (E) or unclear (U), by the gap at the horizon.

    The tenth is the paper's bound. Its other verdicts are judgements; the half stands for them.
    """
    if row["status"] != "ok":
        return "-"
    if row["effect"] <= 0:
        return "N"
    larger = row["n_larger"] / row["n_placebos"]
    return "E*" if larger < 0.1 else "E" if larger < 0.5 else "U"


def judge(panel: pd.DataFrame, case: pd.Series, method: str, scheduler: str | None) -> dict:
    """One method's row for one case, beside the paper's."""
    country, year = case["country"], case["treatment_year"]
    try:
        result = study(panel, country, year, horizon(year), method=method, scheduler=scheduler)
        found = result.summary[KEPT].iloc[0].to_dict()
    except scdask.InputError as refusal:  # the earliest cases are too short for some methods
        found = {"status": str(refusal)}
    return {
        "country": country,
        "year": year,
        "method": method,
        **(dict.fromkeys(KEPT) | found),
        "verdict": verdict(found),
        "paper_verdict": case.get(family(method)),
        "paper_n_pre": case["T0"],
        "paper_n_donors": case["J"],
    }


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    """How often we give the paper's verdict, and how often both find an effect or neither does."""
    both = table.query("status == 'ok'").dropna(subset="paper_verdict")
    ours, theirs = both["verdict"], both["paper_verdict"]
    counts = {
        "fitted": 1,
        "same_verdict": ours == theirs,
        "same_side": ours.isin(["E", "E*"]) == theirs.isin(["E", "E*"]),
        "same_n_donors": both["n_donors"] == both["paper_n_donors"],
    }
    return pd.DataFrame(counts).groupby(both["method"], sort=False).sum().reset_index()


@pipeline("liberalisation", PAPER_METHODS[1:])
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--country", "countries", multiple=True, help="Repeats. By default, all 30.")
def main(
    data: Path, countries: list[str], methods: list[str], scheduler: str | None, out: Path
) -> None:
    """DATA is a folder with bn_liberalization.csv and kinn_table_liberalisation.csv."""
    panel = read_table(data / "bn_liberalization.csv")
    cases = read_table(data / "kinn_table_liberalisation.csv").set_index("country", drop=False)
    if unknown := set(countries).difference(cases.index):
        raise scdask.InputError(f"{min(unknown)} is no case. Choose from {', '.join(cases.index)}.")
    chosen = cases.loc[list(countries)] if countries else cases
    rows = [judge(panel, case, m, scheduler) for _, case in chosen.iterrows() for m in methods]
    table = pd.DataFrame(rows).convert_dtypes()
    for method, statuses in table.groupby("method")["status"]:
        if "ok" not in statuses.tolist():
            raise scdask.InputError(f"No case was fitted with {method}: {statuses.iloc[0]}")
    write_table(table, out / "table.csv")
    write_table(agreement(table), out / "agreement.csv")
    for country, year in chosen["treatment_year"].filter(PICTURED).items():
        decade = study(panel, country, year, year + 1, method=methods, scheduler=scheduler)
        title = f"GDP per head of {country}, which opened in {year}"
        draw_methods(decade, title).savefig(out / f"{country.lower()}.png")


if __name__ == "__main__":
    main()
